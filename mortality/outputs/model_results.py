"""One model's stored arrays for a block of countries, filled in population by population.

A block is the countries of one chunk of the Zarr store, and a node is one of its groups, such as `forecast`. An
origin is the last year of a fit's training data: the forecast's is `inputs.final`, and the earlier ones are
backtests. A generator holds what is needed to simulate paths later, without a refit.
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from math import ceil

import numpy as np

from mortality.arrays import Floats
from mortality.calibration.sample import band_of
from mortality.estimates.data_findings import has_few_deaths
from mortality.estimates.origin_fit import OriginFit
from mortality.fitting.forecast_findings import (
    backtest_findings,
    forecast_findings,
    is_implausible,
    own_data_errors,
    reference_data_errors,
    uncalibrated_findings,
)
from mortality.forecasting.error import Projection
from mortality.lifetables.closing import OLD_AGE
from mortality.lifetables.kernels import cohort_values, period_expectancy
from mortality.lifetables.sensitivity import period_sensitivity
from mortality.lifetables.ungrouping import life_table_rates
from mortality.messages.finding import Finding, joined_messages
from mortality.outputs.layout import node_labels
from mortality.outputs.scoring import Observed, expectancies, observed_expectancy
from mortality.panel.dataset import last_years
from mortality.panel.population import Key, populations, uncut_populations
from mortality.planning.input_findings import last_age_findings
from mortality.planning.inputs import RunInputs
from mortality.scores import metrics
from mortality.scores.joint import JointCase, joint_age
from mortality.simulation.future import PathSource
from mortality.simulation.noise import BATCH
from mortality.simulation.quantiles import LogRates
from mortality.store.generators import store_generator
from mortality.store.schema import NODES

# Arrays by node and variable, without the `model` dimension.
Values = dict[str, dict[str, np.ndarray]]

_BLANK = {"str": "", "bool": False}
# The backtest of the joint paths only estimates correlations, so it draws this many times fewer than `paths`.
_BACKTEST_PATH_DIVISOR = 8


class ModelResults:
    """`values` are the arrays to store, `findings` lack only the model's name, and `joint` is for the joint scores."""

    def __init__(self, inputs: RunInputs) -> None:
        panel = inputs.panel
        self._inputs = inputs
        self.findings: list[Finding] = []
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
        # By origin and population: the simulated errors of life expectancy, until they are scored.
        self._tested_paths: dict[tuple[int, Key], Floats] = {}
        # By sex: the distributions whose life expectancies are still to compute, and the arrays to hold them.
        self._pending: dict[str, list[tuple[LogRates, Floats]]] = defaultdict(list)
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
        """Add every population's results at one origin."""
        o = self._inputs.origins.index(origin)
        for key, place in self._places.items():
            findings = list(fitted.findings(key))
            if key in fitted.estimates:
                findings += self._add_projection(origin, fitted, key)
                self._put(
                    "status",
                    (o, *place),
                    calibrated=key in fitted.calibrated,
                    implausible=is_implausible(findings),
                    assumed=fitted.long_term is not None,
                )
            reasons = findings
            if origin == self._inputs.final:
                findings += reference_data_errors(fitted, key, self._inputs.data_errors)
                reasons = [*own_data_errors(fitted, key, self._inputs.data_errors), *findings]
                findings += uncalibrated_findings(fitted, key)
            self._put("status", (o, *place), state=fitted.state(key), reason=joined_messages(reasons))
            if self._last_year[place] >= 0:
                self.findings += [each.scoped(origin=origin, country=key[0], sex=key[1]) for each in findings]
        self._add_life_expectancy_quantiles()

    def _add_projection(self, origin: int, fitted: OriginFit, key: Key) -> list[Finding]:
        """Add one population's backtest or forecast, and return the findings on it."""
        inputs, population = self._inputs, fitted.populations[key]
        projection = fitted.projection(key, inputs.last_year_projected(origin))
        source = fitted.path_source(key, projection, inputs.settings.seed)
        projection = projection.until(inputs.last_year_needed(origin) - population.last_year)
        if origin == inputs.final:
            findings = forecast_findings(fitted, key, projection, inputs.valuation_year)
            self._add_final_fit(fitted, key, source)
            findings += self._add_forecast(key, projection, source)
        else:
            findings = backtest_findings(fitted, key, projection)
            self._add_backtest(origin, key, projection, source)
        # The plan has the finding on the whole panel's last age. This is for a population whose ages stop earlier.
        if not population.has_age[-1] and key not in fitted.links:
            findings += last_age_findings(self._ages[population.has_age], self._widths[population.has_age])
        return findings

    def _add_final_fit(self, fitted: OriginFit, key: Key, source: PathSource) -> None:
        """Add the fitted rates, and the generator that scenarios are made from."""
        place = self._places[key]
        training_years = np.searchsorted(self._years["fitted"], fitted.populations[key].years)
        self.values["fitted"]["rate"][place][:, training_years] = np.exp(fitted.estimates[key].log_fitted)
        arrays = {name: values[place] for name, values in self.values["generator"].items()}
        store_generator(source.generator, self._years["generator"], arrays)
        if link := fitted.links.get(key):
            self._put("generator", place, reference=link.reference[0], sex_correlation=link.sex_correlation)
            if link.adding_up:
                self._put(
                    "generator", place, exposure_share=link.adding_up.share, gap_scale=link.adding_up.scale
                )

    def _add_forecast(self, key: Key, projection: Projection, source: PathSource) -> list[Finding]:
        inputs, place = self._inputs, self._places[key]
        self._add_rates("forecast", place, key[1], int(self._last_year[place]), projection, source)
        if not inputs.cohort_span:
            return []
        past, findings = self._past_cohort_rates(key)
        age, interest = inputs.settings.annuity_age, inputs.settings.interest

        def values(future: Floats) -> Floats:
            both = cohort_values(_joined(past, future), self._ages, self._widths, key[1], age, interest)
            return np.stack(both)[:, None]

        years = range(inputs.valuation_year + past.shape[1], inputs.valuation_year + inputs.cohort_span)
        median = np.exp(projection.log_rate[:, years.start - source.generator.first_year :, None])
        central = values(median)[:, 0]
        quantiles = central  # for a cohort whose whole life is in the past
        if years:
            distribution = LogRates.by_cohort(source, years, self._ages, age + past.shape[1])
            quantiles = distribution.quantiles(values)[:, 0]
        for i, name in enumerate(("cohort_life_expectancy", "annuity_factor")):
            self._put("forecast", place, **{name: central[i, 0], f"{name}_quantile": quantiles[i]})
        if past.size and np.isnan(central[1, 0]):
            text = "The valued cohort lives through years or ages without a rate, so it has no annuity."
            findings.append(Finding.warning("no_annuity", text))
        return findings

    def _past_cohort_rates(self, key: Key) -> tuple[Floats, list[Finding]]:
        """The (age, year) rates from the valuation year to the population's last year, and any finding on them.

        They are the observed rates, or the fitted ones where those are missing or rest on a few deaths.
        """
        place, calendar = self._places[key], self._years["fitted"]
        past = (calendar >= self._inputs.valuation_year) & (calendar <= self._last_year[place])
        if not past.any():
            return np.empty((self._ages.size, 0)), []
        (population,) = populations(self._inputs.panel.isel(country=[place[0]], sex=[place[1]]))
        observed = np.full((self._ages.size, calendar.size), np.nan)
        observed[:, np.searchsorted(calendar, population.years)] = life_table_rates(population)
        observed = observed[:, past]
        fitted = self.values["fitted"]["rate"][place][:, past]
        # Life tables fill the gaps at the oldest ages themselves.
        gaps = np.isnan(observed) & (self._ages < OLD_AGE)[:, None]
        replaced = np.isfinite(fitted) & (gaps | has_few_deaths(population))
        findings = []
        if replaced[self._ages >= self._inputs.settings.annuity_age].any():
            text = "The valued cohort's past has gaps or too few deaths, so fitted rates stand in for observed ones."
            findings.append(Finding.warning("fitted_past_rates", text))
        return np.where(replaced, fitted, observed), findings

    def _add_backtest(self, origin: int, key: Key, projection: Projection, source: PathSource) -> None:
        inputs = self._inputs
        where = (inputs.origins.index(origin), *self._places[key])
        self._add_rates("backtest", where, key[1], origin, projection, source)
        tested = slice(origin + 1 - source.generator.first_year, None)
        batches = range(ceil(inputs.settings.paths / _BACKTEST_PATH_DIVISOR / BATCH))
        rate = source.central(inputs.final)[:, tested, 0]
        weights = period_sensitivity(rate, self._ages, joint_age(inputs.interval_ages))
        errors = source.before_adding_up().errors(inputs.final, batches)[:, tested]
        if np.isnan(rate).any():
            errors = np.nan_to_num(errors)
        weighted = weights.T[:, None].astype(np.float32) @ errors.swapaxes(0, 1)
        self._tested_paths[origin, key] = -weighted[:, 0]

    def _add_rates(
        self,
        node: str,
        where: tuple[int, ...],
        sex: str,
        after: int,
        projection: Projection,
        source: PathSource,
    ) -> None:
        """Store the projection from the year that follows `after`."""
        stored, first = self._years[node], source.generator.first_year
        years = range(after + 1, int(stored[-1]) + 1)
        projected = slice(years.start - first, years.stop - first)
        cells: tuple[int | slice, ...] = (*where, slice(None), slice(years.start - stored[0], None))
        self._put(
            node,
            cells,
            rate=np.exp(projection.log_rate[:, projected]),
            rate_quantile=projection.quantiles()[:, projected],
        )
        distribution = LogRates.by_period(source, years, self._ages, self._inputs.interval_ages)
        self._pending[sex].append((distribution, self.values[node]["life_expectancy_quantile"][cells]))

    def _add_life_expectancy_quantiles(self) -> None:
        for sex, pending in self._pending.items():
            distributions, targets = zip(*pending, strict=True)
            expectancy = partial(
                period_expectancy,
                ages=self._ages,
                widths=self._widths,
                sex=sex,
                at=self._inputs.interval_ages,
            )
            quantiles = LogRates.side_by_side(distributions).quantiles(expectancy)
            ends = np.cumsum([target.shape[1] for target in targets])
            for target, own in zip(targets, np.split(quantiles, ends[:-1], axis=1), strict=True):
                target[:] = own
        self._pending.clear()

    def finished(self) -> Values:
        """Add life expectancy under the median rates and the scores, and return all the arrays."""
        for node in (self.values["forecast"], self.values["backtest"]):
            node["life_expectancy"][:] = expectancies(node["rate"], self._inputs.panel)
        tested = self.values["status"]["state"][:-1] == "ok"
        if not tested.any():
            return self.values
        observed = observed_expectancy(self._inputs.panel)
        uncut = {population.key: population for population in uncut_populations(self._inputs.panel)}
        for key, (i, j) in self._places.items():
            if origins := np.flatnonzero(tested[:, i, j]).tolist():
                observed_values = Observed(self._inputs, uncut[key], observed[i, j])
                for o in origins:
                    self._add_scores(self._inputs.origins[o], key, observed_values, (o, i, j))
        return self.values

    def _add_scores(self, origin: int, key: Key, observed_values: Observed, where: tuple[int, ...]) -> None:
        stored = {name: values[where] for name, values in self.values["backtest"].items()}
        by_cell, by_year = observed_values.scores(origin, stored)
        self.joint[origin, key] = observed_values.joint_case(
            origin, stored, self._tested_paths.pop((origin, key))
        )
        steps = np.arange(self._inputs.final - origin)
        scored = ~np.isin(origin + 1 + steps, self._inputs.settings.shock_years)
        for name, cells in (by_cell | {name: row[None] for name, row in by_year.items()}).items():
            self.values["scores"][name][where] = metrics.aggregated(name, cells)
            by_horizon = metrics.aggregated(name, cells, 0)
            self.values["scores_by_horizon"][name][where][steps[scored]] = by_horizon[scored]
        for name, cells in by_cell.items():
            self.values["scores_by_age"][name][where] = metrics.aggregated_by_band(name, cells, self._bands)

    def _put(self, node: str, where: tuple[int | slice, ...], **values: object) -> None:
        for name, value in values.items():
            self.values[node][name][where] = value


def _joined(past: Floats, paths: Floats) -> Floats:
    if not past.size:
        return paths
    return np.concatenate([np.repeat(past[..., None].astype(paths.dtype), paths.shape[2], 2), paths], axis=1)
