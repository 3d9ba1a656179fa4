"""The rows under a header: separate the data from totals and footnotes, and read its labels.

A column of labels has a role (country, sex, age, year or quantity), and `header.keys` gives the column of each.
`header.values` are the columns of numbers.
"""

import re
from dataclasses import dataclass
from itertools import permutations

import numpy as np

from mortality.arrays import Bools, Ints
from mortality.errors import unknown
from mortality.messages.advice import read_option
from mortality.messages.finding import Finding
from mortality.reading.errors import ErrorCollector, NoTable, TableError
from mortality.reading.formats.grid import Grid
from mortality.reading.labels import (
    fold,
    is_total,
    is_unknown,
    label_problem,
    parse_age,
    parse_sex,
    parse_year,
    part_of_year,
    words,
)
from mortality.reading.tables.columns import Labels, read_labels
from mortality.reading.tables.header import Header
from mortality.reading.tables.lengths import check_lengths
from mortality.reading.tables.numbers import matches
from mortality.reading.tables.table_options import MAX_LABELS, SKIP, TableOptions, named

_NO_ROWS = "the header has no rows of data under it. The file may be cut off."
_SEXES = ("male", "female", "total")
_MAX_FOOTNOTE_ROWS = 300
# Footnotes are looked for only if one of this many last rows has a cell of several words.
_LAST_ROWS = 20


@dataclass(frozen=True)
class Body:
    """The grid's rows of data, and their labels by role."""

    rows: Ints
    labels: dict[str, Labels]

    def take(self, keep: Bools | Ints) -> "Body":
        return Body(self.rows[keep], {role: column.take(keep) for role, column in self.labels.items()})


def read_body(
    grid: Grid, header: Header, options: TableOptions, collector: ErrorCollector, findings: list[Finding]
) -> Body:
    rows = np.arange(header.row + 1, len(grid))
    if not rows.size:
        raise grid.error(header.row, _NO_ROWS)
    rows = _above_footnotes(grid, header, rows)
    for name, values in options.where.items():
        for j in named(name, header.names)[:1]:
            rows = _where(grid, header, rows, j, values)
    labels = {role: read_labels(grid, j, rows, role, options) for role, j in header.keys.items()}
    if "age" in labels and _has_ages_in_months(header):
        labels["age"] = _in_years(labels["age"])
        text = "The numbers are converted from the unit that the table gives."
        findings.append(Finding.note("converted_unit", text, source=grid.name, detail="age in months"))
    valid = np.logical_and.reduce([np.ones(rows.size, bool), *(column.valid for column in labels.values())])
    if not valid.all():
        valid = _data_rows(grid, header, rows, labels, collector, findings)
    if "country" in labels:
        summed = valid & labels["country"].test(lambda text: fold(text) in ("total", "grand total", "all"))
        if summed.any() and (valid & ~summed).any():
            valid &= ~summed
            text = "The rows that total all countries are left out."
            findings.append(Finding.note("subtotal_rows", text, source=grid.name))
    if not valid.any():
        raise collector.errors.pop() if collector.errors else grid.error(header.row, _NO_ROWS)
    check_lengths(grid, header, rows[valid])
    return Body(rows, labels).take(valid)


def _rows_with_numbers(grid: Grid, header: Header, rows: Ints) -> Bools:
    """Which rows have a digit in a column of numbers."""
    columns = header.values or header.unused
    return np.logical_or.reduce(
        [np.zeros(rows.size, bool), *(matches(grid.column(j, rows), r".*\d.*") for j in columns)]
    )


def _above_footnotes(grid: Grid, header: Header, rows: Ints) -> Ints:
    """The rows above the footnotes, whose marks may look like ages.

    The footnotes start below the last figures, at the first sentence in a column of numbers.
    """
    last_rows = grid.rows(max(len(grid) - _LAST_ROWS, rows[0]), len(grid))
    if not any(" " in cell for row in last_rows for cell in row):
        return rows
    tail = rows[-_MAX_FOOTNOTE_ROWS:]
    figures = np.zeros(tail.size, bool)
    prose = np.zeros(tail.size, bool)
    for j in header.values:
        cells = grid.column(j, tail)
        figures |= matches(cells, r"[\d.,e %+-]*\d.?")
        prose |= matches(cells, r"(?s)[^\d\s]\S* \S+ .*")
    figures_follow = np.logical_or.accumulate(figures[::-1])[::-1]
    footnotes = prose & figures.any() & ~figures_follow
    return rows[rows < tail[footnotes.argmax()]] if footnotes.any() else rows


def _where(grid: Grid, header: Header, rows: Ints, j: int, values: list[str]) -> Ints:
    """The rows that have one of the values in column `j`, and the rows that may be section headings."""
    column = read_labels(grid, j, rows)
    has_numbers = _rows_with_numbers(grid, header, rows)
    if j < min(header.values, default=0) and "" not in values and not column.blank[0]:
        column.fill_down(np.ones(rows.size, bool))
    found = [column.texts[code] for code in column.among(has_numbers)]
    if absent := [value for value in values if value not in map(fold, found)]:
        error = unknown(
            f"{header.names[j]} (given with {read_option(where=...)})", absent[0], filter(None, found)
        )
        raise (NoTable if len(absent) == len(values) else TableError)(grid.name, str(error))
    return rows[column.test(lambda text: fold(text) in values) | (column.blank & ~has_numbers)]


def _data_rows(
    grid: Grid,
    header: Header,
    rows: Ints,
    labels: dict[str, Labels],
    collector: ErrorCollector,
    findings: list[Finding],
) -> Bools:
    """Which rows are data. Any other row must be a total, a heading or a footnote."""
    has_numbers = _rows_with_numbers(grid, header, rows)
    first = read_labels(grid, 0, rows)
    ignored = first.test(lambda text: text.startswith("#"))
    ignored &= ~np.logical_and.reduce([column.valid for column in labels.values()])
    repeated = [labels[role].equals(header.names[j]) for role, j in header.keys.items()]
    repeats_header = np.logical_and.reduce(repeated) & any(header.names[j] for j in header.keys.values())
    for i in np.flatnonzero(repeats_header):
        cells = dict(enumerate(grid.row(rows[i])))
        if any(fold(cells.get(j, "")) != fold(header.names[j]) for j in header.values):
            raise grid.error(
                rows[i], "a second table starts here. Give each table a file or a sheet of its own."
            )
        ignored[i] = True
    # The inner labels change from row to row. An outer one, such as the sex, may be given once for many rows.
    inner = [labels[role] for role in ("age", "year") if role in labels] or list(labels.values())
    lacks_inner_label = np.logical_or.reduce([column.blank for column in inner])
    total = np.logical_or.reduce([column.test(is_total) for column in inner])
    innermost = max(inner, key=lambda column: (~column.blank).sum())
    starts_with_total = first.test(is_total)
    has_total = np.logical_or.reduce(
        [starts_with_total, *(column.test(is_total) for column in labels.values())]
    )
    # Beside an age, the sex "Total" is a label, even if the year is given only once for its rows.
    total |= innermost.blank & has_numbers & has_total
    if 0 not in header.keys.values():
        total |= lacks_inner_label & starts_with_total
    for role in [role for role in ("sex", "year") if role not in labels]:
        ignored |= _section_headings(labels, role, first, ~has_numbers & ~ignored)
    for role, column in labels.items():
        if column is not innermost and column.fill_down(~ignored & ~(total & column.blank)):
            text = "An empty label is taken from the row above."
            findings.append(Finding.note("filled_labels", text, source=grid.name, detail=role))
    ignored |= np.logical_or.reduce([column.equals(SKIP) for column in labels.values()])
    valid = np.logical_and.reduce([column.valid for column in labels.values()]) & ~ignored & ~total
    unknown = np.zeros(rows.size, bool)
    for role in {"age", "sex", "year"} & set(labels):
        unknown |= labels[role].test(is_unknown) & (has_numbers | (role == "age"))
    end = _end_of_data(grid, rows, labels, valid, has_numbers, header)
    valid[end:] = False
    if count := (unknown & has_numbers & ~total).sum():
        text = "Rows of unknown age, sex or year are left out."
        detail = "1 row" if count == 1 else f"{count:,} rows"
        findings.append(Finding.note("unclassified_rows", text, source=grid.name, detail=detail))
    heading = (
        ~has_numbers & lacks_inner_label & np.logical_or.reduce([column.valid for column in labels.values()])
    )
    heading &= np.logical_and.reduce([column.valid | column.blank for column in labels.values()])
    heading[-1] = False
    wrong = ~(valid | ignored | total | unknown | heading)
    wrong[end:] = False
    if wrong[-1] and not grid.ended and grid.lengths[rows[-1]] < len(header.names):
        raise grid.error(rows[-1], "the last row is incomplete, so the file is cut off. Get it again.")
    for role, column in labels.items():
        if (wrong & ~column.valid).any():
            collector.add(_unknown_labels(grid, rows, role, column, wrong & ~column.valid))
    if "sex" in labels and wrong.any():
        # An unknown sex is kept as it is written, so that further errors are found.
        sex = labels["sex"]
        sex.meanings = [meaning or text for text, meaning in zip(sex.texts, sex.meanings, strict=True)]
        valid |= wrong & np.logical_and.reduce([column.valid for column in labels.values()])
    return valid


def _section_headings(labels: dict[str, Labels], role: str, first: Labels, empty: Bools) -> Bools:
    """Find the rows that hold only a sex, or only a year, and give that label to the rows below each."""
    parse = parse_sex if role == "sex" else parse_year
    headings = empty & first.test(parse) & first.test(lambda text: len(text) > 1)
    if headings.any() and headings[0]:
        latest = np.maximum.accumulate(np.where(headings, np.arange(headings.size), 0))
        labels[role] = Labels(first.codes[latest], first.texts, [*map(parse, first.texts)])
        return headings
    return np.zeros_like(headings)


def _end_of_data(
    grid: Grid, rows: Ints, labels: dict[str, Labels], valid: Bools, has_numbers: Bools, header: Header
) -> int:
    """Where the footnotes start: after the last row that is data, or was meant to be."""
    anchors = [labels[role].valid for role in ("age", "year") if role in labels] or [valid]
    role = min(header.keys, key=header.keys.__getitem__)
    leading = labels[role]
    like_data = np.isin(leading.codes, leading.codes[valid]) & ~leading.blank
    if role != "country":  # there, a number is a footnote's
        like_data |= leading.test(lambda text: text[:1].isdigit() and not any(map(str.isalpha, text)))
    like_data |= has_numbers & np.logical_or.reduce(anchors) & (grid.lengths[rows] == len(header.names))
    like_data |= np.logical_and.reduce(anchors)
    # The open group comes last, and is the likeliest to be in unknown words.
    figures = np.logical_and.reduce(
        [has_numbers, *(matches(grid.column(j, rows), r"[\d.,e -]*") for j in header.values)]
    )
    like_data |= (
        figures
        & np.roll(valid, 1)
        & (np.diff(grid.lines[rows], prepend=0) == 1)
        & ~leading.test(is_total)
        & (role == "age")
    )
    if not grid.ended and valid.size > 1 and valid[-2]:
        like_data[-1] |= leading.text(-2).startswith(leading.text(-1))
    if like_data.any():
        return int(np.flatnonzero(like_data)[-1]) + 1
    # With no good row at all, the first one shows what is wrong.
    return rows.size if has_numbers.any() else 0


def _unknown_labels(grid: Grid, rows: Ints, role: str, column: Labels, wrong: Bools) -> TableError:
    texts = [column.texts[code] for code in column.among(wrong)]
    problem = label_problem(role, texts[0])
    if texts[0] and texts[0].isprintable() and not part_of_year(texts[0]):
        meanings = {text[:60]: role.upper() for text in sorted(texts)[:MAX_LABELS] if text}
        more = f", and {len(texts) - MAX_LABELS:,} more" if texts[MAX_LABELS:] else ""
        problem += f" Say what it is, or {SKIP} it, with {read_option(labels={role: meanings})}{more}."
    error = grid.error(rows[wrong.argmax()], problem)
    if role == "sex" and len(texts) in (2, 3):
        for sexes in permutations(_SEXES[: len(texts)]):
            error.proposing({"labels": {"sex": dict(zip(sorted(texts), sexes, strict=True))}})
    return error


def _has_ages_in_months(header: Header) -> bool:
    titled = re.search(r"\bages? in months\b", " ".join(words(" ".join(header.title))))
    return bool(titled) or "months" in words(header.names[header.keys["age"]])


def _in_years(months: Labels) -> Labels:
    """Ages in months as ages in years. Any that is not a whole number of years is left as an unknown label."""
    texts = list(months.texts)
    for i, text in enumerate(texts):
        if found := re.fullmatch(r"(\d+)(\+?)", text):
            years, rest = divmod(int(found[1]), 12)
            texts[i] = f"{text} months" if rest else f"{years}{found[2]}"
        elif parse_age(text):
            texts[i] = f"{text} months"
    return Labels(months.codes, texts, [*map(parse_age, texts)])
