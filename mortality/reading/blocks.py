"""What every reader hands on: labelled numbers that remember where they came from."""

import shlex
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from mortality.arrays import Bools, Floats, Ints
from mortality.errors import InputError
from mortality.reading.places import Database


@dataclass(frozen=True, eq=False)
class Origin:
    """One table. `hint` is the country that its file's name suggests; `unused` are columns left aside.

    `periods` has the first and last year of each period of several years, by its middle year.
    """

    name: str
    database: Database | None = None
    modified: str = ""
    place: str = ""
    hint: str = ""
    sheet: str = ""
    unused: tuple[str, ...] = ()
    periods: Mapping[int, tuple[int, int]] = field(default_factory=dict)
    projected_from: int | None = None


@dataclass(frozen=True, eq=False)
class Block:
    """One quantity for one population, from one table. The country is empty if the table names none.

    `side` is +1 or -1 for a population counted after or before a change of territory, and otherwise 0.
    `column` is the heading or label that gave the quantity.
    """

    origin: Origin
    country: str
    sex: str
    quantity: str
    year: Ints
    side: Ints
    age: Ints
    width: Floats
    value: Floats
    line: Ints
    column: str = ""

    def take(self, keep: Bools | Ints) -> "Block":
        arrays = ("year", "side", "age", "width", "value", "line")
        return replace(self, **{name: getattr(self, name)[keep] for name in arrays})

    def where(self, i: int) -> str:
        return f"{self.origin.name}, line {self.line[i]}" if self.line[i] else self.origin.name

    def error(self, i: int, problem: str) -> InputError:
        return InputError(f"{self.where(i)}: {problem}")


def flag(name: str, value: object) -> str:
    """Advice that can be pasted into a command."""
    return f"--{name} {shlex.quote(str(value))}"
