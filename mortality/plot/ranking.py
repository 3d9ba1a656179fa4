"""The league table, which ranks the models by their backtest scores, as a chart."""

import plotly.graph_objects as go

from mortality.errors import InputError
from mortality.plot.sources import ChartSource, stored_run
from mortality.plot.style import escaped, styled
from mortality.report.colours import pens
from mortality.report.wording import counted
from mortality.scores.league import league_table
from mortality.scores.metrics import METRICS


def league(source: ChartSource, metric: str = "mse_log", *, origin: int | None = None) -> go.Figure:
    """Plot each ranked model's mean backtest score, best first.

    The models are compared on the origins and populations that all of them cover.

    Parameters
    ----------
    source : DataTree, str or Path
        Results from `run` or `open_results`, or a results folder.
    metric : str, default "mse_log"
        The score. For death rates: "mse_log" (the mean squared error of log rates), "mse", "mape",
        "deviance", "log_score", "interval_score", "coverage_80" or "coverage_95". For life tables:
        "e65_error", "e65_interval_score", "e65_coverage_80", "e65_coverage_95", "annuity_error",
        "life_expectancy_error" or "life_expectancy_coverage_95". A coverage is ranked by its distance from the
        nominal level; for the others, lower is better.
    origin : int, optional
        Use only the backtests that were fitted up to this year. By default, all origins are used.

    Returns
    -------
    plotly.graph_objects.Figure
        A bar chart. For a coverage, a dotted line marks the nominal level.

    Raises
    ------
    InputError
        If `source` is a fit, the metric or origin is unknown, or no backtest has that score.

    Examples
    --------
    >>> import mortality as mt
    >>> panel = mt.simulated_world(1, ages=(60, 99))
    >>> results = mt.run(panel, models=["naive", "lc_svd"], origins=[1999], progress=False)
    >>> figure = mt.plot.league(results)
    >>> figure.layout.title.text
    'Backtests from all origins'
    >>> sorted(figure.data[0].y)
    ['lc_svd', 'naive']
    """
    run = stored_run(source)
    table = league_table(run.tables, metric, origin)
    if table.empty:
        raise InputError(f"These results have no backtest with a score for {metric}, so no model is ranked.")
    description = METRICS[metric]
    colours = pens(run.models)
    bars = go.Bar(
        x=table["mean"].to_numpy(),
        y=[escaped(name) for name in table.index],
        orientation="h",
        marker_color=[colours[name].colour for name in table.index],
    )
    units = "" if description.units == "1" else f", {description.units}"
    figure = go.Figure(bars, {"xaxis_title": description.long_name + units, "height": 200 + 26 * len(table)})
    figure.update_yaxes(type="category", autorange="reversed")
    if description.target is not None:
        figure.add_vline(description.target, line_dash="dot")
    flags = [counted(table["cases"].iloc[0], "case")]
    if run.results.attrs["simulated"]:
        flags.append("simulated data")
    return styled(figure, f"Backtests from {origin or 'all origins'}", flags)
