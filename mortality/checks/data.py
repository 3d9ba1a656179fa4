"""All the checks of the data. A run, a fit, `findings` of a panel and `mortality check` use these."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np
import xarray as xr

from mortality.checks.cells import mismatch_findings, suspect_cells
from mortality.checks.deaths import death_findings
from mortality.checks.exposure import exposure_findings
from mortality.checks.old_ages import old_age_findings
from mortality.checks.series import Series
from mortality.checks.sexes import sex_findings
from mortality.constants import PANDEMIC_YEARS
from mortality.messages.finding import Finding
from mortality.panel.population import Population, uncut_populations

# These checks compare with countries. A portfolio is a selected group of lives, for which they are only warnings.
_NATIONAL_CODES = ("too_few_old_age_deaths", "no_deaths_in_open_group")


def check_data(
    panel: xr.Dataset, shock_years: Collection[int] = PANDEMIC_YEARS, portfolios: Collection[str] = ()
) -> list[Finding]:
    """The findings on the panel's data, each with its country, and with its sex and year where it has one."""
    findings = []
    for country, populations in by_country(panel):
        for finding in _country_findings(populations, shock_years):
            if country in portfolios and finding.code in _NATIONAL_CODES:
                finding = replace(finding, severity="warning")
            findings.append(finding.scoped(country=country))
    return findings


def by_country(panel: xr.Dataset) -> Iterator[tuple[str, dict[str, Population]]]:
    """Each country's populations by sex, over all the panel's years."""
    for country, group in groupby(uncut_populations(panel), lambda population: population.country):
        yield country, {population.sex: population for population in group}


def _country_findings(
    populations: Mapping[str, Population], shock_years: Collection[int]
) -> Iterator[Finding]:
    series = {}
    for sex, population in populations.items():
        has_year = np.asarray(np.isfinite(population.rate).any(axis=0))
        if has_year.any():
            series[sex] = Series.of(population.in_years(has_year), shock_years)
    swaps = (
        list(sex_findings(series["female"], series["male"])) if {"female", "male"} <= series.keys() else []
    )
    yield from swaps
    for sex, population in populations.items():
        findings = [cells.finding for cells in suspect_cells(population, populations)]
        if sex in series:
            findings += _series_findings(series[sex], swaps)
        yield from (finding.scoped(sex=sex) for finding in findings)


def _series_findings(series: Series, swaps: Sequence[Finding]) -> list[Finding]:
    """One fault shows in several checks, so a year that has an error gets no further finding on its jump."""
    mismatches = list(mismatch_findings(series.population))
    wrong_years = {finding.year for finding in (*swaps, *mismatches)}
    breaks = [finding for finding in exposure_findings(series) if finding.year not in wrong_years]
    wrong_years |= {finding.year for finding in breaks if finding.severity == "error"}
    jumps = list(death_findings(series, wrong_years))
    wrong_years |= {finding.year for finding in jumps if finding.severity == "error"}
    return [*mismatches, *breaks, *jumps, *old_age_findings(series, wrong_years)]
