"""The record of how a table's columns were used, for the user to check.

A column's role is what it labels (such as the age) or the quantity that it gives (such as deaths). A block holds one
quantity for one population.
"""

from collections import defaultdict
from collections.abc import Sequence

from mortality.errors import InputError
from mortality.messages.advice import in_shell, read_option
from mortality.messages.finding import Finding
from mortality.messages.lists import listed
from mortality.reading.blocks import Block
from mortality.reading.tables.context import InputTable, YearSource
from mortality.reading.vocabulary import RATES


class ColumnUsage:
    """The use of one table's columns.

    `checked` are the columns that were only compared with the rates, and agreed. Where a column names each row's
    quantity, `rows_read` are its known labels and `rows_skipped` the others.
    """

    def __init__(self, table: InputTable) -> None:
        self.table = table
        self.rows_skipped: list[str] = []
        self.checked: list[str] = []
        self.rows_read: list[str] = []

    def no_quantity(self, row: int) -> InputError:
        advice = read_option(labels={"quantity": {"TEXT": "QUANTITY"}})
        return self.table.layout.grid.error(
            row,
            f"none of {listed(self.rows_skipped, 12)} is known as deaths, exposure or a rate. Say which is, with "
            f"{advice}.",
        ).proposing(*({"labels": {"quantity": {text: each}}} for text in self.rows_skipped for each in RATES))

    def describe(self, blocks: Sequence[Block], findings: list[Finding]) -> str:
        """The columns by role, as in "age = Age; deaths = claims". Unused columns and an assumed year are findings."""
        name = self.table.layout.grid.name
        roles = self._roles(blocks)
        if self.table.year_source not in (None, YearSource.OPTION):
            text = (
                f"The table has no years, so its year is assumed. To set it, give {read_option(year='YEAR')}."
            )
            findings.append(
                Finding.note("assumed_year", text, source=name, detail=f"from {self.table.year_source}")
            )
        if unused := self._unused(
            blocks, {"", *(column for columns in roles.values() for column in columns)}
        ):
            text = "Some columns are not used."
            findings.append(Finding.note("unused_columns", text, source=name, detail=", ".join(unused)))
        return "; ".join(f"{role} = {', '.join(dict.fromkeys(columns))}" for role, columns in roles.items())

    def _roles(self, blocks: Sequence[Block]) -> dict[str, list[str]]:
        header = self.table.header
        roles = defaultdict(list)
        for role, j in header.keys.items():
            roles[role] = [header.names[j] or f"column {j + 1}"]
        for role in ("sex", "age", "year"):
            if role not in roles and header.has(role):
                roles[role] = ["the headings"]
        if self.table.year_source is YearSource.OPTION and in_shell():
            roles["year"] = [read_option(year=...)]
        elif self.table.year_source:
            roles["year"] = [self.table.year_source]
        for block in blocks:
            roles[block.quantity].append(block.column or "the numbers")
        if self.checked:
            roles["checked against"] = self.checked
        return roles

    def _unused(self, blocks: Sequence[Block], used: set[str]) -> list[str]:
        header = self.table.header
        # A block from a matrix names only its first column, so the other columns of that quantity count as used.
        first_columns = {block.column for block in blocks}
        read = {meaning.quantity for j, meaning in header.values.items() if header.names[j] in first_columns}
        names = [*(header.names[j] for j in header.unused), *self._unused_by_position(used)]
        if "quantity" not in header.keys:
            names += [header.names[j] for j, m in header.values.items() if m.quantity not in {None, *read}]
        names += [*self.rows_read, *self.rows_skipped]
        return [name for name in dict.fromkeys(names) if name not in used]

    def _unused_by_position(self, used: set[str]) -> list[str]:
        """The unused columns that only a position identifies: their heading is empty, or shared with a used column."""
        header = self.table.header
        grid = self.table.layout.grid
        keys = {header.names[j] for j in header.keys.values()} - {""}
        spare = (j for j in range(len(header.names)) if j not in {*header.keys.values(), *header.values})
        return [f"column {j + 1}" for j in spare if header.names[j] in used - keys and header.sample(grid, j)]
