"""The records as columns with known roles. They are personal data: an error gives a line, and never a row.

A column's role is what it is used for, such as "entry". A grid is a sheet or a file as rows of text cells.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pyarrow.compute as pc

from mortality.arrays import Bools
from mortality.errors import InputError, unknown
from mortality.messages.advice import option
from mortality.messages.finding import Finding
from mortality.messages.lists import listed
from mortality.reading.formats.grid import SHEET, Grid
from mortality.reading.labels import fold, is_total
from mortality.reading.tables.numbers import matches
from mortality.records.roles import ROLES, STAND_INS, fits, stated_role
from mortality.valuation.inputs.book_titles import headed_columns
from mortality.valuation.inputs.columns import Column, chosen_columns, require_fitting_units
from mortality.valuation.inputs.headings import parse_heading
from mortality.valuation.inputs.member_table import MemberTable
from mortality.valuation.inputs.options import InputOptions
from mortality.valuation.inputs.unused_columns import is_identifier, is_name

_MAX_COLUMNS_LISTED = 20
_FULL_DATE = r"\d{1,4}[-/. ]\w{1,9}[-/. ]\d{2,4}(?:[ T].*)?"
# The kind of a column is judged by this many of its first cells that are not empty.
_SAMPLE_CELLS = 1000


def record_table(grids: list[Grid], sheet: str | None, options: InputOptions, needs_sex: bool) -> MemberTable:
    grid, header = _find_records(grids, sheet, options)
    columns, rows = headed_columns(grid, header)
    options.require_ignored_among([column.name for column in columns])
    by_role = chosen_columns(columns, options)
    free = [each for each in columns if each not in by_role.values() and not options.ignores(each.name)]
    by_role |= _detected_roles(grid, header, free, by_role)
    free = [each for each in free if each not in by_role.values()]
    identifiers = (
        [by_role["id"]] if "id" in by_role else [each for each in free if is_identifier(each.heading)]
    )
    table = MemberTable(grid, rows, rows[:0], by_role, identifiers, [], options)
    if "died" in by_role and "date_of_death" not in by_role and _holds_dates(table, by_role["died"]):
        by_role["date_of_death"] = by_role.pop("died")
    unused = [each for each in free if each not in identifiers and not is_name(each.heading)]
    _require_roles(table, header, unused, needs_sex)
    for role, column in by_role.items():
        require_fitting_units(grid, role, column, fits)
    _set_totals_apart(table)
    if not table.rows.size:
        raise InputError(f"{grid.name} has no records.")
    _require_whole_rows(table, len(columns))
    _note_unused(table, grids, header, unused)
    return table


def mostly(table: MemberTable, column: Column, pattern: str) -> bool:
    """Whether most of the column's first cells that hold a digit match the pattern."""
    cells = table.grid.column(column.index, table.rows)
    filled = cells.filter(pc.not_equal(cells, ""))
    for first in range(0, len(filled), _SAMPLE_CELLS):
        sample = filled[first : first + _SAMPLE_CELLS]
        if (has_digit := matches(sample, r".*\d.*")).any():
            return bool(matches(sample, pattern)[has_digit].mean() > 0.5)
    return False


def counted_lines(table: MemberTable, chosen: Bools) -> str:
    """The detail of a finding on some rows."""
    return f"{np.count_nonzero(chosen):,} of {chosen.size:,} rows, on line {table.lines(chosen)}"


def _holds_dates(table: MemberTable, column: Column) -> bool:
    return mostly(table, column, _FULL_DATE)


def _find_records(grids: list[Grid], sheet: str | None, options: InputOptions) -> tuple[Grid, int]:
    """The grid that holds the records, and the row of its header."""
    if sheet is not None:
        sheets = [grid.sheet for grid in grids if grid.sheet]
        if sheet not in sheets:
            raise unknown("sheet", sheet, sheets)
        grids = [grid for grid in grids if grid.sheet == sheet]
    known = [[_known_headings(row, options) for row in grid.head] for grid in grids]
    most = max(map(max, known))
    # A list of members beside the records has a sex and a date of birth too, but a third role makes a rival.
    found = [(grid, counts) for grid, counts in zip(grids, known, strict=True) if max(counts) >= min(most, 3)]
    if len(found) > 1:
        names = listed([grid.sheet for grid, _ in found])
        raise InputError(
            f"Any of the sheets {names} could hold the records. Choose with {option(sheet=...)}."
        )
    grid, counts = found[0]
    if most:
        return grid, counts.index(max(counts))
    # The first of the widest rows is taken, so that the error on the missing roles lists its headings.
    header = int(grid.lengths[: len(counts)].argmax())
    if any(cell[:1].isdigit() for cell in grid.row(header)):
        raise InputError(
            f"{grid.name} has no header. Add one, such as sex, date_of_birth, entry, exit, died."
        )
    return grid, header


def _known_headings(row: list[str], options: InputOptions) -> int:
    """The number of different roles that a row would give as the header."""
    given = {fold(name) for name in options.columns.values()} & set(map(fold, row))
    stated = {stated_role(parse_heading(title)) for title in row if fold(title) not in given} - {None}
    # A status such as "died" or "left" in a row of data is not a heading.
    is_data = 2 * sum(cell[:1].isdigit() for cell in row) >= len(row)
    return len(given) + (0 if is_data else len(stated))


def _detected_roles(
    grid: Grid, header: int, free: Sequence[Column], chosen: dict[str, Column]
) -> dict[str, Column]:
    candidates: dict[str, list[Column]] = defaultdict(list)
    for column in free:
        if (role := stated_role(column.heading)) and role not in chosen:
            candidates[role].append(column)
    for stand_in, role in STAND_INS.items():
        if stand_in in candidates and role not in candidates and role not in chosen:
            candidates[role] = candidates.pop(stand_in)
    if "date_of_birth" in candidates or "date_of_birth" in chosen:
        candidates.pop("entry_age", None)
    detected = {}
    for role in filter(candidates.__contains__, ROLES):
        first, *others = candidates[role]
        if others:
            raise grid.error(
                header,
                f"both {first.name!r} and {others[0].name!r} could be the column for {role}. "
                f"Choose with {option(columns={role: 'NAME'})}.",
            )
        detected[role] = first
    return detected


def _require_roles(table: MemberTable, header: int, unused: Sequence[Column], needs_sex: bool) -> None:
    grid, present = table.grid, table.columns.keys()
    alternatives = [
        ("date_of_birth", "entry_age"),
        ("entry",),
        ("exit", "date_of_death"),
        ("died", "date_of_death"),
    ]
    missing = [roles[0] for roles in alternatives if not present & roles]
    if needs_sex and "sex" not in present:
        missing.insert(0, "sex")
    if missing:
        others = f"The other columns are {listed([each.name for each in unused], _MAX_COLUMNS_LISTED)}. "
        one_sex = f" For records of one sex, or of both together, give {option(sex=...)}."
        raise grid.error(
            header,
            f"the records have no column for {', nor for '.join(missing)}. {others if unused else ''}"
            f"Name the columns with {option(columns=dict.fromkeys(missing, 'NAME'))}. "
            f"The roles are {', '.join(ROLES)}.{one_sex if 'sex' in missing else ''}",
        )
    if "sex" in present and not needs_sex:
        raise InputError(
            f"{option(sex=...)} is for records without a sex, and {grid.name} has {table.columns['sex'].name!r}."
        )
    if "exit" not in present and (dated := [each.name for each in unused if _holds_dates(table, each)]):
        raise grid.error(
            header,
            f"there is no column for exit, and {dated[0]!r} holds dates. If they end the observation, give "
            f"{option(columns={'exit': dated[0]})}. If only death does, give {option(ignore=dated)}.",
        )


def _set_totals_apart(table: MemberTable) -> None:
    """A row of totals has no entry, and starts with a label that says so."""
    is_sum = ~matches(table.cells("entry"), r".*\d.*")
    suspects = table.rows[is_sum]
    first_cells = table.grid.column(0, suspects).dictionary_encode()
    labelled = np.array([is_total(text) for text in first_cells.dictionary.to_pylist()], bool)
    # In records of both sexes together, "total" may be a person's sex.
    born = table.grid.column(table.columns.get("date_of_birth", table.columns["entry"]).index, suspects)
    is_sum[is_sum] = labelled[first_cells.indices.to_numpy()] & ~matches(born, r".*\d.*")
    if is_sum.any():
        detail = f"line {table.lines(is_sum)}"
        table.findings.append(Finding.note("totals_row", "A row of totals is not a record.", detail=detail))
        table.rows = table.rows[~is_sum]


def _require_whole_rows(table: MemberTable, width: int) -> None:
    grid = table.grid
    lengths = grid.lengths[table.rows]
    if grid.form != SHEET:
        needed = max(column.index for column in table.columns.values()) + 1
        table.refuse(lengths < needed, "the row has fewer cells than the header")
    spills = np.zeros(table.rows.size, bool)
    for j in range(width, lengths.max()):
        spills |= ~matches(grid.column(j, table.rows), "")
    table.refuse(spills, "the row has more cells than the header, perhaps from a comma in a number or a name")


def _note_unused(table: MemberTable, grids: list[Grid], header: int, unused: Sequence[Column]) -> None:
    grid = table.grid
    titles = [each.name for each in unused if grid.row(header)[each.index]]
    parts = {
        "columns": listed(titles, _MAX_COLUMNS_LISTED),
        "sheets": listed([other.sheet for other in grids if other is not grid]),
        "lines": f"those above line {grid.lines[header]}" if header else "",
    }
    for kind, detail in parts.items():
        if detail:
            text = f"These {kind} of the records are not used."
            table.findings.append(Finding.note("unused_record_parts", text, detail=detail))
    if not grid.ended:
        text = "The last line has no line break, so the file may be cut off."
        table.findings.append(Finding.note("unterminated_file", text, source=grid.name))
