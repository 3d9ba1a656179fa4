"""Checks of the rows that describe the same person, who must be counted once at any time."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from mortality.arrays import Bools, Floats, Ints
from mortality.messages.advice import option
from mortality.messages.finding import Finding
from mortality.reading.tables.numbers import matches
from mortality.records.table import counted_lines
from mortality.valuation.inputs.columns import Column
from mortality.valuation.inputs.member_table import MemberTable

_NO_IDENTIFIER = r"(?i)|-|n/?a|null|nan"


def check_persons(
    table: MemberTable, entry: Floats, exit: Floats, died: Bools, fixed: Mapping[str, Floats]
) -> Bools:
    """Refuse a person's spells if they contradict each other. Returns whether each row's person dies in any spell.

    `fixed` holds, by role, the values that all the spells of a person must share.
    """
    has_death = died.copy()
    is_identified = np.zeros(died.size, bool)
    for column in table.identifiers:
        person, is_known = _persons(table, column)
        is_identified |= is_known
        repeated = np.flatnonzero(is_known & (np.bincount(person)[person] > 1))
        ordered = repeated[np.lexsort([each[repeated] for each in (died, exit, entry, person)])]
        follows = person[ordered[1:]] == person[ordered[:-1]]
        earlier, later = ordered[:-1][follows], ordered[1:][follows]
        faults = {
            **{f"has another {role} than": each[later] != each[earlier] for role, each in fixed.items()},
            "overlaps": entry[later] < exit[earlier],
            "comes after the death in": died[earlier],
        }
        for fault, wrong in faults.items():
            _refuse_pairs(table, column, earlier[wrong], later[wrong], fault)
        has_death |= is_known & (np.bincount(person, died)[person] > 0)
    _warn_of_identical_rows(table, np.flatnonzero(~is_identified))
    return has_death


def _persons(table: MemberTable, column: Column) -> tuple[Ints, Bools]:
    """A number for each row's identifier, and whether the row has one."""
    cells = table.grid.column(column.index, table.rows)
    # A hash table of millions of identifiers is larger than the file, so each last character gets its own.
    endings = pc.utf8_slice_codeunits(cells, -1).dictionary_encode().indices.to_numpy()
    person = np.empty(len(cells), np.int32)
    count = 0
    for ending in range(endings.max() + 1):
        chosen = np.flatnonzero(endings == ending)
        encoded = cells.take(chosen).dictionary_encode()
        person[chosen] = count + encoded.indices.to_numpy()
        count += len(encoded.dictionary)
    return person, ~matches(cells, _NO_IDENTIFIER)


def _refuse_pairs(table: MemberTable, column: Column, earlier: Ints, later: Ints, fault: str) -> None:
    if not later.size:
        return
    wrong = np.zeros(table.rows.size, bool)
    wrong[later] = True
    other_line = table.grid.lines[table.rows[earlier[later.argmin()]]]
    advice = (
        "Correct them. A person with several benefits at once needs one row, with the sum of the amounts."
    )
    if "id" not in table.columns:
        advice += f" If the column does not identify a person, give {option(ignore=[column.name])}."
    table.refuse(
        wrong, f"the spell {fault} that on line {other_line}, which has the same {column.name!r}", advice
    )


def _warn_of_identical_rows(table: MemberTable, candidates: Ints) -> None:
    """Without an identifier, a repeated row cannot be told from two people with the same dates."""
    grid = table.grid
    key = np.zeros(candidates.size, int)
    for j in range(grid.lengths[table.rows].max()):
        if not candidates.size:
            return
        encoded = grid.column(j, table.rows[candidates]).dictionary_encode()
        key, _ = pd.factorize(key * len(encoded.dictionary) + encoded.indices.to_numpy())
        is_shared = np.bincount(key)[key] > 1
        candidates, key = candidates[is_shared], key[is_shared]
    repeats = np.zeros(table.rows.size, bool)
    repeats[candidates] = pd.Index(key).duplicated()
    if repeats.any():
        text = (
            "Some rows are identical to earlier ones, and each is counted as another person. Remove them if they are "
            f"duplicates. A column that identifies people settles it: {option(columns={'id': 'NAME'})}."
        )
        table.findings.append(Finding.warning("repeated_records", text, detail=counted_lines(table, repeats)))
