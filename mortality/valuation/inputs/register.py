"""A book's rows as the user listed them: their lines and identifiers, and their groups for subtotals."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from mortality.arrays import Bools, Ints
from mortality.errors import InputError
from mortality.messages.advice import option
from mortality.panel.dataset import SEXES
from mortality.valuation.inputs.columns import Column
from mortality.valuation.inputs.member_table import MemberTable

_EMPTY = "(empty)"
# Beyond this many groups, subtotals are refused if most groups are one member.
_MAX_SMALL_GROUPS = 20


@dataclass(frozen=True)
class Register:
    """`rows` are all the members' rows in the grid. The table's own rows are those of them that are valued."""

    table: MemberTable
    rows: Ints

    @property
    def is_valued(self) -> Bools:
        return np.isin(self.rows, self.table.rows)

    @property
    def lines(self) -> Ints:
        return self.table.grid.lines[self.rows]

    @property
    def identifiers(self) -> np.ndarray | None:
        if not self.table.identifiers:
            return None
        return self.table.grid.column(self.table.identifiers[0].index, self.rows).to_numpy(
            zero_copy_only=False
        )

    def groups(self, sex: Ints, countries: Sequence[str] | None, country: Ints) -> pd.Categorical:
        """The group of each valued member. Sexes and a run's populations have their standard names."""
        table = self.table
        standard = {table.columns["sex"].index: np.array(SEXES, object)[sex]}
        if countries is not None and "population" in table.columns:
            standard[table.columns["population"].index] = np.array(countries, object)[country]
        labels = [
            standard[each.index] if each.index in standard else self._texts(each) for each in table.groups
        ]
        groups = pd.Categorical(reduce(lambda first, second: first + " / " + second, labels))
        sizes = np.bincount(groups.codes)
        if sizes.size > _MAX_SMALL_GROUPS and (sizes == 1).mean() > 0.5:
            raise InputError(
                f"{option(by=[each.name for each in table.groups])} gives {sizes.size:,} groups, and most are one "
                f"member, whose value is personal data. Choose a wider grouping, or give {option(per_member=True)}."
            )
        return groups.reorder_categories(_in_order(groups.categories))

    def _texts(self, column: Column) -> np.ndarray:
        cells = self.table.grid.column(column.index, self.table.rows)
        # A workbook's numbers have an exponent of 0 in the grid.
        texts = pc.replace_substring_regex(cells, r"^(-?\d+\.\d+)e0$", r"\1").to_numpy(zero_copy_only=False)
        return np.where(texts == "", _EMPTY, texts)


def _in_order(labels: Sequence[str]) -> list[str]:
    """Numbers in their order, and then the other labels in theirs."""
    numbers = pd.to_numeric(pd.Series(labels), errors="coerce")
    return [labels[i] for i in np.argsort(numbers.to_numpy(float), kind="stable")]
