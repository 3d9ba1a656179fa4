"""Fan charts. The first model has its 80% and 95% prediction intervals drawn, and any others their medians."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import plotly.graph_objects as go
import xarray as xr

from mortality.errors import InputError
from mortality.plot.sources import ChartSource, Fan, ModelView, model_views, observed_expectancy, pick
from mortality.plot.style import escaped, styled_for_population
from mortality.report.colours import INK
from mortality.report.wording import age_label, expectancy_label

_RATE_AXIS = {"title": "Deaths per 1,000 person-years", "type": "log"}


def life_expectancy(
    source: ChartSource,
    country: str | None = None,
    sex: str | None = None,
    *,
    age: int | None = None,
    models: str | Sequence[str] | None = None,
    origin: int | None = None,
) -> go.Figure:
    """Plot observed and forecast period life expectancy over time, for one population.

    Parameters
    ----------
    source : Fit, DataTree, str or Path
        A fit from `Model.fit`, results from `run` or `open_results`, or a results folder.
    country : str, optional
        The country's code. It may be omitted if there is only one.
    sex : {"female", "male", "total"}, optional
        The sex. It may be omitted if there is only one.
    age : int, optional
        The age at which life expectancy is measured; by default, the data's first age. A run stores
        prediction intervals for only a few ages, such as the first and 65. At other ages, its chart has
        only the medians.
    models : str or sequence of str, optional
        The models to draw. The first has its 80% and 95% prediction intervals drawn, and the others only
        their medians. The default is the fit's model, or the one that the run's report leads with: "blend"
        if it gave a forecast.
    origin : int, optional
        Draw the backtest that was fitted up to this year, instead of the forecast. Only a run's results
        have backtests.

    Returns
    -------
    plotly.graph_objects.Figure
        A fan chart, with the observed values as points.

    Raises
    ------
    InputError
        If a choice is not in `source`, or the model has no result for the population.

    Examples
    --------
    >>> import mortality as mt
    >>> fit = mt.model("lc_svd").fit(mt.simulated_world(1, ages=(60, 99)))
    >>> figure = mt.plot.life_expectancy(fit, "AVE", "female", age=65)
    >>> figure.layout.title.text
    'Life expectancy at 65: AVE, female'
    """
    views = model_views(source, country, sex, models, origin)
    ages = views[0].observed["age"].values
    at = int(ages[0] if age is None else pick("age", age, ages))
    figure = _fan_chart(views, [view.expectancy(at) for view in views], observed_expectancy(views[0], at))
    figure.update_layout(xaxis_title="Year", yaxis_title="Years")
    return styled_for_population(figure, expectancy_label(at), views)


def rates(
    source: ChartSource,
    country: str | None = None,
    sex: str | None = None,
    *,
    age: int = 65,
    models: str | Sequence[str] | None = None,
    origin: int | None = None,
) -> go.Figure:
    """Plot the observed and forecast death rate at one age over time, for one population.

    Parameters
    ----------
    source : Fit, DataTree, str or Path
        A fit from `Model.fit`, results from `run` or `open_results`, or a results folder.
    country : str, optional
        The country's code. It may be omitted if there is only one.
    sex : {"female", "male", "total"}, optional
        The sex. It may be omitted if there is only one.
    age : int, default 65
        The age, or the first age of an age group.
    models : str or sequence of str, optional
        The models to draw. The first has its 80% and 95% prediction intervals drawn, and the others only
        their medians. The default is the fit's model, or the one that the run's report leads with: "blend"
        if it gave a forecast.
    origin : int, optional
        Draw the backtest that was fitted up to this year, instead of the forecast. Only a run's results
        have backtests.

    Returns
    -------
    plotly.graph_objects.Figure
        A fan chart of deaths per 1,000 person-years on a log scale, with the observed rates as points.

    Raises
    ------
    InputError
        If a choice is not in `source`, or the model has no result for the population.

    Examples
    --------
    >>> import mortality as mt
    >>> fit = mt.model("lc_svd").fit(mt.simulated_world(1, ages=(60, 99)))
    >>> figure = mt.plot.rates(fit, "AVE", "male", age=80)
    >>> [trace.name for trace in figure.data]
    ['95%, uncalibrated', '80%, uncalibrated', 'lc_svd', 'observed']
    """
    views = model_views(source, country, sex, models, origin)
    observed = views[0].observed["rate"]
    observed = observed.sel(age=pick("age", age, observed["age"]))
    figure = _fan_chart(views, [_per_thousand(view.rates(), age=age) for view in views], 1000 * observed)
    figure.update_layout(xaxis_title="Year", yaxis=_RATE_AXIS)
    return styled_for_population(
        figure, f"Death rate at {age_label(age, float(observed['age_width']))}", views
    )


def age_curve(
    source: ChartSource,
    country: str | None = None,
    sex: str | None = None,
    *,
    year: int | None = None,
    models: str | Sequence[str] | None = None,
) -> go.Figure:
    """Plot forecast death rates by age in one year, for one population.

    Parameters
    ----------
    source : Fit, DataTree, str or Path
        A fit from `Model.fit`, results from `run` or `open_results`, or a results folder.
    country : str, optional
        The country's code. It may be omitted if there is only one.
    sex : {"female", "male", "total"}, optional
        The sex. It may be omitted if there is only one.
    year : int, optional
        The forecast year; by default, the last.
    models : str or sequence of str, optional
        The models to draw. The first has its 80% and 95% prediction intervals drawn, and the others only
        their medians. The default is the fit's model, or the one that the run's report leads with: "blend"
        if it gave a forecast.

    Returns
    -------
    plotly.graph_objects.Figure
        A fan chart of deaths per 1,000 person-years on a log scale. The points are the observed rates of
        the last year that was fitted.

    Raises
    ------
    InputError
        If a choice is not in `source`, or the model has no result for the population.

    Examples
    --------
    >>> import mortality as mt
    >>> fit = mt.model("lc_svd").fit(mt.simulated_world(1, ages=(60, 99)))
    >>> figure = mt.plot.age_curve(fit, "AVE", "male", year=2040)
    >>> figure.layout.title.text
    'Death rates in 2040: AVE, male'
    """
    views = model_views(source, country, sex, models)
    fans = [view.rates() for view in views]
    years = fans[0].median.dropna("year", how="all")["year"].values
    year = int(years[-1] if year is None else pick("forecast year", year, years))
    last = int(views[0].fitted().dropna("year", how="all")["year"][-1])
    observed = 1000 * views[0].observed["rate"].sel(year=last)
    figure = _fan_chart(
        views, [_per_thousand(fan, year=year) for fan in fans], observed, f"observed in {last}"
    )
    figure.update_layout(xaxis_title="Age, years", yaxis=_RATE_AXIS)
    return styled_for_population(figure, f"Death rates in {year}", views)


def _per_thousand(fan: Fan, **where: int) -> Fan:
    bounds = None if fan.bounds is None else 1000 * fan.bounds.sel(where)
    return replace(fan, median=1000 * fan.median.sel(where), bounds=bounds)


def _fan_chart(
    views: Sequence[ModelView], fans: Sequence[Fan], observed: xr.DataArray, name: str = "observed"
) -> go.Figure:
    (along,) = observed.dims
    observed = observed.dropna(along)
    figure = go.Figure(_bands(views[0], fans[0], str(along)), layout={"hovermode": "x unified"})
    for view, fan in zip(views, fans, strict=True):
        median = fan.median.dropna(along)
        if not median.size:
            raise InputError(f"{view.model} has no such forecast: it, or the data, lacks the ages needed.")
        line = {"color": view.pen.colour, "dash": view.pen.dash}
        figure.add_scatter(
            x=median[along].values, y=median.values, name=escaped(view.model), mode="lines", line=line
        )
    marker = {"color": INK, "size": 4}
    return figure.add_scatter(
        x=observed[along].values, y=observed.values, name=name, mode="markers", marker=marker
    )


def _bands(view: ModelView, fan: Fan, along: str) -> list[go.Scatter]:
    if fan.bounds is None:
        return []
    bounds = fan.bounds.dropna(along).transpose("quantile", along)
    x, quantiles = bounds[along].values, bounds.values
    red, green, blue = bytes.fromhex(view.pen.colour[1:])
    return [
        go.Scatter(
            x=np.concatenate([x, x[::-1]]),
            y=np.concatenate([quantiles[-1 - q], quantiles[q, ::-1]]),
            name=level if fan.calibrated else f"{level}, uncalibrated",
            mode="none",
            fill="toself",
            fillcolor=f"rgba({red},{green},{blue},{opacity})",
            hoverinfo="skip",
        )
        for q, (level, opacity) in enumerate((("95%", 0.16), ("80%", 0.26)))
    ]
