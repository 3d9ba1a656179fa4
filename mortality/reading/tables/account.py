"""The account of a table's columns: which was taken for what, and which were passed over."""

from collections import defaultdict
from collections.abc import Sequence

from mortality.errors import InputError
from mortality.messages.lists import listed
from mortality.reading.blocks import Block, flag
from mortality.reading.tables.context import Table


class Account:
    """`checked` gathers the columns that gave nothing themselves, and were found to agree with the rates."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self.rows_passed_over: list[str] = []
        self.checked: list[str] = []
        self.rows_read: list[str] = []

    def no_quantity(self, row: int) -> InputError:
        return self.table.layout.grid.error(
            row,
            f"none of {listed(self.rows_passed_over, 12)} is known as deaths, exposure or a rate. Say which is, as "
            f"in {flag('label', f'quantity:{self.rows_passed_over[0]}=deaths')}, or likewise exposure, rate, qx or lx.",
        )

    def close(self, blocks: Sequence[Block], notes: list[str]) -> str:
        table, header, name = self.table, self.table.header, self.table.layout.grid.name
        taken = defaultdict(
            list, {role: [header.names[j] or f"column {j + 1}"] for role, j in header.keys.items()}
        )
        for role in ("sex", "age", "year"):
            if role not in taken and header.has(role):
                taken[role] = ["the headings"]
        if table.year_from:
            taken["year"] = [table.year_from]
            if table.year_from != "--data-year":
                notes.append(f"{name}: the year is taken from {table.year_from} (see --data-year).")
        for block in blocks:
            taken[block.quantity].append(block.column or "the numbers")
        # Of a matrix, a block names only the first column.
        alike = {
            m.quantity for j, m in header.values.items() if header.names[j] in {b.column for b in blocks}
        }
        if self.checked:
            taken["checked against"] = self.checked
        used = {"", *(column for columns in taken.values() for column in columns)}
        stated = [
            header.names[j]
            for j, m in header.values.items()
            if m.quantity not in {None, *alike} and "quantity" not in header.keys
        ]
        passed = [*(header.names[j] for j in header.unused), *self._by_place(used), *stated]
        passed += [*self.rows_read, *self.rows_passed_over]
        if passed := [" ".join(each.split()) for each in dict.fromkeys(passed) if each not in used]:
            notes.append(f"{name}: columns not used: {', '.join(passed)}.")
        return f"{name}: " + "; ".join(
            f"{role} = {', '.join(dict.fromkeys(each))}" for role, each in taken.items()
        )

    def _by_place(self, used: set[str]) -> list[str]:
        """The columns passed over that have no heading, or that of a column of numbers which is read."""
        header, grid = self.table.header, self.table.layout.grid
        keys = {header.names[j] for j in header.keys.values()} - {""}
        spare = (j for j in range(len(header.names)) if j not in {*header.keys.values(), *header.values})
        return [f"column {j + 1}" for j in spare if header.names[j] in used - keys and header.sample(grid, j)]
