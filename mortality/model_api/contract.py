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


class Breach(Exception):
    """A check found a fault."""


class Trial:
    """A model and the small world that it is tried on: a tiny country, a late starter and an early finisher."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.panel = simulated_world(3, ages=(0 if model.needs_birth else 60, 89), years=(1980, 2009))

    @cached_property
    def fit(self) -> Fit:
        return self.model.fit(self.panel, seed=1)


def check_model(model: type[Model] | Model | str, /, **options: Any) -> list[str]:
    """Run the contract's checks on a model class, a model, or a model's name, and return their names.

    Raises `InputError` with every check that failed, and why. See docs/own-models.md.
    """
    if not isinstance(model, Model):
        model = build(model_class(model) if isinstance(model, str) else checked_class(model), options)
    elif options:
        raise InputError("Options go with a model's class or name; this model already has its own.")
    checked_class(type(checked_options(model)))
    trial, faults = Trial(model), []
    for check in CHECKS:
        try:
            with warnings.catch_warnings(action="ignore", category=FitWarning):
                check(trial)
        except MODEL_FAULTS as error:
            faults.append(
                f"- {_title(check)}: {error if isinstance(error, Breach) else failure_reason(error)}"
            )
            if check is CHECKS[0]:  # the rest would only say so again
                break
    if faults:
        raise InputError("\n".join([f"The model {model.name} breaks the contract.", *faults]))
    return [_title(check) for check in CHECKS]


def fits_ordinary_data(trial: Trial) -> None:
    rate, panel = trial.fit.forecast(40).rate, trial.panel
    _require_ok(trial.fit)
    last = panel["year"].where(panel["rate"].notnull().any("age")).max("year")
    covered = rate.sel(age=trial.model.covers(panel["age"].values))
    _require(
        (covered.notnull() == (rate["year"] > last)).all(),
        "a forecast does not start after its own last year",
    )
    distance = abs(xr.apply_ufunc(np.log, trial.fit.fitted / panel["rate"].where(panel["rate"] > 0))).median()
    _require(distance < 1, "the fitted rates are missing, or far from the observed ones: are they logs?")


def describes_its_parameters(trial: Trial) -> None:
    for name, variable in trial.fit.parameters.items():
        _require(
            variable.attrs["long_name"] and variable.attrs["units"], f"{name} lacks a long name or units"
        )


def has_quantiles_that_agree_with_its_paths(trial: Trial) -> None:
    forecast = trial.fit.forecast(8).isel(year=-1).dropna("age")
    bounds = forecast["rate_quantile"]
    _require((bounds.diff("quantile") > 0).all(), "some intervals have no width")
    paths = trial.fit.simulate(8, paths=2000).isel(year=-1)
    _require(
        abs((paths < bounds).mean("path") - bounds["quantile"]).max() < 0.03, "the paths have other quantiles"
    )


def keeps_early_years_on_a_longer_horizon(trial: Trial) -> None:
    short = trial.fit.forecast(3).rate
    _require_same(
        short, trial.fit.forecast(25).rate, 1e-6, "project(h) gives other first years for another h"
    )


def repeats_itself_for_a_seed_whatever_came_before(trial: Trial) -> None:
    first = trial.fit.forecast(5)
    # Anything that the model kept of other data would be a leak in a backtest.
    trial.model.fit(
        trial.panel.assign(rate=trial.panel["rate"] * 2, deaths=trial.panel["deaths"] * 2)
    ).forecast(5)
    shuffled = trial.panel.isel(country=[2, 0, 1], sex=[1, 0]).copy(deep=True)
    before = shuffled.copy(deep=True)
    again = trial.model.fit(shuffled, seed=1)
    why = "a second fit differs: draw random numbers from the seed alone, and keep nothing between fits"
    _require_same(first["rate_quantile"], again.forecast(5)["rate_quantile"], 1e-9, why)
    _require_same(trial.fit.simulate(2, paths=4), again.simulate(2, paths=4), 1e-5, why)
    _require(shuffled.identical(before), "it changed its input")


def starts_from_the_last_rates_if_asked(trial: Trial) -> None:
    fitted, actual = (
        trial.model.model_copy(update={"jump_off": choice}).fit(trial.panel, seed=1)
        for choice in ("fitted", "actual")
    )
    shift = (actual.forecast(1).rate / fitted.forecast(1).rate).sel(country="AVE", year=2010, drop=True)
    gap = (trial.panel["rate"] / fitted.fitted).sel(country="AVE", year=2009, drop=True)
    # A combination smooths what it is given.
    _require_same(
        shift, gap, 1e-6 if trial.model._parts().keys() == {trial.model.name} else 0.05, "it does not"
    )


def fits_or_skips_awkward_data(trial: Trial) -> None:
    data = trial.panel.sel(country=["AVE", "BRI"], sex=["male"])
    holed = data.where(~data["year"].isin([1990, 1991]) & ((data["age"] != 70) | (data["year"] != 2000)))
    for name in ("deaths", "rate"):
        holed[name].loc[{"age": 61, "year": [1985, 2007]}] = 0
    counts = data[["deaths", "exposure"]].drop_vars("age_width")
    cases = {
        "rates alone": data[["rate"]],
        "gaps and zeros": holed,
        "grouped ages": counts.coarsen(age=5, coord_func="min").reduce(np.sum),
        "three years": data.sel(year=slice(2000, 2002)),
        "a country that lacks the oldest ages": data.where((data["country"] == "AVE") | (data["age"] < 85)),
    }
    for trouble, panel in cases.items():
        fit = trial.model.fit(panel)
        fit.forecast(10)
        _require_ok(fit, ("ok", "skipped"), f"with {trouble}, ")


def can_be_pickled(trial: Trial) -> None:
    """As a worker gets the model, and as a user keeps a fit."""
    _require(
        pickle.loads(pickle.dumps(trial.model)).model_dump() == trial.model.model_dump(), "its options change"
    )
    copy = pickle.loads(pickle.dumps(trial.fit))
    _require_same(trial.fit.forecast(60).rate, copy.forecast(60).rate, 0.0, "the copy forecasts otherwise")


CHECKS: tuple[Callable[[Trial], None], ...] = (
    fits_ordinary_data,
    describes_its_parameters,
    has_quantiles_that_agree_with_its_paths,
    keeps_early_years_on_a_longer_horizon,
    repeats_itself_for_a_seed_whatever_came_before,
    starts_from_the_last_rates_if_asked,
    fits_or_skips_awkward_data,
    can_be_pickled,
)


def _title(check: Callable[[Trial], None]) -> str:
    return check.__name__.replace("_", " ")


def _require(condition: Any, fault: str) -> None:
    if not condition:
        raise Breach(fault)


def _require_ok(fit: Fit, allowed: tuple[str, ...] = ("ok",), context: str = "") -> None:
    for (country, sex), row in fit.status.to_dataframe().iterrows():
        _require(row["state"] in allowed, f"{context}{country} {sex} {row['state']}: {row['reason']}")


def _require_same(one: xr.DataArray, other: xr.DataArray, tolerance: float, fault: str) -> None:
    _require(np.allclose(one, other.reindex_like(one), rtol=tolerance, atol=0, equal_nan=True), fault)
