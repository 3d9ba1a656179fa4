"""Refuse rates that no human population has, and impossible counts.

A block holds one quantity for one population. A remedy is a set of read options, which is tried before it is advised.
"""

from collections.abc import Sequence

import numpy as np

from mortality.arrays import Bools, Floats, Ints
from mortality.errors import InputError
from mortality.messages.advice import read_option
from mortality.messages.finding import Finding
from mortality.reading.blocks import Block
from mortality.reading.errors import ReadError, Remedy
from mortality.reading.vocabulary import RATES

# First age, last age, and the lowest mean and highest median of the rates in one year. The HMD's extremes, wars and
# famines included, lie well inside; the lower bounds leave room for select lives.
HUMAN_RATES = ((5, 39, 5e-6, 0.1), (40, 59, 2e-5, 0.5), (60, 79, 2e-4, 1.0), (80, 99, 3e-3, 6.0))
# A band is judged where it has numbers for this many years of age.
MIN_AGES = 10
_UNITS = (100, 1000, 10_000, 100_000)
# First age, last age, and the bounds on the slope of the log rate.
_GOMPERTZ_SLOPES = ((35, 84, 0.03, 0.2), (75, 95, 0.03, 0.25))
# Below this age, a rate above 1 is rare even in a small population.
_OLD_AGE = 90
# Rates are not per person if the median at ages 1-39 or at old ages is above these, or if over this share of the
# rates below old age is above 1.
_MAX_MEDIAN_OF_YOUTH = 0.2
_MAX_MEDIAN_OF_OLD = 6
_MAX_SHARE_ABOVE_ONE = 0.1
# Few tables are per 10,000, so that unit must fit better than the others by this much, in log10.
_RARE_UNIT_PENALTY = {10_000: 0.2}


def refuse_wrong_unit(blocks: Sequence[Block]) -> None:
    """Refuse one table's rates, or else its q, if they are too high to be per person.

    A table with deaths and exposure is checked against those instead.
    """
    quantities = {block.quantity for block in blocks}
    quantity = next((name for name in RATES if name in quantities), None)
    if not quantity or {"deaths", "exposure"} <= quantities or blocks[0].table.database:
        return
    blocks = [block for block in blocks if block.quantity == quantity]
    age, value = (np.concatenate([getattr(block, name) for block in blocks]) for name in ("age", "value"))
    young = value[np.isfinite(value) & (age < _OLD_AGE)]
    old = value[np.isfinite(value) & (age >= _OLD_AGE)]
    # Per 1,000, the rates of the young are mostly below 1, but far above any rate per person.
    youth = np.isfinite(value) & (age >= 1) & (age < 40)
    high = np.unique(age[youth]).size >= MIN_AGES and np.median(value[youth]) > _MAX_MEDIAN_OF_YOUTH
    # Small populations have a few rates above 1 at any age, so only a large share is evidence.
    if young.size:
        high |= bool((young > 1).mean() > _MAX_SHARE_ABOVE_ONE)
    elif old.size:
        high |= bool(np.median(old) > _MAX_MEDIAN_OF_OLD)
    if not high and not (quantity == "qx" and (value > 1).any()):
        return
    block = max(blocks, key=lambda block: np.nanmax(block.value, initial=0))
    i = int((block.value > 1).argmax() if (block.value > 1).any() else np.nanargmax(block.value))
    found = f"{'q' if quantity == 'qx' else 'the rate'} is {block.value[i]:g} at age {block.age[i]}"
    if (remedies := _likely_units(age, value)) or high:
        raise block.error(
            i,
            f"{found}, and no human population has such rates per person. See their unit "
            f"({read_option(rates_per=...)}), which column holds them ({read_option(columns=...)}), and what it is "
            f"({read_option(quantity=...)}, {read_option(where=...)}).",
        ).proposing(*remedies)


def _likely_units(age: Ints, value: Floats) -> list[Remedy]:
    """The unit that brings the values nearest to a typical Makeham schedule, if they differ from it only in scale."""
    usable = value > 0
    older_adults = usable & (age >= 50) & (age < _OLD_AGE)
    if older_adults.any():
        usable = older_adults
    makeham = np.minimum(4e-4 + 3e-5 * np.exp(0.095 * age[usable]), 0.7)
    excess = np.log10(value[usable] / makeham)
    typical = np.median(excess)
    if np.ptp(np.quantile(excess, [0.1, 0.9])) > 1 or typical < 1:
        return []
    nearest = min(_UNITS, key=lambda unit: abs(np.log10(unit) - typical) + _RARE_UNIT_PENALTY.get(unit, 0))
    return [{"rates_per": nearest}]


def rises_like_mortality(ages: Ints, rates: Floats) -> bool | None:
    """Whether adult rates rise with age at about Gompertz's slope, up to the oldest. None if there are too few ages.

    Fertility, lapses and counts of deaths do not. The rates of a single cause of death may.
    """
    known = np.isfinite(rates)
    mean = np.bincount(ages[known], rates[known]) / np.maximum(np.bincount(ages[known]), 1)
    verdict = None
    for first, last, lowest, highest in _GOMPERTZ_SLOPES:
        band = first + np.flatnonzero(mean[first : last + 1] > 0)
        if band.size > 2 and np.ptp(band) >= MIN_AGES:
            if not lowest < np.polyfit(band, np.log(mean[band]), 1)[0] < highest:
                return False
            verdict = True
    return verdict


def refuse_implausible_rates(
    population: str, files: str, ages: Ints, widths: Floats, years: Ints, rate: Floats
) -> None:
    """Check one population's (age, year) rates against `HUMAN_RATES`, year by year."""

    def refuse(wrong: Bools, problem: str) -> None:
        if wrong.any():
            raise InputError(
                f"{files}: for {population} in {years[wrong.argmax()]}, {problem}, as in no human population. "
                f"See which column was taken for what ({read_option(columns=...)}, {read_option(quantity=...)}), "
                f"and in which unit ({read_option(rates_per=...)})."
            )

    means = {}
    for first, last, lowest, highest in HUMAN_RATES:
        band = (ages >= first) & (ages <= last)
        known = np.isfinite(rate[band])
        judged = np.minimum(widths[band], MIN_AGES) @ known >= MIN_AGES
        count = np.maximum(known.sum(axis=0), 1)
        mean = np.where(judged, np.nansum(rate[band], axis=0) / count, np.nan)
        at = f"the rates at ages {first}-{last}"
        refuse(
            judged & ((rate[band] > highest).sum(axis=0) > count / 2), f"{at} are mostly above {highest:g}"
        )
        refuse((mean > 0) & (mean < lowest), f"{at} average below {lowest:g}")
        # A band with zeros has few deaths, so its mean is mostly Poisson noise.
        means[first, last] = np.where((rate[band] == 0).any(axis=0), np.nan, mean)
    refuse(means[80, 99] < means[40, 59] / 3, "the rates at ages 80-99 are under a third of those at 40-59")
    young, middle = (rate[(ages >= first) & (ages <= last)] for first, last in ((25, 34), (45, 49)))
    if young.size and middle.size:
        # In a small population, the rate at 45-49 is often 0 by chance.
        fertile = (young.min(axis=0) > 0.02) & (middle.max(axis=0) < young.min(axis=0) / 5)
        refuse(
            fertile & (middle.max(axis=0) > 0), "the rates fall from ages 25-34 to 45-49 as fertility does"
        )


def check_against_counts(
    population: str, files: str, ages: Ints, cells: dict[str, Floats], blocks: Sequence[Block]
) -> list[Finding]:
    """Refuse impossible counts, and rates on another scale than the counts. A smaller mismatch gives a finding."""
    deaths, exposure, rate = cells["deaths"], cells["exposure"], cells["rate"]
    counted = (deaths >= 0) & (exposure > 0)
    young = counted & (ages < _OLD_AGE)[:, None]
    if (deaths > exposure)[young].sum() > max(young.sum() / 2, 2):
        advice = read_option(labels={"quantity": {"COLUMN": "QUANTITY in UNIT"}})
        columns = {block.column for block in blocks if block.quantity == "exposure"} - {""}
        scaled = (dict.fromkeys(sorted(columns), f"exposure in {unit}") for unit in ("thousands", "millions"))
        raise ReadError(
            f"{files}: for {population}, deaths exceed the exposure in most cells. The columns may be swapped, or the "
            f"exposure may be in thousands or millions; if so, give {advice}."
        ).proposing(*({"labels": {"quantity": labels}} for labels in scaled if labels))
    all_three = counted & (deaths > 0) & (rate > 0)
    if not all_three.any():
        return []
    ratio = rate[all_three] * exposure[all_three] / deaths[all_three]
    if (np.abs(ratio - 1) < 0.05).mean() > 0.5:
        return []
    if not is_same_scale(typical := float(np.median(ratio))):
        raise ReadError(
            f"{files}: for {population}, {other_scale(typical)} Otherwise the files do not belong together."
        ).proposing(*units_near(typical))
    text = "The given rates mostly differ from deaths over exposure by over 5%, and are kept as given."
    return [Finding.warning("inconsistent_rates", text)]


def is_same_scale(ratio: float) -> bool:
    """Whether two figures in this ratio are within a factor of 2, and so in the same unit."""
    return 0.5 < ratio < 2


def other_scale(ratio: float) -> str:
    advice = f"See their unit ({read_option(rates_per=...)})."
    return f"the rates are about {ratio:,.3g} times deaths over exposure. {advice}"


def units_near(ratio: float) -> list[Remedy]:
    return [{"rates_per": unit} for unit in _UNITS if is_same_scale(ratio / unit)]
