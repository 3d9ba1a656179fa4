"""What a user must be told of a fit because of the data that it had, whatever the model."""

from collections.abc import Iterable, Iterator

import numpy as np

from mortality.core.estimator import Estimator
from mortality.lifetables.open_group import PLATEAU
from mortality.panel.population import Population

# Below this many deaths a year for each year of age, the mean of a count's logarithm is 4% too low.
# Most deaths fall within 40 years of age, so a whole table needs 500.
_FEW_DEATHS, _AGES_OF_DEATH = 12.5, 40
_RECENT_YEARS = 10
# The youngest open age from which a forecast is about as good as from single ages, with and without ungrouping.
_SOUND_OPEN_AGE = {True: 85, False: 95}


def joined_caveats(caveats: Iterable[str]) -> str:
    return "; ".join(dict.fromkeys(filter(None, caveats)))


def has_few_deaths(population: Population) -> bool:
    deaths = population.rate * population.effective_exposure
    span = min(population.widths[population.has_age].sum(), _AGES_OF_DEATH)
    return bool(np.nansum(deaths[:, -_RECENT_YEARS:], axis=0).mean() < _FEW_DEATHS * span)


def data_caveats(model: Estimator, population: Population) -> Iterator[str]:
    if not model.suits_few_deaths and has_few_deaths(population):
        yield (
            "with so few deaths, this model's level and trend cannot be trusted, and life "
            "expectancy can be years out: use blend or credibility"
        )
    start = population.ages[-1]
    if (
        np.isinf(population.widths[-1])
        and start < _SOUND_OPEN_AGE[model.ungroups]
        and (population.rate[-1] < PLATEAU).any()
    ):
        yield (
            f"the ages inside the open group {start}+ are inferred, so cohort life expectancy can be a year out"
            if model.ungroups
            else f"this model extends the crude rate of the open group {start}+, which drifts as the group ages, "
            "so cohort life expectancy can be a year out: use blend or credibility"
        )
