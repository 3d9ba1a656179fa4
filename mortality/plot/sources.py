"""A common view of one model's results for one population, whether they come from a fit or a stored run."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import xarray as xr

from mortality.constants import QUANTILES
from mortality.errors import InputError, unknown
from mortality.lifetables.kernels import period_expectancy
from mortality.model_api.fit import Fit
from mortality.report.colours import Pen, pens
from mortality.report.subject import ReportedRun
from mortality.store.results import as_results

ChartSource = Fit | xr.DataTree | str | Path

_PATHS = 1000
_MAX_LISTED = 60  # labels in an error message


@dataclass(frozen=True)
class Fan:
    """The data of a fan chart. `bounds` is by `quantile`, or None if no prediction interval is stored."""

    median: xr.DataArray
    bounds: xr.DataArray | None
    calibrated: bool


class ModelView(Protocol):
    """One model's results for one population.

    `observed` has `rate` and `exposure` by age and year. `flags` are warnings for the subtitle of any chart.
    `pen` is the model's colour and dash pattern. `shock_years`, such as a pandemic's, were left out of the fit.
    """

    model: str
    pen: Pen
    population: str
    sex: str
    flags: list[str]
    shock_years: list[int]
    observed: xr.Dataset

    def rates(self) -> Fan: ...
    def expectancy(self, age: int) -> Fan: ...
    def fitted(self) -> xr.DataArray: ...
    def parameters(self) -> xr.Dataset: ...


def model_views(
    source: ChartSource,
    country: str | None,
    sex: str | None,
    models: str | Sequence[str] | None = None,
    origin: int | None = None,
) -> list[ModelView]:
    """Return a view for each of the chosen models, or for the default model."""
    names = [models] if isinstance(models, str) else list(models or ())
    if isinstance(source, Fit):
        view = _FitView(source, country, sex)
        if origin is not None:
            raise InputError("A fit has no backtests. For an origin, pass stored results.")
        for name in names:
            pick("model", name, [view.model])
        return [view]
    run = stored_run(source)
    return [_StoredView(run, country, sex, name, origin) for name in names or [run.lead.model]]


def stored_run(source: ChartSource) -> ReportedRun:
    return ReportedRun(as_results(source))


def pick(kind: str, chosen: Any, valid: Iterable[Any]) -> Any:
    """Validate and return the chosen label. If none is chosen, there must be exactly one valid label."""
    labels = np.asarray(valid).tolist()
    if chosen is None and len(labels) == 1:
        return labels[0]
    if chosen is None:
        more = ", ..." if len(labels) > _MAX_LISTED else ""
        raise InputError(f"Choose a {kind}: {', '.join(labels[:_MAX_LISTED])}{more}.")
    if chosen not in labels:
        raise unknown(kind, str(chosen), map(str, labels))
    return chosen


def observed_expectancy(view: ModelView, age: int) -> xr.DataArray:
    return _expectancy(view.observed["rate"], view.sex, age)


def _expectancy(rate: xr.DataArray, sex: str, age: int) -> xr.DataArray:
    values = period_expectancy(rate.values, rate["age"].values, rate["age_width"].values, sex, [age])
    return rate.isel(age=0, drop=True).copy(data=values[0])


def _status_flags(status: xr.Dataset, model: str, population: str) -> list[str]:
    """Return the fit's warnings, as text for a subtitle.

    A failed or skipped fit raises an error, so that no chart is silently empty.
    """
    state, reason = str(status["state"].values), str(status["reason"].values)
    if state != "ok":
        raise InputError(f"{model} has no result for {population}: {state}, {reason.rstrip('.')}.")
    return [f"{model}: {reason}"] if reason else []


class _StoredView:
    def __init__(
        self, run: ReportedRun, country: str | None, sex: str | None, model: str, origin: int | None
    ) -> None:
        country = pick("country", country, run.countries)
        self.sex = pick("sex", sex, run.sexes)
        self.model = pick("model", model, run.models)
        self._run = run
        self.pen = pens(run.models)[model]
        self.shock_years = run.shock_years
        self.population = f"{run.labels[run.countries.index(country)]}, {self.sex}"
        self._selection = {"country": country, "sex": self.sex}
        self._forecast, status = run.forecast, run.final
        if origin is not None:
            pick("origin", origin, run.origins)
            self._forecast = run.nodes["backtest"].sel(origin=origin)
            status = run.status.sel(origin=origin)
        self._forecast, status = (
            each.sel(self._selection, drop=True).sel(model=model) for each in (self._forecast, status)
        )
        self._calibrated = bool(status["calibrated"])
        self.flags = _status_flags(status, model, self.population)
        if status["implausible"]:
            self.flags.append(f"{model} is implausible")
        if run.results.attrs["simulated"]:
            self.flags.append("simulated data")
        self.observed = run.observed[["rate", "exposure"]].sel(self._selection).compute()

    def rates(self) -> Fan:
        return Fan(self._forecast["rate"], self._forecast["rate_quantile"], self._calibrated)

    def expectancy(self, age: int) -> Fan:
        quantiles = self._forecast["life_expectancy_quantile"]
        bounds = quantiles.sel(at_age=age) if age in self._run.at_ages else None
        return Fan(self._forecast["life_expectancy"].sel(age=age), bounds, self._calibrated)

    def fitted(self) -> xr.DataArray:
        return self._run.nodes["fitted"]["rate"].sel(self._selection).sel(model=self.model)

    def parameters(self) -> xr.Dataset:
        return self._run.parameters(self.model).sel({dim: [label] for dim, label in self._selection.items()})


class _FitView:
    """The view of a fit. It simulates only the chosen population, since all of a large fit would take gigabytes."""

    def __init__(self, fit: Fit, country: str | None, sex: str | None) -> None:
        status = fit.status
        country = pick("country", country, status["country"])
        self.sex = pick("sex", sex, status["sex"])
        self._fit = fit
        self._selection = {"country": country, "sex": self.sex}
        self.model = fit._name
        self.population = f"{country}, {self.sex}"
        self.pen = pens([self.model])[self.model]
        self.shock_years: list[int] = []  # a fit's observations are already without them
        self.flags = _status_flags(status.sel(self._selection), self.model, self.population)
        self._data = fit._fitted.populations[country, self.sex]
        self._ages = {"age": self._data.ages, "age_width": ("age", self._data.widths)}
        cells = {name: (("age", "year"), getattr(self._data, name)) for name in ("rate", "exposure")}
        self.observed = xr.Dataset(cells, self._ages | {"year": self._data.years})

    def rates(self) -> Fan:
        forecast = self._fit.forecast().sel(self._selection, drop=True)
        return Fan(forecast["rate"], forecast["rate_quantile"], bool(forecast.attrs["calibrated"]))

    def expectancy(self, age: int) -> Fan:
        fan = self.rates()
        data = self._data
        rate = fan.median.dropna("year", how="all")
        paths = self._fit._fitted.paths(data.key, int(rate["year"][-1]), _PATHS, seed=0)
        paths = paths[:, -rate.sizes["year"] :]
        sample = period_expectancy(paths, data.ages, data.widths, self.sex, [age])[0]
        coords = {"quantile": list(QUANTILES), "year": rate["year"].values}
        bounds = xr.DataArray(np.quantile(sample, QUANTILES, axis=1), coords, tuple(coords))
        return Fan(_expectancy(rate, self.sex, age), bounds, fan.calibrated)

    def fitted(self) -> xr.DataArray:
        return self._fit.fitted.sel(self._selection)

    def parameters(self) -> xr.Dataset:
        return self._fit.parameters.sel({dim: [label] for dim, label in self._selection.items()})
