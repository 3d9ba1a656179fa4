"""A valuation as one offline page, in the report's style."""

from functools import partial

import numpy as np
import plotly.graph_objects as go
import xarray as xr

from mortality.report.colours import INK, pens
from mortality.report.page import environment, styles
from mortality.valuation.summary import SOURCES

VIEW_NAMES = {
    "run_off": "Run-off, 99.5%",
    "one_year": "One year, 99.5%",
    "standard_formula": "Solvency II, 20% shock",
}
_BLUE = pens(["blend"])["blend"].colour
_SHOWN = 0.9999  # of all the payments


def money(amount: float, scale: float) -> str:
    """With the decimals that give `scale` five digits."""
    return f"{float(amount):,.{int(np.clip(4 - np.floor(np.log10(max(scale, 1e-3))), 0, 6))}f}"


def render(valued: xr.Dataset) -> str:
    best = float(valued["best_estimate"])
    charts = [
        figure.to_html(full_html=False, include_plotlyjs=not i, div_id=name, config={"displayModeBar": False})
        for i, (name, figure) in enumerate(
            {"distribution": _distribution(valued), "cash-flows": _cash_flows(valued)}.items()
        )
    ]
    return (
        environment()
        .get_template("value.html")
        .render(
            valued=valued,
            about=valued.attrs,
            best=best,
            money=partial(money, scale=best),
            share=lambda amount: f"{float(amount) / best:.1%}" if best else "",
            views=VIEW_NAMES,
            sources=SOURCES,
            charts=charts,
            styles=styles(),
        )
    )


def _distribution(valued: xr.Dataset) -> go.Figure:
    bars = go.Histogram(
        x=valued["value"].values, histnorm="percent", marker_color=_BLUE, opacity=0.6, nbinsx=50, name=""
    )
    figure, best = _figure([bars], "Present value", "Paths, %"), float(valued["best_estimate"])
    for name, amount in {
        "best estimate": best,
        "99.5%": best + float(valued["capital"].sel(view="run_off")),
    }.items():
        figure.add_vline(
            amount,
            line={"color": INK, "width": 1.5, "dash": "dot"},
            annotation_text=name,
            annotation_position="top",
        )
    return figure


def _cash_flows(valued: xr.Dataset) -> go.Figure:
    cash = valued["cash_flow"].values
    shown = valued.isel(year=slice(np.searchsorted(cash.cumsum(), _SHOWN * cash.sum()) + 1))
    years, bounds = shown["year"].values, shown["cash_flow_quantile"].values.T
    traces = [
        go.Scatter(
            x=[*years, *years[::-1]],
            y=[*bounds[i], *bounds[-1 - i][::-1]],
            name=name,
            mode="none",
            fill="toself",
            fillcolor=_BLUE,
            opacity=opacity,
            hoverinfo="skip",
        )
        for i, (name, opacity) in enumerate({"95%": 0.2, "80%": 0.3}.items())
    ]
    central = go.Scatter(
        x=years,
        y=shown["cash_flow"].values,
        name="best estimate",
        mode="lines",
        line={"color": _BLUE, "width": 2},
    )
    return _figure([*traces, central], "Year", "Payments in the year")


def _figure(traces: list[go.Scatter], across: str, up: str) -> go.Figure:
    return go.Figure(traces).update_layout(
        template="plotly_white",
        height=340,
        margin={"l": 56, "r": 12, "t": 24, "b": 44},
        font={"family": "system-ui, sans-serif", "size": 12, "color": "#5b6675"},
        legend={"x": 1, "xanchor": "right"},
        xaxis_title=across,
        yaxis_title=up,
    )
