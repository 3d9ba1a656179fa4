"""Checks on the unit of rates."""

from collections.abc import Sequence

import numpy as np

from mortality.arrays import Floats, Ints
from mortality.errors import InputError
from mortality.reading.blocks import Block

_SAY_UNIT = "Give their unit, as in --rates-per 1000 or --rates-per 100000."


def refuse_above_one(block: Block) -> None:
    if (over := block.value > 1).any():
        i = int(over.argmax())
        raise block.error(
            i, f"q is {block.value[i]:g}, above 1, so the values look like per 1,000. {_SAY_UNIT}"
        )


def refuse_wrong_unit(blocks: Sequence[Block]) -> None:
    """Refuse one table's rates if they are too high to be per person-year."""
    age, value = (np.concatenate([getattr(block, name) for block in blocks]) for name in ("age", "value"))
    young, old = (value[np.isfinite(value) & side] for side in (age < 90, age >= 90))
    # Per 1,000, the rates of the young are mostly below 1, but far above any rate per person.
    youth = np.isfinite(value) & (age >= 1) & (age < 40)
    if np.unique(age[youth]).size >= 10 and 0.2 < np.median(value[youth]) <= 1:
        raise InputError(
            f"{blocks[0].origin.name}: the typical rate before age 40 is {np.median(value[youth]):.3g}, "
            f"which looks like a rate per 1,000. {_SAY_UNIT}"
        )
    # Small populations have a few rates above 1 at any age, so only a large share is telling.
    if (young > 1).mean() > 0.1 if young.size else old.size and np.median(old) > 6:
        limit = 90 if young.size else np.inf
        block = next(block for block in blocks if ((block.value > 1) & (block.age < limit)).any())
        i = int(((block.value > 1) & (block.age < limit)).argmax())
        raise block.error(
            i,
            f"the rate at age {block.age[i]} is {block.value[i]:g}, and many others exceed 1, so they look "
            f"like rates per 1,000 or per 100,000. {_SAY_UNIT}",
        )


def check_against_counts(who: str, files: str, ages: Ints, cells: dict[str, Floats]) -> str | None:
    """Refuse counts that cannot be, or rates on another scale than the counts. Returns a lesser doubt."""
    deaths, exposure, rate = cells["deaths"], cells["exposure"], cells["rate"]
    counted = (deaths >= 0) & (exposure > 0)
    young = counted & (ages < 90)[:, None]
    if (deaths > exposure)[young].sum() > max(young.sum() / 2, 2):
        raise InputError(
            f"{files}: for {who}, deaths exceed the exposure in most cells. The columns may be "
            "swapped, or the "
            "exposure may be in thousands; if so, name its column 'exposure (thousands)'."
        )
    all_three = counted & (deaths > 0) & (rate > 0)
    if not all_three.any():
        return None
    ratio = rate[all_three] * exposure[all_three] / deaths[all_three]
    if (np.abs(ratio - 1) < 0.05).mean() > 0.5:
        return None
    typical = float(np.median(ratio))
    if not 0.5 < typical < 2:
        raise InputError(
            f"{files}: for {who}, the rates are about {typical:,.3g} times deaths over exposure. "
            f"If they are per 1,000 or the like: {_SAY_UNIT} Otherwise the files do not belong together."
        )
    return "The given rates mostly differ from deaths over exposure by over 5%, and are kept as given"
