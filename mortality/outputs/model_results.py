"""One model's stored arrays for a block of countries, filled in population by population."""

from collections.abc import Sequence

import numpy as np

from mortality.arrays import Floats
from mortality.calibration.sample import band_of
from mortality.constants import QUANTILES
from mortality.estimates.data_findings import has_few_deaths, joined_caveats
from mortality.estimates.origin_fit import OriginFit
from mortality.fitting.forecast_findings import review
from mortality.forecasting.error import Projection
from mortality.lifetables.closing import OLD_AGE
from mortality.lifetables.kernels import cohort_values, period_expectancy
from mortality.lifetables.ungrouping import life_table_rates
from mortality.outputs.layout import node_labels
from mortality.outputs.scoring import Outturn, expectancies, observed_expectancy
from mortality.panel.dataset import last_years
from mortality.panel.population import Key, populations
from mortality.planning.inputs import RunInputs, closing_warning
from mortality.scores import metrics
from mortality.scores.joint import JointCase, joint_age
from mortality.simulation.future import PathSource
from mortality.store.generators import store_generator
from mortality.store.schema import NODES

# Arrays by node and variable, without the `model` dimension.
Values = dict[str, dict[str, np.ndarray]]

_BLANK = {"str": "", "bool": False}
# A backtest's interval of life expectancy is only scored, so it makes do with fewer paths.
_BACKTEST_SHARE = 4


class ModelResults:
    def __init__(self, inputs: RunInputs) -> None:
        self._inputs, panel = inputs, inputs.panel
        labels = node_labels(inputs, [])
        self.values: Values = {
            node: {
                name: np.full(
                    [labels[node].sizes[dim] for dim in variable.dims],
                    _BLANK.get(variable.dtype, np.nan),
                    dtype=object if variable.dtype == "str" else variable.dtype,
                )
                for name, variable in variables.items()
            }
            for node, variables in NODES.items()
            if "country" in labels[node].dims
        }
        self.values["status"]["seconds"][:] = 0.0
        self._years = {
            node: labels[node]["year"].values for node in ("forecast", "backtest", "fitted", "generator")
        }
        # By origin and population: the paths of life expectancy, and then those with what happened.
        self._tested_paths: dict[tuple[int, Key], Floats] = {}
        self.joint: dict[tuple[int, Key], JointCase] = {}
        self._ages, self._widths = panel["age"].values, panel["age_width"].values
        self._bands = np.unique(band_of(self._ages), return_index=True)[1]
        self._last_year = last_years(panel)
        countries, sexes = panel["country"].values, panel["sex"].values
        self._places = {(countries[i], sexes[j]): (i, j) for i, j in np.ndindex(self._last_year.shape)}

    def add_time(self, origin: int, group: Sequence[Key], seconds_each: float) -> None:
        for key in self._places.keys() & group:
            place = self._inputs.origins.index(origin), *self._places[key]
            self.values["status"]["seconds"][place] += seconds_each

    def add(self, origin: int, fitted: OriginFit) -> None:
        inputs, o = self._inputs, self._inputs.origins.index(origin)
        for key, place in self._places.items():
            state, reason = fitted.status(key)
            self._put("status", (o, *place), state=state, reason=reason)
            if state != "ok":
                continue
            population, estimate = fitted.populations[key], fitted.estimates[key]
            projection = fitted.projection(key, inputs.projected(origin))
            source = fitted.source(key, projection, inputs.settings.seed)
            projection = projection.until(inputs.reach(origin) - population.last_year)
            verdict = review(
                fitted, key, projection, inputs.valuation_year if origin == inputs.final else None
            )
            # The run's notes speak for the whole panel; this is for a population that stops before the rest.
            own = population.has_age | (key in fitted.links)
            short = "" if own[-1] else closing_warning(self._ages[own], self._widths[own])
            self._put(
                "status",
                (o, *place),
                reason=joined_caveats([verdict.caveat, short]),
                calibrated=key in fitted.calibrated,
                implausible=verdict.implausible,
                assumed=fitted.assumed is not None,
            )
            if origin == inputs.final:
                trained = np.searchsorted(self._years["fitted"], population.years)
                self.values["fitted"]["rate"][place][:, trained] = np.exp(estimate.log_fitted)
                blank = {name: values[place] for name, values in self.values["generator"].items()}
                store_generator(source.generator, self._years["generator"], blank)
                if link := fitted.links.get(key):
                    self._put(
                        "generator", place, reference=link.reference[0], sex_correlation=link.sex_correlation
                    )
                self._add_forecast(key, projection, source)
            else:
                self._add_backtest(origin, key, projection, source)

    def _add_forecast(self, key: Key, projection: Projection, source: PathSource) -> None:
        inputs, place, first = self._inputs, self._places[key], source.generator.first_year
        paths = source.mirrored_paths(inputs.reach(inputs.final), inputs.settings.paths, alone=True)
        self._add_rates("forecast", place, key[1], first, int(self._last_year[place]), projection, paths)
        if not inputs.cohort_span:
            return
        terms = self._ages, self._widths, key[1], inputs.settings.annuity_age, inputs.settings.interest
        lived = self._lived_rates(key)
        ahead = slice(inputs.valuation_year + lived.shape[1] - first, None)
        central, simulated = (
            cohort_values(_joined(lived, rates[:, ahead]), *terms)
            for rates in (np.exp(projection.log_rate)[..., None], paths)
        )
        for name, value, sample in zip(
            ("cohort_life_expectancy", "annuity_factor"), central, simulated, strict=True
        ):
            self._put("forecast", place, **{name: value[0], f"{name}_quantile": _quantiles(sample)})
        if lived.size and np.isnan(central[1]).any():
            self._add_caveat(
                place, "the valued cohort lives through years or ages without a rate, so it has no annuity"
            )

    def _lived_rates(self, key: Key) -> Floats:
        """(age, year) rates from the valuation year to the population's last: observed, or if they are missing
        or rest on a few deaths, fitted."""
        place, calendar = self._places[key], self._years["fitted"]
        lived = (calendar >= self._inputs.valuation_year) & (calendar <= self._last_year[place])
        if not lived.any():
            return np.empty((self._ages.size, 0))
        (population,) = populations(self._inputs.panel.isel(country=[place[0]], sex=[place[1]]))
        observed = np.full((self._ages.size, calendar.size), np.nan)
        observed[:, np.searchsorted(calendar, population.years)] = life_table_rates(population)
        observed, fitted = observed[:, lived], self.values["fitted"]["rate"][place][:, lived]
        # Life tables mend the gaps at the oldest ages themselves.
        gaps = np.isnan(observed) & (self._ages < OLD_AGE)[:, None]
        replaced = np.isfinite(fitted) & (gaps | has_few_deaths(population))
        if replaced[self._ages >= self._inputs.settings.annuity_age].any():
            self._add_caveat(
                place, "the valued cohort's past has too few deaths or gaps, so fitted rates stand in"
            )
        return np.where(replaced, fitted, observed)

    def _add_caveat(self, place: tuple[int, int], caveat: str) -> None:
        reasons = self.values["status"]["reason"][-1]
        reasons[place] = joined_caveats([reasons[place], caveat])

    def _add_backtest(self, origin: int, key: Key, projection: Projection, source: PathSource) -> None:
        inputs, where = self._inputs, (self._inputs.origins.index(origin), *self._places[key])
        paths = source.mirrored_paths(inputs.final, inputs.settings.paths // _BACKTEST_SHARE)
        simulated = self._add_rates(
            "backtest", where, key[1], source.generator.first_year, origin, projection, paths
        )
        at = inputs.interval_ages.index(joint_age(inputs.interval_ages))
        self._tested_paths[origin, key] = simulated[at].copy()

    def _add_rates(
        self,
        node: str,
        where: tuple[int, ...],
        sex: str,
        first: int,
        after: int,
        full: Projection,
        paths: Floats,
    ) -> Floats:
        """Store the years of the projection that follow `after`, as far as the node reaches, and give their
        simulated life expectancies. The projection and the paths start in `first`."""
        stored = self._years[node]
        own = slice(after + 1 - first, stored[-1] + 1 - first)
        simulated = period_expectancy(
            paths[:, own], self._ages, self._widths, sex, self._inputs.interval_ages
        )
        self._put(
            node,
            (*where, slice(None), slice(after + 1 - stored[0], None)),
            rate=np.exp(full.log_rate[:, own]),
            rate_quantile=full.quantiles()[:, own],
            life_expectancy_quantile=_quantiles(simulated),
        )
        return simulated

    def finished(self) -> Values:
        """With life expectancy under the median rates, and the scores, which follow from what was added."""
        for node in (self.values["forecast"], self.values["backtest"]):
            node["life_expectancy"][:] = expectancies(node["rate"], self._inputs.panel)
        tested = self.values["status"]["state"][:-1] == "ok"
        observed = observed_expectancy(self._inputs.panel) if tested.any() else np.empty(0)
        for key, (i, j) in self._places.items():
            if origins := np.flatnonzero(tested[:, i, j]).tolist():
                outturn = Outturn(self._inputs, (i, j), observed)
                for o in origins:
                    self._add_scores(self._inputs.origins[o], key, outturn, (o, i, j))
        return self.values

    def _add_scores(self, origin: int, key: Key, outturn: Outturn, where: tuple[int, ...]) -> None:
        stored = {name: values[where] for name, values in self.values["backtest"].items()}
        by_cell, by_year = outturn.scores(origin, stored)
        self.joint[origin, key] = outturn.joint_case(origin, stored, self._tested_paths.pop((origin, key)))
        ahead = np.arange(self._inputs.final - origin)
        normal = ~np.isin(origin + 1 + ahead, self._inputs.settings.shock_years)
        for name, cells in (by_cell | {name: row[None] for name, row in by_year.items()}).items():
            self.values["scores"][name][where] = metrics.summed_up(name, cells)
            self.values["scores_by_horizon"][name][where][ahead[normal]] = metrics.summed_up(name, cells, 0)[
                normal
            ]
        for name, cells in by_cell.items():
            self.values["scores_by_age"][name][where] = metrics.summed_up_in_bands(name, cells, self._bands)

    def _put(self, node: str, where: tuple[int | slice, ...], **values: object) -> None:
        for name, value in values.items():
            self.values[node][name][where] = value


def _joined(past: Floats, paths: Floats) -> Floats:
    if not past.size:
        return paths
    return np.concatenate([np.repeat(past[..., None].astype(paths.dtype), paths.shape[2], 2), paths], axis=1)


def _quantiles(paths: Floats) -> Floats:
    """Quantiles over the last axis, placed last. Sorting first is much quicker than `np.quantile`."""
    ordered = np.sort(paths, axis=-1)
    position = np.array(QUANTILES) * (paths.shape[-1] + 1) - 1
    below, share = position.astype(int), position % 1
    result = ordered[..., below] * (1 - share) + ordered[..., below + 1] * share
    return np.where(np.isnan(ordered[..., -1:]), np.nan, result)
