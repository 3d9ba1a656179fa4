"""What every model must do, as checks that run on anyone's. Our own tests run them on the whole catalogue."""

import pickle
import warnings
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from mortality.errors import FitWarning, InputError
from mortality.estimates.failures import MODEL_FAULTS, failure_reason
from mortality.model_api.base import Model
from mortality.model_api.fit import Fit
from mortality.model_api.registry import build, checked_class, checked_options, model_class
from mortality.panel.simulated import simulated_world


class FailedCheck(Exception):
    """A check found a fault."""


class CheckedModel:
    """A model and the simulated data that it is checked on. One series is small, one starts late, one ends early."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.panel = simulated_world(3, ages=(0 if model.needs_birth else 60, 89), years=(1980, 2009))

    @cached_property
    def fit(self) -> Fit:
        return self.model.fit(self.panel, seed=1)


def check_model(model: type[Model] | Model | str, /, **options: Any) -> list[str]:
    """Test your own model with the checks that every built-in model passes.

    On small simulated data, the model must give finite results of the right shape, prediction intervals that
    agree with its simulated paths, the same results for the same seed, and the same early years on a longer
    horizon. It must fit or skip data with gaps, zeros or age groups, and survive pickling.

    Parameters
    ----------
    model : type, Model or str
        A model class, a model, or a model's name.
    **options
        The model's options, if it is given by its class or name.

    Returns
    -------
    list of str
        The names of the checks, all of which passed.

    Raises
    ------
    InputError
        If any check fails. The message gives each one that did, and why.

    Examples
    --------
    >>> import mortality as mt
    >>> mt.check_model("naive")[0]
    'fits ordinary data'
    """
    if not isinstance(model, Model):
        model = build(model_class(model) if isinstance(model, str) else checked_class(model), options)
    elif options:
        raise InputError("Options go with a model's class or name; this model already has its own.")
    checked_class(type(checked_options(model)))
    subject = CheckedModel(model)
    faults = []
    for check in CHECKS:
        try:
            with warnings.catch_warnings(action="ignore", category=FitWarning):
                check(subject)
        except MODEL_FAULTS as error:
            faults.append(
                f"- {_title(check)}: {error if isinstance(error, FailedCheck) else failure_reason(error)}"
            )
            if check is CHECKS[0]:  # the other checks would only repeat this failure
                break
    if faults:
        raise InputError("\n".join([f"The model {model.name} breaks the contract.", *faults]))
    return [_title(check) for check in CHECKS]


def fits_ordinary_data(subject: CheckedModel) -> None:
    rate = subject.fit.forecast(40).rate
    panel = subject.panel
    _require_ok(subject.fit)
    last = panel["year"].where(panel["rate"].notnull().any("age")).max("year")
    covered = rate.sel(age=subject.model.covers(panel["age"].values))
    _require(
        (covered.notnull() == (rate["year"] > last)).all(),
        "a forecast does not start after its own last year",
    )
    distance = abs(
        xr.apply_ufunc(np.log, subject.fit.fitted / panel["rate"].where(panel["rate"] > 0))
    ).median()
    _require(distance < 1, "the fitted rates are missing, or far from the observed ones: are they logs?")


def describes_its_parameters(subject: CheckedModel) -> None:
    for name, variable in subject.fit.parameters.items():
        _require(
            variable.attrs["long_name"] and variable.attrs["units"], f"{name} lacks a long name or units"
        )


def has_quantiles_that_agree_with_its_paths(subject: CheckedModel) -> None:
    forecast = subject.fit.forecast(8).isel(year=-1).dropna("age")
    bounds = forecast["rate_quantile"]
    _require((bounds.diff("quantile") > 0).all(), "some intervals have no width")
    paths = subject.fit.simulate(8, paths=2000).isel(year=-1)
    _require(
        abs((paths < bounds).mean("path") - bounds["quantile"]).max() < 0.03, "the paths have other quantiles"
    )


def keeps_early_years_on_a_longer_horizon(subject: CheckedModel) -> None:
    short = subject.fit.forecast(3).rate
    _require_same(
        short, subject.fit.forecast(25).rate, 1e-6, "project(h) gives other first years for another h"
    )


def repeats_itself_for_a_seed_whatever_came_before(subject: CheckedModel) -> None:
    first = subject.fit.forecast(5)
    # Anything that the model kept of other data would be a leak in a backtest.
    subject.model.fit(
        subject.panel.assign(rate=subject.panel["rate"] * 2, deaths=subject.panel["deaths"] * 2)
    ).forecast(5)
    shuffled = subject.panel.isel(country=[2, 0, 1], sex=[1, 0]).copy(deep=True)
    before = shuffled.copy(deep=True)
    again = subject.model.fit(shuffled, seed=1)
    why = "a second fit differs: draw random numbers from the seed alone, and keep nothing between fits"
    _require_same(first["rate_quantile"], again.forecast(5)["rate_quantile"], 1e-9, why)
    _require_same(subject.fit.simulate(2, paths=4), again.simulate(2, paths=4), 1e-5, why)
    _require(shuffled.identical(before), "it changed its input")


def starts_from_the_last_rates_if_asked(subject: CheckedModel) -> None:
    fitted, actual = (
        subject.model.model_copy(update={"jump_off": choice}).fit(subject.panel, seed=1)
        for choice in ("fitted", "actual")
    )
    shift = (actual.forecast(1).rate / fitted.forecast(1).rate).sel(country="AVE", year=2010, drop=True)
    gap = (subject.panel["rate"] / fitted.fitted).sel(country="AVE", year=2009, drop=True)
    # A combination smooths its members' differences, so it matches less closely.
    _require_same(
        shift,
        gap,
        1e-6 if subject.model._models_to_fit().keys() == {subject.model.name} else 0.05,
        "the forecast does not start from the actual rates",
    )


def fits_or_skips_awkward_data(subject: CheckedModel) -> None:
    data = subject.panel.sel(country=["AVE", "BRI"], sex=["male"])
    with_gaps = data.where(~data["year"].isin([1990, 1991]) & ((data["age"] != 70) | (data["year"] != 2000)))
    for name in ("deaths", "rate"):
        with_gaps[name].loc[{"age": 61, "year": [1985, 2007]}] = 0
    counts = data[["deaths", "exposure"]].drop_vars("age_width")
    cases = {
        "rates alone": data[["rate"]],
        "gaps and zeros": with_gaps,
        "grouped ages": counts.coarsen(age=5, coord_func="min").reduce(np.sum),
        "three years": data.sel(year=slice(2000, 2002)),
        "a country that lacks the oldest ages": data.where((data["country"] == "AVE") | (data["age"] < 85)),
    }
    for kind, panel in cases.items():
        fit = subject.model.fit(panel)
        fit.forecast(10)
        _require_ok(fit, ("ok", "skipped"), f"with {kind}, ")


def can_be_pickled(subject: CheckedModel) -> None:
    """A model is pickled to reach a worker, and a user may pickle a fit."""
    _require(
        pickle.loads(pickle.dumps(subject.model)).model_dump() == subject.model.model_dump(),
        "its options change",
    )
    copy = pickle.loads(pickle.dumps(subject.fit))
    _require_same(subject.fit.forecast(60).rate, copy.forecast(60).rate, 0.0, "the copy forecasts otherwise")


CHECKS: tuple[Callable[[CheckedModel], None], ...] = (
    fits_ordinary_data,
    describes_its_parameters,
    has_quantiles_that_agree_with_its_paths,
    keeps_early_years_on_a_longer_horizon,
    repeats_itself_for_a_seed_whatever_came_before,
    starts_from_the_last_rates_if_asked,
    fits_or_skips_awkward_data,
    can_be_pickled,
)


def _title(check: Callable[[CheckedModel], None]) -> str:
    return check.__name__.replace("_", " ")


def _require(condition: Any, fault: str) -> None:
    if not condition:
        raise FailedCheck(fault)


def _require_ok(fit: Fit, allowed: tuple[str, ...] = ("ok",), context: str = "") -> None:
    for (country, sex), row in fit.status.to_dataframe().iterrows():
        _require(row["state"] in allowed, f"{context}{country} {sex} {row['state']}: {row['reason']}")


def _require_same(one: xr.DataArray, other: xr.DataArray, tolerance: float, fault: str) -> None:
    _require(np.allclose(one, other.reindex_like(one), rtol=tolerance, atol=0, equal_nan=True), fault)
