"""Where a table says a thing twice, the parts must agree. Then only the most direct one is kept."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mortality.arrays import Bools, Floats, Ints
from mortality.errors import InputError
from mortality.reading import limits
from mortality.reading.blocks import Block, flag
from mortality.reading.labels import age_label
from mortality.reading.result.plausible import other_scale
from mortality.reading.result.stationary import RADIX
from mortality.reading.vocabulary import LIFE_TABLE_PARTS, RATES, family

# What two parts may differ by, beyond their rounding. An infant's q often has births below it, and its m lives.
TOLERANCE, INFANT_TOLERANCE, EXPECTANCY_YEARS = 0.05, 0.25, 0.05

Bounds = tuple[Floats, Floats]


@dataclass(frozen=True)
class Part:
    block: Block

    @cached_property
    def rounding(self) -> Floats:
        return _rounding(self.block.value)

    def _find(self, cells: Block, following: bool) -> tuple[Ints, Bools]:
        """Counts and rates belong to a group, but survivors and expectancy to an exact age."""
        age = np.minimum(cells.age + cells.width, 255).astype(np.int64) if following else cells.age
        exact = self.block.quantity in ("lx", "ex")
        own, wanted = _keys(self.block, self.block.age, exact), _keys(cells, age, exact)
        if np.array_equal(own, wanted):
            return np.arange(own.size), np.ones(own.size, bool)
        order = np.argsort(own, kind="stable")
        index = order[np.minimum(np.searchsorted(own, wanted, sorter=order), own.size - 1)]
        return index, own[index] == wanted

    def at(self, cells: Block, *, following: bool = False) -> Floats:
        """Its value at each of the cells, or at the age that follows them."""
        index, found = self._find(cells, following)
        return np.where(found, self.block.value[index], np.nan)

    def beside(self, cells: Block, *, following: bool = False) -> Bounds:
        """Likewise, the lowest and highest that it could have been before rounding."""
        index, found = self._find(cells, following)
        value, half = np.where(found, self.block.value[index], np.nan), self.rounding[index] / 2
        return np.maximum(value - half, 0), value + half


def reconciled(blocks: Sequence[Block], checked: list[str], notes: list[str]) -> list[Block]:
    """One table's blocks, with a rate or a q and true counts, but no other part of a life table."""
    quantities = {block.quantity for block in blocks}
    if len(quantities) == 1 and not quantities & {*LIFE_TABLE_PARTS}:
        return list(blocks)
    populations = defaultdict(list)
    for block in blocks:
        if block.value.size:
            populations[block.country, block.sex].append(block)
    kept = [block for members in populations.values() for block in _population(members, checked, notes)]
    if not kept:
        raise InputError(f"{blocks[0].origin.name} holds no deaths, exposures, rates or survivors.")
    return kept


def _population(blocks: list[Block], checked: list[str], notes: list[str]) -> list[Block]:
    parts = {block.quantity: Part(block) for block in blocks}
    if "lx" in parts and parts.keys() & {*RATES, "exposure"} and _rises(parts["lx"]).mean() > 0.2:
        del parts["lx"]  # lives or spouses, and no life table
    if "lx" in parts:
        _unmask(parts, notes)
    elif parts.keys() >= {"qx", "deaths"} and not any(family(name) == "exposure" for name in parts):
        q = parts["qx"].block
        if q.age[0] == 0 and abs(parts["deaths"].at(q)[0] - RADIX * q.value[0]) <= 1:
            _set_aside(parts, "deaths", notes)
    if "qx" in parts and "exposure" in parts and "ex" not in parts and _is_expectancy(parts["exposure"]):
        with np.errstate(divide="ignore", invalid="ignore"):
            wrong = _faults(parts["qx"], {"ex": parts["exposure"]}, None)["ex"]
        if wrong.size >= 10 and wrong.mean() < 0.1:  # Ex beside Qx
            parts["ex"] = parts.pop("exposure")
    if "ex" in parts and not _is_expectancy(parts["ex"]):
        del parts["ex"]
    if "exposure" in parts:
        parts = {name: part for name, part in parts.items() if not name.startswith("population")}
    lives = next((part for name, part in parts.items() if name in ("exposure", "population")), None)
    counted = "deaths" in parts and lives is not None
    source = next((name for name in (("rate",) if counted else (*RATES, "lx")) if name in parts), None)
    if source == "lx" and "deaths" in parts:  # they would give another q, unless both are a life table's
        parts["dx"] = parts.pop("deaths")
    if source:
        with np.errstate(divide="ignore", invalid="ignore"):
            faults = _faults(parts[source], parts, lives)
        _refuse(
            parts[source], {parts[name].block.column or name: wrong for name, wrong in faults.items()}, parts
        )
        checked += [parts[name].block.column for name in faults if name != "deaths"]
    kept = [b for b in blocks if b.quantity in parts and family(b.quantity) in ("deaths", "exposure")]
    rates = [_q_of_survivors(parts, notes)] if source == "lx" else [b for b in blocks if b.quantity == source]
    if source != "rate" and "ex" in parts:
        rates = [part for q in rates for part in _with_open_rate(q, parts["ex"])]
    return kept + rates


def _with_open_rate(q: Block, expectancy: Part) -> list[Block]:
    """The q of 1 at a table's end gives no rate. Its life expectancy does, and shows if the group is open."""
    years = expectancy.at(q)
    last = (
        (q.age == q.age.max())
        & (years > 0)
        & (np.isinf(q.width) | ((q.value == 1) & (years > 0.6 * q.width)))
    )
    if not last.any():
        return [q]
    ends = replace(
        q.take(last),
        quantity="rate",
        value=1 / years[last],
        width=np.full(last.sum(), np.inf),
        column=expectancy.block.column,
    )
    return [q.take(q.age < q.age.max()), ends]


def _rises(part: Part) -> Bools:
    return part.at(part.block, following=True) > part.block.value


def _is_expectancy(part: Part) -> bool:
    """And not exposures, nor one figure repeated for each year's ages."""
    values = part.block.value
    return (
        not (values > limits.LAST_AGE).any()
        and not (part.at(part.block, following=True) == values).mean() > 0.5
    )


def _unmask(parts: dict[str, Part], notes: list[str]) -> None:
    """Beside survivors, "deaths" and "person-years" are the life table's own if the survivors give them."""
    for name in [name for name in parts if family(name) in ("deaths", "exposure")]:
        cells = parts[name].block
        here, after = parts["lx"].beside(cells), parts["lx"].beside(cells, following=True)
        if name == "deaths":
            implied = here[0] - after[1], here[1] - after[0]
        else:
            implied = after[0] * cells.width, here[1] * cells.width
        compared = np.isfinite(implied[0] + implied[1] + cells.value)
        # With no two ages in a row, nothing shows them to be counts.
        if _apart(parts[name].beside(cells), implied, 1e-4).sum() < max(compared.sum(), 1) / 2:
            _set_aside(parts, name, notes)


def _set_aside(parts: dict[str, Part], name: str, notes: list[str]) -> None:
    part = parts.pop(name)
    notes.append(
        f"{part.block.origin.name}: {part.block.column} belongs to the life table, and counts no people."
    )
    if name == "deaths":
        parts["dx"] = part


def _faults(source: Part, parts: dict[str, Part], lives: Part | None) -> dict[str, Bools]:
    """For each other part that can be compared, the cells of the source at which it disagrees."""
    cells, faults = source.block, {}
    width = np.where(np.isfinite(cells.width), cells.width, np.nan)
    if "lx" in parts:
        here, after = parts["lx"].beside(cells), parts["lx"].beside(cells, following=True)
        of_survivors = np.where(here[0] > 0, 1 - after[1] / here[0], np.nan), 1 - after[0] / here[1]
        if "dx" in parts:
            faults["dx"] = _apart(
                parts["dx"].beside(cells), (here[0] - after[1], here[1] - after[0]), TOLERANCE
            )
    low, high = q = of_survivors if cells.quantity == "lx" else source.beside(cells)
    tolerance: float | Floats = TOLERANCE
    if cells.quantity == "rate":
        if lives and "deaths" in parts:
            deaths, exposure = parts["deaths"].beside(cells), lives.beside(cells)
            implied = (deaths[0] - 0.5) / exposure[1], (deaths[1] + 0.5) / exposure[0]
            faults["deaths"] = _apart(q, implied, TOLERANCE)
        # Those who die live somewhere between none and all of the group.
        q = width * low / (1 + width * low), np.minimum(width * high, 1)
        tolerance = np.where(cells.age == 0, INFANT_TOLERANCE, TOLERANCE)
        if "qx" in parts:
            given = parts["qx"].beside(cells)
            faults["qx"] = _apart(given, q, tolerance) & (given[1] < 1)  # a table may close at any rate
    if "lx" in parts and cells.quantity != "lx":
        faults["lx"] = _apart(of_survivors, q, tolerance)
    if "ex" in parts:
        low, high = parts["ex"].beside(cells, following=True)
        most, least = np.minimum(q[1] * (1 + tolerance), 1), np.maximum(q[0] * (1 - tolerance), 0)
        implied = (1 - most) * (width + low) - EXPECTANCY_YEARS, width + (1 - least) * high + EXPECTANCY_YEARS
        faults["ex"] = _apart(parts["ex"].beside(cells), implied, 0)
    return faults


def _apart(first: Bounds, second: Bounds, tolerance: float | Floats) -> Bools:
    return (first[0] > second[1] * (1 + tolerance)) | (second[0] > first[1] * (1 + tolerance))


def _refuse(source: Part, faults: dict[str, Bools], parts: dict[str, Part]) -> None:
    if not (names := [name for name, wrong in faults.items() if wrong.any()]):
        return
    cells, wrong = source.block, np.logical_or.reduce(list(faults.values()))
    i, own = int(wrong.argmax()), cells.column or cells.quantity
    problem = (
        f"{own} disagrees with {' and '.join(names)} at age {age_label(cells.age[i], cells.width[i])} in "
        f"{cells.year[i]}" + (f", and in {wrong.sum() - 1:,} more cells. " if wrong.sum() > 1 else ". ")
    )
    lives = parts.get("exposure") or parts.get("population")
    if lives and "deaths" in parts and (parts["deaths"].block.column or "deaths") in names:
        counts = np.nansum(parts["deaths"].block.value), np.nansum(cells.value * lives.at(cells))
        if min(counts) > 0 and not 0.5 < counts[1] / counts[0] < 2:
            raise cells.error(i, other_scale(counts[1] / counts[0]))
        raise cells.error(
            i, problem + f"Correct it; or to use the counts, give {flag('label', f'quantity:{own}=skip')}."
        )
    advice = " ".join(flag("label", f"quantity:{name}=skip") for name in names)
    raise cells.error(i, problem + f"Correct the table; or to trust {own} alone, give {advice}.")


def _q_of_survivors(parts: dict[str, Part], notes: list[str]) -> Block:
    """The last age has no q, as nothing says how many outlive it."""
    cells = parts["lx"].block
    after = parts["lx"].at(cells, following=True)
    if (rising := _rises(parts["lx"])).any():
        i = int(rising.argmax())
        raise cells.error(
            i,
            f"{cells.column or 'lx'} rises after age {cells.age[i]}, so it is not a life table's survivors. If it "
            f"counts lives, give {flag('column', 'exposure=' + (cells.column or 'NAME'))}.",
        )
    notes.append(
        f"{cells.origin.name}: q comes from the survivors, whose rounding blurs it at the oldest ages."
    )
    q = 1 - after / np.where(cells.value > 0, cells.value, np.nan)
    return replace(cells, quantity="qx", value=q)


def _keys(cells: Block, age: Ints, exact: bool) -> Ints:
    width = 0 if exact else np.minimum(cells.width, 255).astype(np.int64)
    return (cells.year.astype(np.int64) * 256 + age) * 256 + width


def _rounding(values: Floats) -> Floats:
    """Each number's last digit, whether the column has fixed decimals or a fixed count of digits."""
    size = 10 ** np.floor(np.log10(np.where(values > 0, values, np.nan)))
    return np.fmax(_step(values), np.minimum(size * _step(values / size), 1))


def _step(values: Floats) -> float:
    """The largest power of ten, up to 1, that all are multiples of."""
    values = values[np.isfinite(values)]
    steps = (10.0**-k for k in range(12))
    return next(
        (s for s in steps if np.allclose(values / s, np.round(values / s), rtol=1e-12, atol=0)), 1e-12
    )
