"""Single cells that look wrong. They are kept as they are given."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from mortality.arrays import Bools, Floats, Ints
from mortality.checks.series import RECENT_YEARS
from mortality.messages.finding import Finding
from mortality.panel.population import Population

# Below this age no population should lose everyone within a year.
_VERY_OLD_AGE = 90
# A spike is this far from both neighbouring years, as a ratio and in standard deviations of Poisson noise.
_SPIKE_FACTOR = 4.0
_SPIKE_DEVIATIONS = 6.0
# Without exposures, only spikes from this age on are known to be beyond noise.
_FIRST_AGE_WITHOUT_EXPOSURE = 50
# A rate may differ from deaths over exposure by this share, besides rounding.
_TOLERANCE = 0.05
# A recent year is wrong as a whole if its rates give this many times more or fewer deaths than it has.
_MAX_YEARLY_MISMATCH = 1.15
_MIN_DEATHS_FOR_MISMATCH = 50


@dataclass(frozen=True)
class SuspectCells:
    """One population's cells with the same symptom, and the age and year of the first."""

    symptom: str
    count: int
    age: int
    year: int

    @property
    def finding(self) -> Finding:
        first = f"at age {self.age} in {self.year}"
        detail = f"1 cell, {first}" if self.count == 1 else f"{self.count:,} cells, the first {first}"
        text = f"Some cells are suspect, and are kept as given: {self.symptom}."
        return Finding.warning("suspect_cells", text, detail=detail)


def suspect_cells(population: Population, sexes: Mapping[str, Population]) -> list[SuspectCells]:
    """`sexes` are the populations of the same country. All must cover the same calendar years."""
    ages, deaths, exposure, rate = population.ages, population.deaths, population.exposure, population.rate
    # A life can die, and so be counted, within the rounding of an exposure.
    slack = _TOLERANCE * deaths + 0.5 + 0.01 * rate
    symptoms = {
        f"rate above 1 before age {_VERY_OLD_AGE}": (rate > 1) & (ages < _VERY_OLD_AGE)[:, None],
        "deaths with no exposure": (deaths >= 1) & (exposure == 0),
        "rate differs from deaths over exposure": np.abs(rate * exposure - deaths) > slack,
        f"rate {_SPIKE_FACTOR:g} times above or below both neighbouring years": _spikes(rate, exposure, ages),
    }
    if population.sex == "total" and len(sexes) == 3:
        by_sex = sexes["female"].deaths + sexes["male"].deaths
        symptoms["total deaths differ from female plus male"] = np.abs(by_sex - deaths) > slack
    found = []
    for symptom, cells in symptoms.items():
        if cells.any():
            year, age = np.argwhere(cells.T)[0]
            found.append(SuspectCells(symptom, int(cells.sum()), int(ages[age]), int(population.years[year])))
    return found


def mismatch_findings(population: Population) -> Iterator[Finding]:
    """Recent years whose rates contradict their counts. Some models are fitted to the one, and some to the other."""
    compared = population.counted & np.isfinite(population.rate)
    deaths = np.where(compared, population.deaths, 0.0).sum(axis=0)
    implied = np.where(compared, population.rate * population.exposure, 0.0).sum(axis=0)
    larger, smaller = np.maximum(deaths, implied), np.minimum(deaths, implied)
    differs = (larger > _MAX_YEARLY_MISMATCH * smaller) & (larger > _MIN_DEATHS_FOR_MISMATCH)
    for t in np.flatnonzero(differs & (population.years > population.last_year - RECENT_YEARS)).tolist():
        year = int(population.years[t])
        yield Finding.error(
            "rates_contradict_counts",
            "A year's rates are not its deaths over its exposure. Correct whichever is wrong, or give only two.",
            detail=f"in {year}, the rates imply {implied[t]:,.0f} deaths, and the counts give {deaths[t]:,.0f}",
            year=year,
        )


def _anscombe(count: Floats) -> Floats:
    """The transform that gives a Poisson count a standard deviation of 1."""
    return 2 * np.sqrt(count + 3 / 8)


def _spikes(rate: Floats, exposure: Floats, ages: Ints) -> Bools:
    """Cells far outside both neighbouring years, as a slipped digit leaves them. Wars and epidemics can too.

    The last year has no later neighbour, so it is compared with the two years before it.
    """
    with_data = np.flatnonzero(np.isfinite(rate).any(axis=0))
    found = np.zeros(rate.shape, bool)
    if not with_data.size or with_data[-1] < 2:
        return found
    years = np.arange(1, with_data[-1] + 1)
    before, after = rate[:, years - 1], rate[:, np.append(years[:-1] + 1, years[-1] - 2)]
    low, high = np.minimum(before, after), np.maximum(before, after)
    here, lives = rate[:, years], exposure[:, years]
    nearest = np.clip(here, low, high)
    beyond_noise = np.abs(_anscombe(here * lives) - _anscombe(nearest * lives)) > _SPIKE_DEVIATIONS
    adult = (ages >= _FIRST_AGE_WITHOUT_EXPOSURE) & (ages < _VERY_OLD_AGE)
    beyond_noise |= np.isnan(lives) & (low > 0) & (here > 0) & adult[:, None]
    found[:, years] = beyond_noise & ((here > _SPIKE_FACTOR * high) | (here * _SPIKE_FACTOR < low))
    return found
