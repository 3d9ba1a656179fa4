"""One model's results for one population, read the same way from a fit and from stored results."""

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

Source = Fit | xr.DataTree | str | Path

_PATHS = 1000


@dataclass(frozen=True)
class Fan:
    """`bounds` has a dimension `quantile`, and is None where no interval is stored."""

    median: xr.DataArray
    bounds: xr.DataArray | None
    calibrated: bool


class Case(Protocol):
    """`observed` has `rate` and `exposure` by age and year. `flags` are warnings to show with any chart."""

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


def cases(
    source: Source,
    country: str | None,
    sex: str | None,
    models: str | Sequence[str] | None = None,
    origin: int | None = None,
) -> list[Case]:
    names = [models] if isinstance(models, str) else list(models or ())
    if isinstance(source, Fit):
        case = _FitCase(source, country, sex)
        if origin is not None:
            raise InputError("A fit has no backtests. For an origin, pass stored results.")
        for name in names:
            pick("model", name, [case.model])
        return [case]
    subject = stored(source)
    return [_StoredCase(subject, country, sex, name, origin) for name in names or [subject.lead.model]]


def stored(source: Source) -> ReportedRun:
    return ReportedRun(as_results(source))


def pick(kind: str, chosen: Any, valid: Iterable[Any]) -> Any:
    """The chosen label, or the only one there is."""
    labels = np.asarray(valid).tolist()
    if chosen is None and len(labels) == 1:
        return labels[0]
    if chosen is None:
        raise InputError(f"Choose a {kind}: {', '.join(labels[:60])}{', ...' if labels[60:] else ''}.")
    if chosen not in labels:
        raise unknown(kind, str(chosen), map(str, labels))
    return chosen


def observed_expectancy(case: Case, age: int) -> xr.DataArray:
    return _expectancy(case.observed["rate"], case.sex, age)


def _expectancy(rate: xr.DataArray, sex: str, age: int) -> xr.DataArray:
    values = period_expectancy(rate.values, rate["age"].values, rate["age_width"].values, sex, [age])
    return rate.isel(age=0, drop=True).copy(data=values[0])


def _checked(status: xr.Dataset, model: str, population: str) -> list[str]:
    """The fit's caveat, if any. A fit without numbers is refused, so that no chart is silently empty."""
    state, reason = str(status["state"].values), str(status["reason"].values)
    if state != "ok":
        raise InputError(f"{model} has no result for {population}: {state}, {reason.rstrip('.')}.")
    return [f"{model}: {reason}"] if reason else []


class _StoredCase:
    def __init__(
        self, subject: ReportedRun, country: str | None, sex: str | None, model: str, origin: int | None
    ) -> None:
        country, self.sex = pick("country", country, subject.countries), pick("sex", sex, subject.sexes)
        self.model, self._subject = pick("model", model, subject.models), subject
        self.pen, self.shock_years = pens(subject.models)[model], subject.shock_years
        self.population = f"{subject.labels[subject.countries.index(country)]}, {self.sex}"
        self._who = {"country": country, "sex": self.sex}
        self._forecast, status = subject.forecast, subject.final
        if origin is not None:
            pick("origin", origin, subject.origins)
            self._forecast = subject.nodes["backtest"].sel(origin=origin)
            status = subject.status.sel(origin=origin)
        self._forecast, status = (
            each.sel(self._who, drop=True).sel(model=model) for each in (self._forecast, status)
        )
        self._calibrated = bool(status["calibrated"])
        self.flags = _checked(status, model, self.population)
        self.flags += [f"{model} is implausible"] if status["implausible"] else []
        self.flags += ["simulated data"] if subject.results.attrs["simulated"] else []
        self.observed = subject.observed[["rate", "exposure"]].sel(self._who).compute()

    def rates(self) -> Fan:
        return Fan(self._forecast["rate"], self._forecast["rate_quantile"], self._calibrated)

    def expectancy(self, age: int) -> Fan:
        quantiles = self._forecast["life_expectancy_quantile"]
        bounds = quantiles.sel(at_age=age) if age in self._subject.at_ages else None
        return Fan(self._forecast["life_expectancy"].sel(age=age), bounds, self._calibrated)

    def fitted(self) -> xr.DataArray:
        return self._subject.nodes["fitted"]["rate"].sel(self._who).sel(model=self.model)

    def parameters(self) -> xr.Dataset:
        return self._subject.parameters(self.model).sel({dim: [label] for dim, label in self._who.items()})


class _FitCase:
    """It projects the one population asked for: simulating all of a large fit would take gigabytes."""

    def __init__(self, fit: Fit, country: str | None, sex: str | None) -> None:
        status = fit.status
        country, self.sex = pick("country", country, status["country"]), pick("sex", sex, status["sex"])
        self._fit, self._who = fit, {"country": country, "sex": self.sex}
        self.model, self.population = fit._name, f"{country}, {self.sex}"
        self.pen = pens([self.model])[self.model]
        self.shock_years: list[int] = []  # a fit's observations are already without them
        self.flags = _checked(status.sel(self._who), self.model, self.population)
        self._data = fit._fitted.populations[country, self.sex]
        self._ages = {"age": self._data.ages, "age_width": ("age", self._data.widths)}
        cells = {name: (("age", "year"), getattr(self._data, name)) for name in ("rate", "exposure")}
        self.observed = xr.Dataset(cells, self._ages | {"year": self._data.years})

    def rates(self) -> Fan:
        forecast = self._fit.forecast().sel(self._who, drop=True)
        return Fan(forecast["rate"], forecast["rate_quantile"], bool(forecast.attrs["calibrated"]))

    def expectancy(self, age: int) -> Fan:
        fan, data = self.rates(), self._data
        rate = fan.median.dropna("year", how="all")
        paths = self._fit._fitted.paths(data.key, int(rate["year"][-1]), _PATHS, 0)[:, -rate.sizes["year"] :]
        sample = period_expectancy(paths, data.ages, data.widths, self.sex, [age])[0]
        coords = {"quantile": list(QUANTILES), "year": rate["year"].values}
        bounds = xr.DataArray(np.quantile(sample, QUANTILES, axis=1), coords, tuple(coords))
        return Fan(_expectancy(rate, self.sex, age), bounds, fan.calibrated)

    def fitted(self) -> xr.DataArray:
        return self._fit.fitted.sel(self._who)

    def parameters(self) -> xr.Dataset:
        return self._fit.parameters.sel({dim: [label] for dim, label in self._who.items()})
