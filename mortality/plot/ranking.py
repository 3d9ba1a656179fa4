"""The league table as a chart."""

import plotly.graph_objects as go

from mortality.errors import InputError
from mortality.plot.sources import Source, stored
from mortality.plot.style import literal, styled
from mortality.report.colours import pens
from mortality.report.wording import counted
from mortality.scores.league import league_table
from mortality.scores.metrics import METRICS


def league(source: Source, metric: str = "mse_log", *, origin: int | None = None) -> go.Figure:
    """Each ranked model's mean backtest score in stored results, best first, at one origin or over all."""
    subject = stored(source)
    table = league_table(subject.tables, metric, origin)
    if table.empty:
        raise InputError(f"These results have no backtest with a score for {metric}, so no model is ranked.")
    about, colours = METRICS[metric], pens(subject.models)
    bars = go.Bar(
        x=table["mean"].to_numpy(),
        y=[literal(name) for name in table.index],
        orientation="h",
        marker_color=[colours[name].colour for name in table.index],
    )
    units = "" if about.units == "1" else f", {about.units}"
    figure = go.Figure(bars, {"xaxis_title": about.long_name + units, "height": 200 + 26 * len(table)})
    figure.update_yaxes(type="category", autorange="reversed")
    if about.target is not None:
        figure.add_vline(about.target, line_dash="dot")
    flags = [
        counted(table["cases"].iloc[0], "case"),
        *["simulated data"] * subject.results.attrs["simulated"],
    ]
    return styled(figure, f"Backtests from {origin or 'all origins'}", flags)
