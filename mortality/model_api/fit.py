"""A model fitted to a panel in this process: what `Model.fit` returns."""

import pickle
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import cloudpickle
import numpy as np
import xarray as xr

from mortality.arrays import Floats, Ints
from mortality.constants import QUANTILES
from mortality.errors import FitWarning, InputError, require_whole
from mortality.estimates.data_findings import joined_caveats
from mortality.estimates.estimate import Parameter
from mortality.estimates.estimator import Estimator
from mortality.estimates.failures import MODEL_FAULTS, failure_reason
from mortality.estimates.labels import parameter_dataset
from mortality.estimates.origin_fit import OriginFit, Problems
from mortality.fitting.forecast_findings import review
from mortality.forecasting.error import IndexForecast, Projection
from mortality.model_api.arguments import probabilities
from mortality.panel.dataset import COORDINATES, DIMS, VARIABLES, last_years
from mortality.panel.population import Key
from mortality.scores.plausibility import RULE, YEARS
from mortality.simulation.future import Future
from mortality.simulation.pandemics import chosen_pandemics
from mortality.simulation.paths import MOST_YEARS


class Fit:
    """A fitted model. Results are labelled by country and sex, and NaN where `status` is not ok."""

    def __init__(
        self, model: Estimator, panel: xr.Dataset, fitted: OriginFit, origins: Sequence[int]
    ) -> None:
        self._name, self._fitted, self._origins = model.name, fitted, origins
        self._options = model.model_dump(exclude_defaults=True)
        self._calibrated = bool(fitted.estimates) and fitted.calibrated == fitted.estimates.keys()
        self._estimates = {key: (fitted.populations[key], each) for key, each in fitted.estimates.items()}
        self._coords = panel.coords.to_dataset()
        self._countries, self._sexes = panel["country"].values.tolist(), panel["sex"].values.tolist()
        self._last_year = last_years(panel)
        self._found_later: Problems = {}
        caveats = {key: ("ok", each.caveat) for key, each in fitted.estimates.items() if each.caveat}
        _warn(self._name, fitted.problems | caveats, stacklevel=4)

    def __repr__(self) -> str:
        status, options = self.status, ", ".join(f"{name}={value!r}" for name, value in self._options.items())
        ok = status["state"].values == "ok"
        states = Counter(status["state"].values.ravel()) + Counter(
            {"with a caveat": int((status["reason"].values[ok] != "").sum())}
        )
        spans = ", ".join(
            f"{dim}s {self._coords[dim].values[0]}-{self._coords[dim].values[-1]}" for dim in DIMS[2:]
        )
        intervals = "the model's own, too narrow as a rule; fit with origins= to calibrate them"
        if self._fitted.calibrated:
            origins = ", ".join(map(str, self._origins))
            intervals = f"calibrated from {origins}, for {len(self._fitted.calibrated)} populations"
        lines = [
            f"<Fit of {self._name}{f'({options})' if options else ''}: {len(self._estimates)} populations>",
            f"Data        countries {len(self._countries)}, {' and '.join(self._sexes)}, {spans}",
            f"Status      {', '.join(f'{count} {state}' for state, count in states.items())}",
            f"Parameters  {', '.join(map(str, self.parameters.data_vars)) or 'none'}",
            f"Intervals   {intervals}",
        ]
        return "\n".join(lines)

    def __reduce__(self) -> tuple[Any, ...]:
        # An estimate projects by a closure, which plain pickle cannot take.
        return _unpickled, (cloudpickle.dumps(vars(self)),)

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

    def forecast(self, horizon: int = 30, *, quantiles: Sequence[float] = QUANTILES) -> xr.Dataset:
        """The median `rate` and its `rate_quantile`, to `horizon` years after the panel's last data.

        Each population's forecast starts after its own last year. The attribute `calibrated` is 0 unless
        every population's intervals are calibrated on backtests of its own; see docs/accuracy.md.
        """
        years, levels = self._future(horizon), probabilities(quantiles)
        rate, quantile = self._blank(years), self._blank(years, len(levels))
        for key, projection, n in self._projections(years):
            rate[self._place(key)][:, -n:] = np.exp(projection.log_rate[:, -n:])
            quantile[self._place(key)][:, -n:] = projection.quantiles(levels)[:, -n:]
        bounds = self._labelled(quantile, years, "quantile of the central death rate", "quantile")
        return xr.Dataset(
            {"rate": self._labelled(rate, years, "median central death rate"), "rate_quantile": bounds},
            coords={"quantile": levels},
            attrs=self._about,
        )

    def forecast_indexes(self, horizon: int = 30, *, quantiles: Sequence[float] = QUANTILES) -> xr.Dataset:
        """The forecasts of the period and cohort indexes among `parameters`, each with its `_quantile`.

        They run on from each parameter's last label. They are the model's own: never calibrated, and
        with no long-term rate.
        """
        end, levels = int(self._future(horizon)[-1]), probabilities(quantiles)
        own: dict[Key, dict[str, Parameter]] = {}
        for key, (population, estimate) in self._estimates.items():
            own[key] = {}
            for name, index in estimate.project(end - population.last_year).indexes.items():
                own[key] |= _index_parameters(
                    name, estimate.parameters[name], index, population.last_year, levels
                )
        if not any(own.values()):
            raise InputError(f"{self._name} has no indexes. The Lee-Carter and age-period-cohort models do.")
        return parameter_dataset(own, {}, self._countries, self._sexes)

    def simulate(
        self,
        horizon: int = 30,
        paths: int = 1000,
        seed: int = 0,
        *,
        shocks: bool = False,
        shock_chance: float | None = None,
        shock_size: float | None = None,
    ) -> xr.DataArray:
        """Simulated rates with a `path` dimension, from the same law as the forecast's quantiles.

        A path is one future for all the populations. `shocks` adds pandemics; see docs/scenarios.md.
        """
        require_whole("paths", paths, 1)
        require_whole("seed", seed, 0)
        years = self._future(horizon)
        future = Future(self._fitted.ages, years, horizon, chosen_pandemics(shocks, shock_chance, shock_size))
        rate = self._blank(years, paths, dtype=np.float32)
        # A generator is made for the longest horizon, so that a shorter one gives the same first years.
        for key, projection, _ in self._projections(years, spare=max(MOST_YEARS - horizon, 0)):
            place, source = self._place(key), self._fitted.source(key, projection, int(seed))
            rate[place] = future.paths(source, self._last_year[place], range(paths))
        simulated = self._labelled(rate, years, "simulated central death rate", "path")
        return simulated.assign_coords(path=np.arange(paths)).assign_attrs(self._about | future.about)

    @property
    def _about(self) -> dict[str, Any]:
        assumed = {"assumed": str(self._fitted.assumed)} if self._fitted.assumed else {}
        return {"model": self._name, "calibrated": int(self._calibrated), **assumed}

    def _future(self, horizon: int) -> Ints:
        require_whole("horizon", horizon, 1)
        last = self._last_year[self._last_year >= 0]
        return np.arange(last.min() + 1, last.max() + horizon + 1)

    def _projections(self, years: Ints, spare: int = 0) -> Iterator[tuple[Key, Projection, int]]:
        """Each projection to `spare` years after `years`, and how many of `years` follow the population's data."""
        found: Problems = {}
        for key, (population, estimate) in self._estimates.items():
            horizon = int(years[-1]) - population.last_year
            judged = max(horizon, YEARS + 1)  # long enough to tell whether it is plausible
            try:
                projection = estimate.project(max(horizon + spare, judged))
            except MODEL_FAULTS as error:
                found[key] = "failed", failure_reason(error)
                continue
            verdict = review(self._fitted, key, projection.until(judged), int(self._last_year.max()) + 1)
            caveat = joined_caveats([f"implausible: {RULE}" * verdict.implausible, verdict.caveat])
            if caveat != estimate.caveat:
                found[key] = "ok", caveat
            yield key, projection.until(horizon + spare), int(years[-1] - self._last_year[self._place(key)])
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


def _index_parameters(
    name: str, past: Parameter, index: IndexForecast, last_year: int, levels: list[float]
) -> dict[str, Parameter]:
    along = past.dims[0]
    last = last_year if along == "year" else np.asarray(past.coords[along])[-1]
    coords = {**past.coords, along: last + np.arange(1, len(index.mean) + 1)}
    shape = [np.size(coords[dim]) for dim in past.dims]
    median = replace(
        past, values=index.mean.reshape(shape), long_name=f"forecast {past.long_name}", coords=coords
    )
    bounds = index.quantiles(levels).reshape(*shape, -1)
    about = f"quantile of the {past.long_name}"
    return {
        name: median,
        f"{name}_quantile": Parameter(
            (*past.dims, "quantile"), bounds, about, past.units, {**coords, "quantile": levels}
        ),
    }


def _unpickled(state: bytes) -> Fit:
    fit = object.__new__(Fit)
    vars(fit).update(pickle.loads(state))
    return fit


def _warn(name: str, problems: Problems, stacklevel: int) -> None:
    if problems:
        lines = [f"{' '.join(key)} {state}: {reason}" for key, (state, reason) in sorted(problems.items())]
        more = f"; and {len(lines) - 3} more" if len(lines) > 3 else ""
        warnings.warn(f"{name}: {'; '.join(lines[:3])}{more}. See `status`.", FitWarning, stacklevel)
