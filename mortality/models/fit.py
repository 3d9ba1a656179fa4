"""A model fitted to a panel in this process: what `Model.fit` returns."""

import warnings
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import cached_property
from numbers import Integral

import numpy as np
import xarray as xr

from mortality.arrays import Floats, Ints
from mortality.data.panel import COORDINATES, DIMS, VARIABLES, as_panel, last_years
from mortality.data.population import Key, Population, populations
from mortality.errors import FitWarning, InputError, unknown
from mortality.evaluation.origins import normal_years
from mortality.evaluation.plausibility import RULE, YEARS
from mortality.evaluation.review import review
from mortality.forecasting.error import QUANTILES, Projection
from mortality.models.base import Model
from mortality.models.caveats import joined_caveats
from mortality.models.fitted import Fitted, Problems, fit_here
from mortality.models.labels import parameter_dataset
from mortality.models.registry import PANDEMIC_YEARS
from mortality.models.units import failure_reason


class Fit:
    """A fitted model. Results are labelled by country and sex, and NaN where `status` is not ok."""

    def __init__(self, name: str, panel: xr.Dataset, fitted: Fitted) -> None:
        self._name, self._fitted = name, fitted
        self._calibrated = bool(fitted.estimates) and fitted.calibrated == fitted.estimates.keys()
        self._estimates = {key: (fitted.populations[key], each) for key, each in fitted.estimates.items()}
        self._coords = panel.coords.to_dataset()
        self._countries, self._sexes = panel["country"].values.tolist(), panel["sex"].values.tolist()
        self._last_year = last_years(panel)
        self._found_later: Problems = {}
        caveats = {key: ("ok", each.caveat) for key, each in fitted.estimates.items() if each.caveat}
        _warn(name, fitted.problems | caveats, stacklevel=5)

    def __repr__(self) -> str:
        return f"<Fit of {self._name}: {len(self._estimates)} populations>"

    @cached_property
    def parameters(self) -> xr.Dataset:
        """The model's own parameters; for the Lee-Carter family ax, bx and kt, and gc with a cohort term."""
        own = {key: estimate.parameters for key, (_, estimate) in self._estimates.items()}
        return parameter_dataset(own, self._fitted.shared, self._countries, self._sexes)

    @cached_property
    def fitted(self) -> xr.DataArray:
        """The fitted rates in the training years."""
        years = self._coords["year"].values
        rate = self._blank(years)
        for key, (population, estimate) in self._estimates.items():
            rate[self._place(key)][:, np.searchsorted(years, population.years)] = np.exp(estimate.log_fitted)
        return self._labelled(rate, years, "fitted central death rate")

    @property
    def status(self) -> xr.Dataset:
        """Each population's `state` (ok, skipped or failed), the `reason` or caveat, and whether its
        intervals are `calibrated`."""
        table = np.empty((2, len(self._countries), len(self._sexes)), dtype=object)
        for i, country in enumerate(self._countries):
            for j, sex in enumerate(self._sexes):
                table[:, i, j] = self._found_later.get((country, sex), self._fitted.status((country, sex)))
        coords = {dim: self._coords[dim] for dim in DIMS[:2]}
        calibrated = [
            [(country, sex) in self._fitted.calibrated for sex in self._sexes] for country in self._countries
        ]
        columns = {"state": table[0], "reason": table[1], "calibrated": np.array(calibrated)}
        return xr.Dataset({name: (DIMS[:2], values) for name, values in columns.items()}, coords)

    def forecast(self, horizon: int = 30) -> xr.Dataset:
        """The median `rate` and its `rate_quantile`, to `horizon` years after the panel's last data.

        Each population's forecast starts after its own last year. The attribute `calibrated` is 0 unless
        every population's intervals are calibrated on backtests of its own; see docs/accuracy.md.
        """
        years = self._future(horizon)
        rate, quantile = self._blank(years), self._blank(years, len(QUANTILES))
        for key, projection, n in self._projections(years):
            rate[self._place(key)][:, -n:] = np.exp(projection.log_rate[:, -n:])
            quantile[self._place(key)][:, -n:] = projection.quantiles()[:, -n:]
        bounds = self._labelled(quantile, years, "quantile of the central death rate", "quantile")
        return xr.Dataset(
            {"rate": self._labelled(rate, years, "median central death rate"), "rate_quantile": bounds},
            coords={"quantile": list(QUANTILES)},
            attrs={"model": self._name, "calibrated": int(self._calibrated)},
        )

    def simulate(self, horizon: int = 30, paths: int = 1000, seed: int = 0) -> xr.DataArray:
        """Simulated rates with a `path` dimension, from the same law as the forecast's quantiles."""
        require_whole("paths", paths, 1)
        require_whole("seed", seed, 0)
        years = self._future(horizon)
        rate = self._blank(years, paths, dtype=np.float32)
        for key, projection, n in self._projections(years):
            rate[self._place(key)][:, -n:] = projection.paths(paths, seed, " ".join(key))[:, -n:]
        simulated = self._labelled(rate, years, "simulated central death rate", "path")
        return simulated.assign_coords(path=np.arange(paths)).assign_attrs(calibrated=int(self._calibrated))

    def _future(self, horizon: int) -> Ints:
        require_whole("horizon", horizon, 1)
        last = self._last_year[self._last_year >= 0]
        return np.arange(last.min() + 1, last.max() + horizon + 1)

    def _projections(self, years: Ints) -> Iterator[tuple[Key, Projection, int]]:
        """Each projection to the last of `years`, and how many of its years follow the population's data."""
        found: Problems = {}
        for key, (population, estimate) in self._estimates.items():
            horizon = int(years[-1]) - population.last_year
            try:
                projection = estimate.project(max(horizon, YEARS + 1))  # long enough to judge plausibility
            except Exception as error:
                found[key] = "failed", failure_reason(error)
                continue
            verdict = review(self._fitted, key, projection, int(self._last_year.max()) + 1)
            caveat = joined_caveats([f"implausible: {RULE}" * verdict.implausible, verdict.caveat])
            if caveat != estimate.caveat:
                found[key] = "ok", caveat
            yield key, projection.until(horizon), int(years[-1] - self._last_year[self._place(key)])
        self._found_later |= found
        _warn(self._name, found, stacklevel=4)

    def _place(self, key: Key) -> tuple[int, int]:
        return self._countries.index(key[0]), self._sexes.index(key[1])

    def _blank(self, years: Ints, *extra: int, dtype: type = float) -> Floats:
        shape = (len(self._countries), len(self._sexes), self._coords.sizes["age"], years.size, *extra)
        return np.full(shape, np.nan, dtype=dtype)

    def _labelled(self, values: Floats, years: Ints, long_name: str, *extra: str) -> xr.DataArray:
        coords = self._coords.drop_vars("year").assign_coords(year=("year", years, COORDINATES["year"]))
        attrs = VARIABLES["rate"] | {"long_name": long_name}
        return xr.DataArray(values, coords.coords, (*DIMS, *extra), "rate", attrs)


def fit_panel(
    model: Model,
    data: xr.Dataset,
    *,
    seed: int,
    shock_years: Collection[int] | None,
    regions: Mapping[str, Sequence[str]] | None,
) -> Fit:
    panel = as_panel(data)
    shock_years = stated_shock_years(panel, shock_years, stacklevel=4)
    check_arguments(panel, seed, shock_years, regions)
    return Fit(
        model.name, panel, fit_here(model, training_data(panel, None, shock_years, regions), int(seed))
    )


def training_data(
    panel: xr.Dataset,
    origin: int | None,
    shock_years: Collection[int],
    regions: Mapping[str, Sequence[str]] | None,
) -> list[Population]:
    everyone = populations(panel, origin=origin, shock_years=shock_years, regions=regions)
    if not everyone:
        raise InputError(
            "The panel holds no rates outside the shock years. With deaths alone, add exposures."
        )
    return everyone


def stated_shock_years(panel: xr.Dataset, given: Collection[int] | None, stacklevel: int) -> Collection[int]:
    if given is not None:
        return given
    if held := np.intersect1d(normal_years(panel, ()), PANDEMIC_YEARS).tolist():
        warnings.warn(
            f"The pandemic's years ({', '.join(map(str, held))}) are fitted as normal ones, which can move an "
            "annuity by several percent. Pass shock_years=range(2020, 2023), or shock_years=() if you mean it.",
            FitWarning,
            stacklevel,
        )
    return ()


def check_arguments(
    panel: xr.Dataset, seed: int, shock_years: Collection[int], regions: Mapping[str, Sequence[str]] | None
) -> None:
    """A mistyped year or country would otherwise match nothing, and be ignored without a word."""
    require_whole("seed", seed, 0)
    if not isinstance(shock_years, Collection) or not all(isinstance(year, Integral) for year in shock_years):
        raise InputError(f"shock_years must be years, such as range(2020, 2023); got {shock_years!r}.")
    countries = panel["country"].values.tolist()
    for region, members in (regions or {}).items():
        if isinstance(members, str):
            raise InputError(f"regions maps each region to a list of countries; {region!r} has {members!r}.")
        if strangers := [name for name in members if name not in countries]:
            raise unknown("country in the regions", strangers[0], countries)


def require_whole(name: str, value: object, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}; got {value!r}.")


def _warn(name: str, problems: Problems, stacklevel: int) -> None:
    if problems:
        lines = [f"{' '.join(key)} {state}: {reason}" for key, (state, reason) in sorted(problems.items())]
        more = f"; and {len(lines) - 3} more" if len(lines) > 3 else ""
        warnings.warn(f"{name}: {'; '.join(lines[:3])}{more}. See `status`.", FitWarning, stacklevel)
