"""The heat map of yearly improvements, observed and then forecast."""

import numpy as np
import plotly.graph_objects as go
import xarray as xr

from mortality.plot.sources import Source, cases
from mortality.plot.style import about_cases
from mortality.report.colours import DIVERGING, SMOOTHING


def improvements(
    source: Source,
    country: str | None = None,
    sex: str | None = None,
    *,
    model: str | None = None,
    origin: int | None = None,
) -> go.Figure:
    """The yearly fall of the death rate in percent, by age and year. With an `origin`, that backtest.

    The past is smoothed and has no shock years; the forecast is drawn as it is.
    """
    (case,) = cases(source, country, sex, model, origin)
    ahead = case.rates().median.dropna("year", how="all").reset_coords(drop=True)
    first = int(ahead["year"][0])
    past = (
        case.observed["rate"]
        .drop_sel(year=case.shock_years, errors="ignore")
        .sel(year=slice(None, first - 1))
    )
    falls = xr.concat([_smoothed(_falls(past.reset_coords(drop=True))), _falls(ahead)], "year")
    falls = falls.reindex(year=np.arange(falls["year"].values[0], falls["year"].values[-1] + 1))
    heat = go.Heatmap(
        x=falls["year"].values,
        y=falls["age"].values,
        z=-100 * np.expm1(-falls.values),
        zmin=-5,
        zmax=5,
        colorscale=DIVERGING,
        reversescale=True,
        colorbar={"title": {"text": "Fall of the rate, % a year", "side": "right"}},
    )
    figure = go.Figure(heat, {"xaxis_title": "Year", "yaxis_title": "Age, years"})
    figure.add_vline(first - 0.5, line_dash="dot")
    return about_cases(figure, f"Improvements observed, and forecast by {case.model}", [case])


def _falls(rate: xr.DataArray) -> xr.DataArray:
    """The fall of the log rate a year, since the year before that has rates."""
    rate = rate.dropna("year", how="all").astype(float)
    log_rate = xr.apply_ufunc(np.log, rate.where(rate > 0))
    return (log_rate.shift(year=1) - log_rate) / (rate["year"] - rate["year"].shift(year=1))


def _smoothed(falls: xr.DataArray) -> xr.DataArray:
    """A Gaussian mean of the known cells, over a reach that grows with their scatter."""
    known = falls.notnull().values
    if not known.any():
        return falls
    scatter = np.median(np.abs(falls.values[known])) / SMOOTHING["scatter"]
    reach = min(SMOOTHING["least"] * np.sqrt(max(scatter, 1)), SMOOTHING["most"])
    by_age, by_year = (
        np.exp(-0.5 * (np.subtract.outer(*[falls[d].values] * 2) / reach) ** 2) for d in falls.dims
    )
    total, weight = (by_age @ cells @ by_year for cells in (np.nan_to_num(falls.values), known))
    drawn = np.outer(known.any(axis=1), known.any(axis=0)) & (weight > 0)
    return falls.copy(data=total / np.where(drawn, weight, np.nan))
