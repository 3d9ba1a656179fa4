"""Try the remedies (sets of read options) that an error proposes, and offer only those that give sound data."""

import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from mortality.checks.data import check_data
from mortality.errors import InputError
from mortality.lifetables.table import life_table
from mortality.messages.advice import read_option
from mortality.reading import limits
from mortality.reading.errors import ANY_YEAR, ReadError, Remedy, joined
from mortality.reading.result.plausible import rises_like_mortality
from mortality.reading.vocabulary import KEYS, Meaning, column_meaning

_MAX_OFFERS = 6
_MAX_STEPS = 4
_STAND_IN_YEAR = 2000
# Men's rates are clearly higher if they are so at this share of the adult ages, and by this factor at the median.
_ADULT_AGES = slice(30, 79)
_MIN_ADULT_AGES = 6
_MIN_SHARE = 0.8
_MIN_RATIO = 1.15

Reader = Callable[[Remedy], xr.Dataset]


@dataclass(frozen=True)
class Offer:
    """A remedy that works. `expectancy` is a phrase, and is empty if the data gives no life table."""

    remedy: Remedy
    expectancy: str
    has_rates: bool

    def __str__(self) -> str:
        if self.expectancy:
            outcome = f"gives {self.expectancy}."
        elif self.has_rates:
            outcome = "gives rates at too few ages for a life expectancy."
        else:
            outcome = "gives counts alone, and so no life expectancy."
        if _names_sexes(self.remedy):
            outcome += " The code with the clearly higher adult death rates is taken as male."
        return f"  {read_option(**self.remedy)}\n    {outcome}"


def with_advice(error: ReadError, given: Remedy, read: Reader, seconds_a_read: float) -> InputError:
    """The error, followed by the remedies that work. `read` takes all the options, and tries no remedies itself."""
    offers: list[Offer] = []
    waiting = deque((_simplified(remedy, given), 1) for remedy in error.remedies)
    tried: list[Remedy] = [{}]
    deadline = time.monotonic() + limits.ADVICE_SECONDS - seconds_a_read
    while waiting and len(offers) < _MAX_OFFERS and len(tried) <= limits.ADVICE_READS:
        if time.monotonic() > deadline:
            break
        remedy, steps = waiting.popleft()
        if remedy in tried:
            continue
        tried.append(remedy)
        options = joined(given, remedy)
        try:
            panel = read(options | ({"year": _STAND_IN_YEAR} if options.get("year") == ANY_YEAR else {}))
        except InputError as further:
            if isinstance(further, ReadError) and steps < _MAX_STEPS:
                kept = [each for each in further.remedies if not _undoes(each, remedy)]
                following = (joined(remedy, _simplified(each, options)) for each in reversed(kept))
                waiting.extendleft((each, steps + 1) for each in following)
            continue
        if _is_sound(panel, remedy):
            offers.append(Offer(remedy, _life_expectancy(panel, remedy), bool(panel["rate"].notnull().any())))
    return InputError("\n".join([str(error), *_advice(offers, bool(waiting))]))


def _advice(offers: Sequence[Offer], unfinished: bool) -> Iterator[str]:
    offers = [offer for offer in offers if offer.expectancy] or offers
    if len(offers) == 1:
        yield "With these further options the data is read, and passes the checks. Use them if they are true of it:"
    elif offers:
        yield (
            "With each of these the data is read, and passes the checks. The numbers cannot tell which is meant, "
            "so choose by the source's description:"
        )
    yield from map(str, offers)
    if unfinished:
        yield "Not all the possible options were tried."


def _undoes(further: Remedy, remedy: Remedy) -> bool:
    """Whether the further remedy gives a column a second role, or skips a column that contradicts the first remedy."""
    taken = [*remedy.get("columns", {}).values()]
    if any(name in taken for name in further.get("columns", {}).values()):
        return True
    return _names_quantity(remedy) and "skip" in _labelled(further, "quantity")


def _simplified(remedy: Remedy, given: Remedy) -> Remedy:
    """A quantity needs no file's name if just one file lacks it."""
    by_file = remedy.get("quantity")
    if isinstance(by_file, dict) and len(by_file) == 1 and not given.get("quantity"):
        return remedy | {"quantity": next(iter(by_file.values()))}
    return remedy


def _is_sound(panel: xr.Dataset, remedy: Remedy) -> bool:
    """Whether the data passes the checks, and bears out what the remedy says of the quantities and the sexes."""
    if _names_sexes(remedy) and not _male_rates_are_higher(panel):
        return False
    if _names_quantity(remedy):
        # Rows that are chosen by the label "qx" do not hold central rates.
        stated = {
            (column_meaning(text) or Meaning()).quantity for text in remedy.get("where", {}).values()
        } - {None}
        if stated and not remedy.get("columns", {}).keys() <= {*stated, *KEYS}:
            return False
        rate = panel["rate"].transpose("age", ...).values.reshape(panel.sizes["age"], -1)
        ages = np.broadcast_to(panel["age"].values[:, None], rate.shape)
        if not np.isfinite(rate).any() or rises_like_mortality(ages, rate) is False:
            return False
    return not any(finding.severity == "error" for finding in check_data(panel))


def _labelled(remedy: Remedy, role: str) -> set[Any]:
    return set(remedy.get("labels", {}).get(role, {}).values())


def _names_sexes(remedy: Remedy) -> bool:
    return "male" in _labelled(remedy, "sex")


def _names_quantity(remedy: Remedy) -> bool:
    columns = remedy.get("columns", {}).keys() - {*KEYS}
    return bool(
        columns or remedy.keys() & {"quantity", "rates_per"} or _labelled(remedy, "quantity") - {"skip"}
    )


def _male_rates_are_higher(panel: xr.Dataset) -> bool:
    """Whether men's adult rates are clearly above women's, with any total between the two."""
    if not {"female", "male"} <= set(panel["sex"].values):
        return False
    rate = panel["rate"].sel(age=_ADULT_AGES)
    by_age = rate.where(rate.notnull().all("sex")).mean(["country", "year"]).dropna("age")
    female, male = (by_age.sel(sex=sex).values for sex in ("female", "male"))
    if female.size < _MIN_ADULT_AGES:
        return False
    higher = male > female
    if "total" in by_age["sex"]:
        total = by_age.sel(sex="total").values
        higher &= (female <= total) & (total <= male)
    return bool(higher.mean() >= _MIN_SHARE and (male > _MIN_RATIO * female).mean() > 0.5)


def _expectancies(rate: xr.DataArray) -> Iterator[str]:
    for sex in rate["sex"].values:
        try:
            years = life_table(rate.sel(sex=sex))["ex"].values[0]
        except InputError:  # the rates stop too young, which the offer says
            continue
        if np.isfinite(years):
            yield f"{years:.1f} ({sex})"


def _life_expectancy(panel: xr.Dataset, remedy: Remedy) -> str:
    """The life expectancy of the first country that has rates, in its last year."""
    rate = panel["rate"].dropna("country", how="all")
    if not rate.size:
        return ""
    rate = rate.isel(country=0).dropna("year", how="all").isel(year=-1).dropna("sex", how="all")
    age = int(rate.dropna("age", how="all")["age"][0])
    figures = ", ".join(_expectancies(rate.sel(age=slice(age, None))))
    where = f" for {rate['country'].item()}" if panel.sizes["country"] > 1 else ""
    when = "" if remedy.get("year") == ANY_YEAR else f" in {rate['year'].item()}"
    return f"a life expectancy at age {age}{where}{when} of {figures}" if figures else ""
