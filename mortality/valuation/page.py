"""A valuation as one offline page, in the report's style."""

from functools import partial

import numpy as np
import plotly.graph_objects as go
import xarray as xr

from mortality.constants import RECOMMENDED_MODEL
from mortality.messages import rendering
from mortality.messages.attributes import attached_findings
from mortality.messages.finding import SEVERITIES
from mortality.report.colours import INK, pens
from mortality.report.page import environment, styles
from mortality.valuation.audit import STEPS, STRESSES
from mortality.valuation.fixed_scale import NO_TREND_RISK
from mortality.valuation.summary import SOURCES

VIEW_NAMES = {
    "run_off": "Run-off, 99.5%",
    "one_year": "One year, 99.5%",
    "standard_formula": "Solvency II, 20% shock",
}
STRESS_NAMES = {
    "interest_up": "Interest +1 point",
    "interest_down": "Interest -1 point",
    "mortality_up": "Mortality +10%",
    "mortality_down": "Mortality -10%",
    "improvements_up": "Improvements +0.5 point",
    "improvements_down": "Improvements -0.5 point",
}
STEP_NAMES = {"user_basis": "Your basis", "level": "Level", "trend": "Trend"}
_COLOUR = pens([RECOMMENDED_MODEL])[RECOMMENDED_MODEL].colour
# The chart of cash flows ends once it has shown this share of all the payments.
_SHARE_SHOWN = 0.9999


def money(amount: float, scale: float) -> str:
    """The amount as text, with as many decimals as give `scale` five significant digits."""
    decimals = int(np.clip(4 - np.floor(np.log10(max(scale, 1e-3))), 0, 6))
    return f"{float(amount):z,.{decimals}f}"


def has_trend_risk(valued: xr.Dataset) -> bool:
    return all(each.code != NO_TREND_RISK.code for each in attached_findings(valued.attrs))


def render(valued: xr.Dataset, extent: rendering.Extent) -> str:
    best = float(valued["best_estimate"])
    findings = attached_findings(valued.attrs)
    lines = {
        severity: rendering.lines([each for each in findings if each.severity == severity], extent)
        for severity in SEVERITIES
    }
    chart = partial(go.Figure.to_html, full_html=False, config={"displayModeBar": False})
    charts = [
        chart(_distribution(valued), div_id="distribution", include_plotlyjs=True),
        chart(_cash_flows(valued), div_id="cash-flows", include_plotlyjs=False),
    ]
    template = environment().get_template("value.html")
    return template.render(
        valued=valued.drop_dims("member", errors="ignore"),
        about=valued.attrs,
        findings=lines,
        best=best,
        money=partial(money, scale=best),
        share=lambda amount: f"{float(amount) / best:z.1%}" if best else "",
        views=VIEW_NAMES,
        sources=SOURCES,
        stresses={stress: (STRESS_NAMES[stress], meaning) for stress, meaning in STRESSES.items()},
        steps={step: (STEP_NAMES[step], meaning) for step, meaning in STEPS.items()},
        has_trend_risk=has_trend_risk(valued),
        charts=charts,
        styles=styles(),
    )


def _distribution(valued: xr.Dataset) -> go.Figure:
    bars = go.Histogram(
        x=valued["value"].values, histnorm="percent", marker_color=_COLOUR, opacity=0.6, nbinsx=50, name=""
    )
    figure = _figure([bars], "Present value", "Paths, %")
    best = float(valued["best_estimate"])
    marks = {"best estimate": best, "99.5%": best + float(valued["capital"].sel(view="run_off"))}
    for name, amount in marks.items():
        figure.add_vline(
            amount,
            line={"color": INK, "width": 1.5, "dash": "dot"},
            annotation_text=name,
            annotation_position="top",
        )
    return figure


def _cash_flows(valued: xr.Dataset) -> go.Figure:
    cash = valued["cash_flow"].values
    last_shown = np.searchsorted(cash.cumsum(), _SHARE_SHOWN * cash.sum())
    shown = valued.isel(year=slice(last_shown + 1))
    years = shown["year"].values
    bounds = shown["cash_flow_quantile"].values.T
    traces = [
        go.Scatter(
            x=[*years, *years[::-1]],
            y=[*bounds[i], *bounds[-1 - i][::-1]],
            name=name,
            mode="none",
            fill="toself",
            fillcolor=_COLOUR,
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
        line={"color": _COLOUR, "width": 2},
    )
    return _figure([*traces, central], "Year", "Payments in the year")


def _figure(traces: list[go.Scatter], x_title: str, y_title: str) -> go.Figure:
    return go.Figure(traces).update_layout(
        template="plotly_white",
        height=340,
        margin={"l": 56, "r": 12, "t": 24, "b": 44},
        font={"family": "system-ui, sans-serif", "size": 12, "color": "#5b6675"},
        legend={"x": 1, "xanchor": "right"},
        xaxis_title=x_title,
        yaxis_title=y_title,
    )
