"""The style that all the figures share."""

import re
from collections.abc import Sequence

import plotly.graph_objects as go

from mortality.plot.sources import ModelView
from mortality.report.colours import INK


def escaped(text: str) -> str:
    """Escape a name, because Plotly interprets tags, %{fields} and $mathematics$ in any text."""
    return re.sub(r"[&<>%$]", lambda match: f"&#{ord(match[0])};", text)


def styled(figure: go.Figure, title: str, flags: Sequence[str] = ()) -> go.Figure:
    return figure.update_layout(
        template="plotly_white",
        font_color=INK,
        title={"text": escaped(title), "subtitle": {"text": escaped("; ".join(dict.fromkeys(flags)))}},
    )


def styled_for_population(figure: go.Figure, title: str, views: Sequence[ModelView]) -> go.Figure:
    """Style a chart of one population, with its name in the title and the models' warnings in the subtitle."""
    flags = [flag for view in views for flag in view.flags]
    return styled(figure, f"{title}: {views[0].population}", flags)
