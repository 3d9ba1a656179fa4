"""Scoring one population's backtests against the observed values. The scores are those of the stored arrays.

Shock years, such as those of a pandemic, are kept out of fits and scores.
"""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from mortality.arrays import Floats
from mortality.lifetables.kernels import period_expectancy
from mortality.lifetables.ungrouping import life_table_rates
from mortality.panel.noise import effective_exposure
from mortality.panel.population import Population, populations
from mortality.planning.inputs import RunInputs
from mortality.scores import metrics
from mortality.scores.joint import JointCase, joint_age
from mortality.scores.metrics import PENSION_AGE


def expectancies(rate: Floats, panel: xr.Dataset) -> Floats:
    """Period life expectancy at every age, from (..., sex, age, year) rates. Many tables at once are far quicker."""
    ages, widths = panel["age"].values, panel["age_width"].values
    result = np.empty(rate.shape)
    for j, sex in enumerate(panel["sex"].values):
        by_age = np.moveaxis(rate[..., j, :, :], -2, 0).astype(float, order="C")
        result[..., j, :, :] = np.moveaxis(period_expectancy(by_age, ages, widths, sex, ages.tolist()), 0, -2)
    return result


def observed_expectancy(panel: xr.Dataset) -> Floats:
    """Observed period life expectancy by (country, sex, age, year)."""
    rate = np.full(panel["rate"].shape, np.nan)
    countries, sexes, years = (panel.indexes[dim] for dim in ("country", "sex", "year"))
    for p in populations(panel):
        rate[countries.get_loc(p.country), sexes.get_loc(p.sex)][:, years.get_indexer(p.years)] = (
            life_table_rates(p)
        )
    return expectancies(rate, panel)


class Observed:
    """One population's observed values in the backtests' years. They are NaN in shock years."""

    def __init__(self, inputs: RunInputs, population: Population, expectancy: Floats) -> None:
        """`population` is uncut. It holds any amounts as effective counts, which have the variance of the scores."""
        self._inputs = inputs
        self._years = inputs.backtest_years()
        self._ages, self._widths = population.ages, population.widths
        rate, deaths, exposure = population.rate, population.deaths, population.exposure
        self._counts = [self._in_test_years(each) for each in (rate, deaths, exposure)]
        self._effective_exposure = self._in_test_years(effective_exposure(rate, exposure))
        self._expectancy = self._in_test_years(expectancy)

    def _in_test_years(self, cells: Floats) -> Floats:
        shocked = np.isin(self._years, self._inputs.settings.shock_years)
        return np.where(shocked, np.nan, cells[:, -self._years.size :])

    def scores(
        self, origin: int, stored: Mapping[str, Floats]
    ) -> tuple[dict[str, Floats], dict[str, Floats]]:
        """Scores by (age, year) and by year, for the years after `origin`."""
        after = self._years > origin
        forecast = {name: values[:, after].astype(float) for name, values in stored.items()}
        rate, deaths, exposure = (cells[:, after] for cells in self._counts)
        effective = self._effective_exposure[:, after]

        def life_scores(age: int) -> dict[str, Floats]:
            older = self._ages >= age
            expectancy = forecast["life_expectancy"][older]
            noise = metrics.expectancy_noise(
                forecast["rate"][older], expectancy, self._widths[older], effective[older]
            )
            bounds = forecast["life_expectancy_quantile"][self._inputs.interval_ages.index(age)]
            return metrics.life_scores(expectancy[0], bounds, self._expectancy[older][0, after], noise)

        by_year = {name: np.full(after.sum(), np.nan) for name in metrics.LIFE_METRICS}
        at_first_age = life_scores(int(self._ages[0]))
        by_year["life_expectancy_error"] = at_first_age["error"]
        by_year["life_expectancy_coverage_95"] = at_first_age["coverage_95"]
        if PENSION_AGE in self._ages:
            by_year |= {f"e65_{name}": score for name, score in life_scores(PENSION_AGE).items()}
            cohorts = self._along_cohort(forecast["rate"]), self._along_cohort(rate)
            by_year["annuity_error"] = metrics.annuity_errors(*cohorts, self._inputs.settings.interest)
        by_cell = metrics.cell_scores(
            forecast["rate"], forecast["rate_quantile"], rate, deaths, exposure, effective
        )
        return by_cell, by_year

    def joint_case(self, origin: int, stored: Mapping[str, Floats], paths: Floats) -> JointCase:
        """The error of life expectancy beside its simulated errors, by (year after `origin`, path)."""
        older = self._ages >= joint_age(self._inputs.interval_ages)
        cells = np.ix_(older, self._years > origin)
        expectancy = stored["life_expectancy"][cells]
        noise = metrics.expectancy_noise(
            stored["rate"][cells], expectancy, self._widths[older], self._effective_exposure[cells]
        )
        return JointCase(self._expectancy[cells][0] - expectancy[0], noise, paths)

    def _along_cohort(self, rate: Floats) -> Floats:
        """The rates along the diagonal of the cohort aged 65, until it reaches an open group."""
        age = PENSION_AGE + np.arange(rate.shape[1])
        group = np.searchsorted(self._ages, age, side="right") - 1
        inside = np.isfinite(self._widths[group]) & (age < self._ages[group] + self._widths[group])
        return np.where(inside, rate[group, np.arange(age.size)], np.nan)
