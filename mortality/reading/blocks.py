"""The block, the reader's intermediate form: labelled numbers with the table and lines that they came from."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from mortality.arrays import Bools, Floats, Ints
from mortality.reading.errors import TableError
from mortality.reading.places import Database


@dataclass(frozen=True, eq=False)
class TableInfo:
    """The table that a block was read from.

    `hint` is the country that the file's name suggests. `overlooked` is the error on the unused columns of a table
    of exposures, for use if no other table gives the deaths. `periods` maps the middle year of each multi-year
    period to its first and last year. A table `from_records` was made by `experience`, so its units are certain. If
    it also `has_everyone`, nobody was observed outside its ages.
    """

    name: str
    database: Database | None = None
    modified: str = ""
    place: str = ""
    hint: str = ""
    sheet: str = ""
    overlooked: TableError | None = None
    periods: Mapping[int, tuple[int, int]] = field(default_factory=dict)
    projected_from: int | None = None
    from_records: bool = False
    has_everyone: bool = False


@dataclass(frozen=True, eq=False)
class Block:
    """One quantity for one population, from one table. The country is empty if the table names none.

    The arrays have an entry for each number. `age` and `width` give its age group, and `line` its line in the file.
    `side` is +1 or -1 for a population counted after or before a change of territory, and otherwise 0.
    `column` is the heading or label that gave the quantity.
    """

    table: TableInfo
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
        return f"{self.table.name}, line {self.line[i]}" if self.line[i] else self.table.name

    def error(self, i: int, problem: str) -> TableError:
        return TableError(self.table.name, problem, int(self.line[i]))
