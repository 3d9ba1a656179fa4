"""The heat map of mortality improvement rates, observed and then forecast."""

import numpy as np
import plotly.graph_objects as go
import xarray as xr

from mortality.plot.sources import ChartSource, model_views
from mortality.plot.style import styled_for_population
from mortality.report.colours import DIVERGING, SMOOTHING


def improvements(
    source: ChartSource,
    country: str | None = None,
    sex: str | None = None,
    *,
    model: str | None = None,
    origin: int | None = None,
) -> go.Figure:
    """Plot a heat map of mortality improvement rates by age and year, for one population.

    The improvement rate is the yearly fall of the death rate, in percent. Observed improvements are
    smoothed and omit shock years, such as those of a pandemic. Forecast improvements are not smoothed.

    Parameters
    ----------
    source : Fit, DataTree, str or Path
        A fit from `Model.fit`, results from `run` or `open_results`, or a results folder.
    country : str, optional
        The country's code. It may be omitted if there is only one.
    sex : {"female", "male", "total"}, optional
        The sex. It may be omitted if there is only one.
    model : str, optional
        The model to draw. The default is the fit's model, or the one that the run's report leads with:
        "blend" if it gave a forecast.
    origin : int, optional
        Draw the backtest that was fitted up to this year, instead of the forecast. Only a run's results
        have backtests.

    Returns
    -------
    plotly.graph_objects.Figure
        The heat map, with a dotted line where the forecast begins.

    Raises
    ------
    InputError
        If a choice is not in `source`, or the model has no result for the population.

    Examples
    --------
    >>> import mortality as mt
    >>> fit = mt.model("lc_svd").fit(mt.simulated_world(1, ages=(60, 99)))
    >>> figure = mt.plot.improvements(fit, "AVE", "female")
    >>> figure.layout.title.text
    'Improvements observed, and forecast by lc_svd: AVE, female'
    """
    (view,) = model_views(source, country, sex, model, origin)
    forecast = view.rates().median.dropna("year", how="all").reset_coords(drop=True)
    first = int(forecast["year"][0])
    past = (
        view.observed["rate"]
        .drop_sel(year=view.shock_years, errors="ignore")
        .sel(year=slice(None, first - 1))
    )
    observed = _smoothed(_improvement_rates(past.reset_coords(drop=True)))
    improvement = xr.concat([observed, _improvement_rates(forecast)], "year")
    years = improvement["year"].values
    improvement = improvement.reindex(year=np.arange(years[0], years[-1] + 1))
    heat = go.Heatmap(
        x=improvement["year"].values,
        y=improvement["age"].values,
        z=-100 * np.expm1(-improvement.values),
        zmin=-5,
        zmax=5,
        colorscale=DIVERGING,
        reversescale=True,
        colorbar={"title": {"text": "Fall of the rate, % a year", "side": "right"}},
    )
    figure = go.Figure(heat, {"xaxis_title": "Year", "yaxis_title": "Age, years"})
    figure.add_vline(first - 0.5, line_dash="dot")
    return styled_for_population(figure, f"Improvements observed, and forecast by {view.model}", [view])


def _improvement_rates(rate: xr.DataArray) -> xr.DataArray:
    """Return the yearly fall of the log rate since the previous year that has rates."""
    rate = rate.dropna("year", how="all").astype(float)
    log_rate = xr.apply_ufunc(np.log, rate.where(rate > 0))
    return (log_rate.shift(year=1) - log_rate) / (rate["year"] - rate["year"].shift(year=1))


def _smoothed(improvement: xr.DataArray) -> xr.DataArray:
    """Smooth the known cells with a Gaussian kernel, whose bandwidth grows with their noise."""
    known = improvement.notnull().values
    if not known.any():
        return improvement
    scatter = np.median(np.abs(improvement.values[known])) / SMOOTHING["scatter"]
    bandwidth = min(SMOOTHING["min"] * np.sqrt(max(scatter, 1)), SMOOTHING["max"])
    labels = [improvement[dim].values for dim in improvement.dims]
    by_age, by_year = (np.exp(-0.5 * (np.subtract.outer(x, x) / bandwidth) ** 2) for x in labels)
    total, weight = (by_age @ cells @ by_year for cells in (np.nan_to_num(improvement.values), known))
    drawn = np.outer(known.any(axis=1), known.any(axis=0)) & (weight > 0)
    return improvement.copy(data=total / np.where(drawn, weight, np.nan))
