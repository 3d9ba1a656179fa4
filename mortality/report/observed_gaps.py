"""The sampling error of the observed gap in period life expectancy between a part and its whole."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mortality.arrays import Bools, Floats
from mortality.panel.population import Population
from mortality.scores.metrics import expectancy_noise


@dataclass(frozen=True)
class Experience:
    """A population's data, with its life expectancy and its exposure as stored, both (age, year)."""

    population: Population
    expectancy: Floats
    exposure: Floats


def gap_variance(part: Experience, whole: Experience, at_ages: Sequence[int]) -> Floats:
    """Return the Poisson variance of the gap, as (at_age, year).

    The part's deaths are among the whole's, so each age's variance is multiplied by 1 less the part's share of the
    exposure. An age without deaths would add nothing, so the variance is at least that at the whole's rates.
    """
    ages = part.population.ages
    widths = part.population.widths
    with np.errstate(divide="ignore", invalid="ignore"):
        share = np.clip(np.nan_to_num(part.exposure / whole.exposure), 0.0, 1.0)
        exposure = part.population.effective_exposure / (1 - share)

        def at_rates_of(each: Experience, older: Bools) -> Floats:
            rate = each.population.rate[older]
            return expectancy_noise(rate, each.expectancy[older], widths[older], exposure[older])

        return np.array(
            [np.maximum(at_rates_of(part, ages >= age), at_rates_of(whole, ages >= age)) for age in at_ages]
        )
