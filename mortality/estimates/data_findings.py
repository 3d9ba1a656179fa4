"""What a user must be told of a fit because of the data that it had, whatever the model."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from mortality.estimates.estimator import Estimator
from mortality.lifetables.closing import OLD_AGE, SPARSE_AGE
from mortality.lifetables.open_group import CLOSING_RATE
from mortality.panel.population import Population

# Below this many deaths a year for each year of age, the mean of a count's logarithm is 4% too low.
# Most deaths fall within 40 years of age, so a whole table needs 500.
_FEW_DEATHS, _AGES_OF_DEATH = 12.5, 40
_RECENT_YEARS = 10
# On ten years, Lee-Carter's cohort life expectancy at 65 is up to three years from that on thirty.
_SHORT_SERIES, _PENSION_AGES = 15, (65, 94)
# The youngest open age from which a forecast is about as good as from single ages: ungrouped on its counts,
# ungrouped on its rates alone, and not ungrouped.
_SOUND_OPEN_AGE = {"counts": 85, "rates": 90, "crude": 95}
_WIDEST_OLD_GROUP = 10


def joined_caveats(caveats: Iterable[str]) -> str:
    return "; ".join(dict.fromkeys(filter(None, caveats)))


def has_few_deaths(population: Population) -> bool:
    deaths = population.rate * population.effective_exposure
    span = min(population.widths[population.has_age].sum(), _AGES_OF_DEATH)
    return bool(np.nansum(deaths[:, -_RECENT_YEARS:], axis=0).mean() < _FEW_DEATHS * span)


def is_short(population: Population) -> bool:
    """Judged at each pension age too, as a young fund has only lately had members at the oldest."""
    old = population.has_age & (population.ages >= _PENSION_AGES[0]) & (population.ages <= _PENSION_AGES[1])
    seen = (population.years[row] for row in np.isfinite(population.rate[old]))
    return any(years[-1] - years[0] + 1 < _SHORT_SERIES for years in (population.years, *seen))


def data_caveats(model: Estimator, population: Population, short: bool) -> Iterator[str]:
    """`short` is whether all that were fitted with the population have a short series too."""
    if not model.suits_few_deaths and has_few_deaths(population):
        yield (
            "with so few deaths, this model's level and trend cannot be trusted, and life "
            "expectancy can be years out: use blend or credibility"
        )
    elif not model.suits_few_deaths and short:
        yield (
            f"with under {_SHORT_SERIES} years of data at some or all old ages, the trend is partly chance, and "
            "cohort life expectancy can be two years out: compare credibility, which leans on a long-run pace"
        )
    ages, widths = population.ages[population.has_age], population.widths[population.has_age]
    start, is_open = ages[-1], np.isinf(widths[-1])
    coarse = (is_open and start < OLD_AGE) or (
        np.isfinite(widths) & (widths > _WIDEST_OLD_GROUP) & (ages + widths > 65)
    ).any()
    kind = "crude" if not model.ungroups else "counts" if population.counted.any() else "rates"
    if is_open and start < _SOUND_OPEN_AGE[kind]:
        cause = {
            "counts": f"the ages inside the open group {start}+ are inferred",
            "rates": f"the open group {start}+ has a rate but no counts, which would show how old it is",
            "crude": f"this model extends the crude rate of the open group {start}+, which drifts as the group ages",
        }[kind]
        remedy = ": use blend or credibility" if kind == "crude" else ""
        yield f"{cause}, so cohort life expectancy can be {'years' if coarse else 'a year'} out{remedy}"
    elif coarse:
        yield f"some old ages are in groups of over {_WIDEST_OLD_GROUP} years, so life expectancy can be years out"


def without_closing_age(population: Population) -> tuple[Population, str]:
    """A table's closing age, where q is always 1, is a convention and no rate to fit. It comes with a caveat."""
    closes = population.has_age & ~population.counted.any(axis=1)
    closes &= ((population.rate == CLOSING_RATE) | np.isnan(population.rate)).all(axis=1)
    if not closes.any():
        return replace(population), ""
    age = population.ages[closes][0]
    caveat = f"the table's closing age, {age}, is not forecast, so life tables extend the younger ages' curve"
    return replace(population, rate=np.where(closes[:, None], np.nan, population.rate)), caveat * int(
        age < SPARSE_AGE
    )
