"""Charts of a model's fit to one population."""

from math import ceil

import numpy as np
import plotly.graph_objects as go
import xarray as xr
from plotly.subplots import make_subplots
from scipy.special import xlogy

from mortality.errors import InputError
from mortality.plot.sources import ChartSource, model_views
from mortality.plot.style import styled_for_population
from mortality.report.colours import DIVERGING
from mortality.report.populations import population_curves

_AXES = {"age": "Age, years", "year": "Year", "cohort": "Year of birth"}
_DASHES = ("solid", "dash", "dot", "dashdot")
_COLUMNS = 3
_COLOUR_LIMIT_QUANTILE = 0.98  # of the absolute residuals, so that a few outliers do not set the colour scale


def parameters(
    source: ChartSource, country: str | None = None, sex: str | None = None, *, model: str | None = None
) -> go.Figure:
    """Plot a model's estimated age, period and cohort parameters for one population.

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

    Returns
    -------
    plotly.graph_objects.Figure
        A subplot for each parameter, with a line for each factor.

    Raises
    ------
    InputError
        If a choice is not in `source`, or the model has no result for the population. Also if the model has
        no such parameters, as "blend" has none.

    Examples
    --------
    >>> import mortality as mt
    >>> fit = mt.model("lc_svd").fit(mt.simulated_world(1, ages=(60, 99)))
    >>> figure = mt.plot.parameters(fit, "AVE", "female")
    >>> [trace.name for trace in figure.data]
    ['ax', 'bx', 'kt']
    """
    (view,) = model_views(source, country, sex, model)
    curves = {
        name: each for name, each in population_curves(view.parameters()).items() if each.dims[-1] in _AXES
    }
    if not curves:
        raise InputError(f"{view.model} has no age, period or cohort parameters. Choose another `model`.")
    rows = ceil(len(curves) / _COLUMNS)
    titles = [f"{name}: {curve.attrs['long_name']}" for name, curve in curves.items()]
    figure = make_subplots(rows, min(len(curves), _COLUMNS), subplot_titles=titles)
    for k, (name, curve) in enumerate(curves.items()):
        along = str(curve.dims[-1])
        subplot = {"row": k // _COLUMNS + 1, "col": k % _COLUMNS + 1}
        lines = curve.values.reshape(-1, curve.sizes[along])
        for n, values in enumerate(lines):
            line = {"color": view.pen.colour, "dash": _DASHES[n % len(_DASHES)]}
            label = f"{name} {n + 1}" if len(lines) > 1 else name
            figure.add_scatter(
                x=curve[along].values,
                y=values,
                name=label,
                mode="lines",
                line=line,
                showlegend=len(lines) > 1,
                **subplot,
            )
        figure.update_xaxes(title=_AXES[along], **subplot)
    figure.update_annotations(font_size=12).update_layout(height=130 + 290 * rows, margin_t=120)
    return styled_for_population(figure, f"Parameters of {view.model}", [view])


def residuals(
    source: ChartSource, country: str | None = None, sex: str | None = None, *, model: str | None = None
) -> go.Figure:
    """Plot a heat map of a model's residuals by age and year, for one population.

    Diagonal stripes suggest a cohort effect that the model lacks.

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

    Returns
    -------
    plotly.graph_objects.Figure
        The Poisson deviance residuals, or log(observed / fitted) if the data has no exposures.

    Raises
    ------
    InputError
        If a choice is not in `source`, or the model has no result for the population.

    Examples
    --------
    >>> import mortality as mt
    >>> fit = mt.model("lc_svd").fit(mt.simulated_world(1, ages=(60, 99)))
    >>> figure = mt.plot.residuals(fit, "AVE", "female")
    >>> figure.layout.title.text
    'Residuals of lc_svd: AVE, female'
    >>> figure.data[0].z.shape
    (40, 60)
    """
    (view,) = model_views(source, country, sex, model)
    observed, fitted = xr.align(view.observed, view.fitted(), join="right")
    rate, exposure = observed["rate"].values, observed["exposure"].values
    fit = fitted.values.astype(float)
    if np.isfinite(exposure).any():
        half_deviance = np.maximum(xlogy(rate, rate / fit) - rate + fit, 0.0)
        title = "Deviance residual"
        z = np.sign(rate - fit) * np.sqrt(2 * exposure * half_deviance)
    else:
        title = "log(observed / fitted)"
        z = np.log(np.where(rate > 0, rate, np.nan) / fit)
    limit = np.nanquantile(np.abs(z), _COLOUR_LIMIT_QUANTILE)
    heat = go.Heatmap(
        x=fitted["year"].values,
        y=fitted["age"].values,
        z=z,
        zmin=-limit,
        zmax=limit,
        colorscale=DIVERGING,
        colorbar={"title": {"text": title, "side": "right"}},
    )
    figure = go.Figure(heat, {"xaxis_title": _AXES["year"], "yaxis_title": _AXES["age"]})
    return styled_for_population(figure, f"Residuals of {view.model}", [view])
