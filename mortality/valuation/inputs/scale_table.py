"""The cells of an improvement scale in a text file, a workbook or a DataFrame, long or wide.

A grid is a sheet or a file as rows of text cells. A key is a column of ages, years or sexes.
"""

import re
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from mortality.arrays import Floats, Ints
from mortality.errors import InputError, unknown
from mortality.messages.advice import option, read_option
from mortality.messages.finding import Finding
from mortality.messages.lists import listed
from mortality.reading.formats.grid import SHEET, Grid
from mortality.reading.labels import UNSTATED, fold, label_problem, parse_age, parse_sex, parse_year
from mortality.reading.memory import frame_grid
from mortality.reading.plain import file_grids
from mortality.reading.tables.numbers import decimal_mark, matches, parse_numbers
from mortality.reading.vocabulary import Meaning, column_meaning, is_cohort, role_of
from mortality.reading.xtbml import named_sex
from mortality.valuation.inputs.columns import Column, named_columns, percent_cells, unit_note
from mortality.valuation.inputs.headings import FRACTIONS, parse_heading
from mortality.valuation.inputs.table_sources import TableSource, as_texts, source_name, with_age_index

# This takes the place of the year, in a scale by age alone.
EVERY_YEAR = 0
_KEYS = ("age", "year", "sex")
_ROLES = (*_KEYS, "improvement")
_IMPROVEMENT = re.compile(r"improv|scale|reduction|trend|verbeter|verbesser|amelior|mejora")
# In the export `improvements`, the column that applies to q, and that of the age groups' widths.
_EXPORTED, _EXPORTED_WIDTH = "improvement_q", "age_width"
_UP_TO_AGE = re.compile(r"(?:<=|\u2264) ?(\d+)|(\d+) (?:and|or|&) (?:under|younger|below)")
# A percentage in a title, as in "long-term rate 1.25%", is not the unit of the cells.
_STATED_RATE = re.compile(r"\d ?%")
# A stated unit is doubted if it leaves three quarters of the rates other than 0 below this.
_MIN_CONVERTED_RATE = 0.001
_NUMERIC = "[-+\u2212(]?" + r"[.,]?\d[\d.,]*(?:[eE][-+]?\d+)?\)? ?%?"


def scale_cells(source: TableSource, options: Mapping[str, Any], findings: list[Finding]) -> pd.DataFrame:
    """A row for each rate, with the columns sex, age, year and rate. The sex is "total" if none is stated."""
    name = source_name(source)
    _check_options(options)
    grids = _grids(source, options)
    parts: list[pd.DataFrame] = []
    for grid in grids:
        if (header := _header_row(grid, options)) is not None:
            parts += _grid_cells(grid, header, Path(name).stem, options, findings)
        elif len(grids) > 1:
            text = "A sheet without a scale is skipped."
            findings.append(Finding.note("skipped_table", text, source=grid.name))
    if not parts:
        raise InputError(
            f"{name} has no header of an improvement scale. It needs a column of ages, and one of rates or one for "
            f"each year or sex. Other headings are given their roles with {read_option(columns={'age': 'NAME'})}."
        )
    cells = pd.concat(parts, ignore_index=True)
    if (repeated := cells.duplicated(list(_KEYS))).any():
        again = cells[repeated].iloc[0]
        raise InputError(
            f"{again['grid']}, line {again['line']}: age {again['age']} has a second rate for the same sex and year. "
            f"Choose the rows with {read_option(where={'COLUMN': 'VALUE'})}, the column with "
            f"{read_option(columns={'improvement': 'NAME'})}, or the sheet with {read_option(sheet='NAME')}."
        )
    return cells


def _check_options(options: Mapping[str, Any]) -> None:
    for name in ("columns", "where"):
        if not isinstance(options.get(name, {}), Mapping):
            raise InputError(f"The scale's option {name} must be a dict; got {options[name]!r}.")
    for role in options.get("columns", {}):
        if role not in _ROLES:
            raise unknown("role of a scale's column", str(role), _ROLES)
    if options.get("decimal", ".") not in (".", ","):
        raise InputError(f"The decimal mark is . or , and not {options['decimal']!r}.")


def _grids(source: TableSource, options: Mapping[str, Any]) -> list[Grid]:
    if isinstance(source, str | Path):
        grids = file_grids(source, options.get("encoding"))
    else:
        grids = [frame_grid(source_name(source), with_age_index(source))]
    sheets = as_texts(options.get("sheet", []))
    for sheet in sheets:
        if sheet not in (grid.sheet for grid in grids):
            raise unknown("sheet", sheet, [grid.sheet for grid in grids if grid.sheet])
    return [grid for grid in grids if not sheets or grid.sheet in sheets]


def _header_row(grid: Grid, options: Mapping[str, Any]) -> int | None:
    """The first row that heads a column of ages or years, or that runs through calendar years."""
    given = [fold(name) for names in options.get("columns", {}).values() for name in as_texts(names)]
    for i, row in enumerate(grid.head):
        names_a_key = any(role_of(title) in ("age", "year") or fold(title) in given for title in row)
        is_above_numbers = any(
            re.fullmatch(_NUMERIC, cell) for below in grid.head[i + 1 : i + 3] for cell in below
        )
        has_ages = any(role_of(title) == "age" or fold(title) in given for title in row)
        years, ages = (sum(map(bool, map(parse, row))) for parse in (parse_year, parse_age))
        if is_above_numbers and (has_ages or years > 1 or (names_a_key and ages > 1)):
            return i
    return None


def _grid_cells(
    grid: Grid, header: int, file_name: str, options: Mapping[str, Any], findings: list[Finding]
) -> Iterator[pd.DataFrame]:
    columns, first_row = _columns(grid, header)
    titles = [" ".join(row) for row in grid.head[:header]]
    if any(map(is_cohort, [*titles, *(column.name for column in columns)])):
        raise grid.error(header, "the scale may be by year of birth. It must be by age and calendar year.")
    keys = _key_columns(grid, header, columns, options)
    rows = _chosen_rows(grid, first_row, columns, options)
    values = _value_columns(
        grid, header, rows, [each for each in columns if each not in keys.values()], options
    )
    used = [*keys.values(), *values, *(each for each in columns if each.name == _EXPORTED_WIDTH)]
    if unused := [
        each.name for each in columns if each not in used and grid.distinct(each.index, first_row) != [""]
    ]:
        text = "These columns of the scale are not used."
        findings.append(Finding.note("unused_scale_columns", text, source=grid.name, detail=listed(unused)))

    parsers: dict[str, Callable[[str], Any]] = {"age": _ages, "year": _year, "sex": parse_sex}
    labels = {role: _labels(grid, rows, column, role, parsers[role]) for role, column in keys.items()}
    if "age" in labels and (widths := [each for each in columns if each.name == _EXPORTED_WIDTH]):
        texts = grid.column(widths[0].index, rows)
        counts = np.where(matches(texts, r"[1-9]\d?"), texts.to_numpy(zero_copy_only=False), "1").astype(int)
        labels["age"] = [
            range(ages.start, ages.start + n) for ages, n in zip(labels["age"], counts, strict=True)
        ]
    default_sex = parse_sex(grid.sheet) or named_sex(grid.sheet, " ".join(titles), file_name)
    rates = _rates(grid, rows, values, " ".join(titles), options, findings)
    for column, rate in zip(values, rates, strict=True):
        meaning = _meaning(column)
        if meaning.year and meaning.year.period:
            raise grid.error(header, f"{column.name!r} is a period. A scale needs a column for each year.")
        in_heading = {
            "sex": meaning.sex or default_sex,
            "year": meaning.year.year if meaning.year else EVERY_YEAR,
            "age": [_ages(column.name)] * rows.size,
        }
        cells = pd.DataFrame(
            {**in_heading, **labels, "rate": rate, "grid": grid.name, "line": grid.lines[rows]}
        )
        if cells["age"].isna().any():
            raise grid.error(
                header, f"there is no column of ages. Name it with {read_option(columns={'age': 'NAME'})}."
            )
        yield cells.explode("age").astype({"age": int})


def _columns(grid: Grid, header: int) -> tuple[list[Column], int]:
    """The columns and the first row of data. The headings go on in the next row if that holds no rate."""
    titles = grid.row(header)
    below = grid.row(header + 1)
    if any(re.fullmatch(_NUMERIC, cell) and not parse_year(cell) for cell in below):
        return named_columns(titles, {}), header + 1
    upper = [*titles, *[""] * (len(below) - len(titles))]
    lower = [*below, *[""] * (len(titles) - len(below))]
    merged = []
    for above, under in zip(upper, lower, strict=True):
        is_unit = not parse_heading(under).words
        merged.append(f"{above} {under}".strip() if is_unit else under)
    additions = {j: above for j, above in enumerate(upper) if above not in merged[j]}
    return named_columns(merged, additions), header + 2


def _named(columns: list[Column], name: str) -> Column:
    for column in columns:
        if fold(column.name) == fold(name):
            return column
    raise unknown("column of the scale", name, [column.name for column in columns])


def _key_columns(
    grid: Grid, header: int, columns: list[Column], options: Mapping[str, Any]
) -> dict[str, Column]:
    given = options.get("columns", {})
    keys = {role: _named(columns, str(given[role])) for role in _KEYS if role in given}
    for column in columns:
        if (role := role_of(column.name)) in _KEYS and role not in given and column not in keys.values():
            if role in keys:
                advice = f"Choose with {read_option(columns={role: 'NAME'})}."
                raise grid.error(
                    header, f"both {keys[role].name!r} and {column.name!r} could be the {role}. {advice}"
                )
            keys[str(role)] = column
    years = [column for column in columns if parse_year(column.name)]
    if "age" not in keys and len(years) > 1 and years[0].index:
        # The corner of a table of ages by years is often empty, or names both.
        return {role: each for role, each in keys.items() if role == "sex"} | {
            "age": columns[years[0].index - 1]
        }
    return keys


def _chosen_rows(grid: Grid, first: int, columns: list[Column], options: Mapping[str, Any]) -> Ints:
    """The rows of data that the option `where` selects. Footnotes are lines of one text, below the last of them."""
    end = len(grid)
    while end > first and not any(re.fullmatch(_NUMERIC, cell) for cell in grid.row(end - 1)):
        end -= 1
    rows = np.arange(first, end)
    for name, wanted in options.get("where", {}).items():
        cells = grid.column(_named(columns, str(name)).index, rows).to_pylist()
        rows = rows[np.isin([fold(cell) for cell in cells], [fold(each) for each in as_texts(wanted)])]
    if not rows.size:
        chosen = f" with {read_option(where=options['where'])}" if "where" in options else ""
        raise InputError(f"{grid.name} has no rows of rates{chosen}.")
    for j in range(len(columns), int(grid.lengths[rows].max())):
        if (extra := ~matches(grid.column(j, rows), "")).any():
            cause = "" if grid.form == SHEET else ", perhaps from a decimal comma"
            raise grid.error(rows[extra.argmax()], f"it has more cells than the header{cause}.")
    return rows


def _meaning(column: Column) -> Meaning:
    """The year, age or sex that the heading gives to the column's rates, and any quantity of mortality."""
    bare = " ".join(column.heading.words)
    meaning = column_meaning(column.name) or column_meaning(bare) or Meaning()
    lettered = parse_sex(column.heading.words[-1]) if column.heading.words[-1:] in (("f",), ("m",)) else None
    sex = lettered or named_sex(bare)
    if lettered and len(column.heading.words) == 1:  # beside F, the heading M is a sex and not a death rate
        return Meaning(sex=lettered)
    return meaning | Meaning(sex=None if sex == "total" else sex)


def _value_columns(
    grid: Grid, header: int, rows: Ints, columns: list[Column], options: Mapping[str, Any]
) -> list[Column]:
    if names := as_texts(options.get("columns", {}).get("improvement", [])):
        return [_named(columns, name) for name in names]
    # A year's column counts even if it is empty, since without it an earlier year's rates would go on.
    numeric = [
        each
        for each in columns
        if parse_year(each.name) or matches(grid.column(each.index, rows), _NUMERIC).any()
    ]
    candidates = [each for each in numeric if _meaning(each).quantity in (None, "rate")]
    # In order of precedence: the export's column, years or ages across, a heading that says so, and sexes across.
    tests: list[Callable[[Column], object]] = [
        lambda column: column.name == _EXPORTED,
        lambda column: _meaning(column).year or _meaning(column).age,
        lambda column: _IMPROVEMENT.search(column.heading.phrase),
        lambda column: _meaning(column).sex,
        lambda column: len(candidates) == 1,
    ]
    for test in tests:
        if chosen := [column for column in candidates if test(column)]:
            return chosen
    if numeric and not candidates:
        raise grid.error(
            header,
            f"{numeric[0].name!r} holds mortality, and no column holds improvement rates. "
            f"A table of mortality is given with {option(base_table=...)}.",
        )
    advice = read_option(columns={"improvement": "NAME"})
    raise grid.error(header, f"no heading names the improvement rates. Name their column with {advice}.")


def _ages(text: str) -> range | None:
    """The single ages that a label covers. An open group stands at its first age, whose rates go on."""
    if found := _UP_TO_AGE.fullmatch(fold(text)):
        text = f"0-{found[1] or found[2]}"
    group = parse_age(text)
    if group is None or group[0] == UNSTATED:
        return None
    age, width = group
    return range(age, age + (int(width) if 0 < width < np.inf else 1))


def _year(text: str) -> int | None:
    label = parse_year(text)
    return label.year if label and not label.period else None


def _labels(grid: Grid, rows: Ints, column: Column, role: str, parse: Callable[[str], Any]) -> list[Any]:
    texts = grid.column(column.index, rows).to_pylist()
    parsed = {text: parse(text) for text in set(texts)}
    for row, text in zip(rows, texts, strict=True):
        if parsed[text] is None:
            raise grid.error(row, label_problem(role, text))
    return [parsed[text] for text in texts]


def _rates(
    grid: Grid,
    rows: Ints,
    columns: list[Column],
    title: str,
    options: Mapping[str, Any],
    findings: list[Finding],
) -> Floats:
    """The rates as fractions, by (column, row). A cell with a percent sign is a fraction whatever the heading says."""
    # Accountants write a negative number in brackets.
    cells = [
        pc.replace_substring_regex(grid.column(each.index, rows), r"^\((.*)\)$", r"-\1") for each in columns
    ]
    unsigned = pc.utf8_ltrim(pa.concat_arrays(cells), "+-\u2212")
    mark = options.get("decimal") or decimal_mark(grid, rows, [unsigned], findings)
    in_title = parse_heading(_STATED_RATE.sub(" ", title)).units.get("fraction")
    in_headings = {each.units.get("fraction") for each in columns if not _STATED_RATE.search(each.name)} - {
        None
    }
    # A unit that stands over the first of several columns is that of them all.
    unit = in_headings.pop() if len(in_headings) == 1 else in_title
    if in_headings:
        raise InputError(f"{grid.name}: its headings state different units. Give all the rates in one.")
    rates = np.array(
        [
            parse_numbers(grid, rows, texts, column.name, mark, is_rate=True, signed=True)
            for column, texts in zip(columns, cells, strict=True)
        ]
    )
    if (missing := np.argwhere(np.isnan(rates))).size:
        j, i = missing[0]
        problem = f"the rate in column {columns[j].name!r} is missing. Fill it in, with 0 for no improvement."
        raise grid.error(rows[i], problem)
    is_bare = ~np.array([percent_cells(grid, rows, column) for column in columns]) & (rates != 0)
    if "rates_per" in options:
        return np.where(is_bare, rates / options["rates_per"], rates)
    if not unit or not is_bare.any():
        return rates
    if np.quantile(abs(rates[is_bare]), 0.75) * FRACTIONS[unit] < _MIN_CONVERTED_RATE:
        raise InputError(
            f"{grid.name} states its rates in {unit}, but they are so small that they may be fractions, such as "
            f"0.015 for 1.5%. If they are, give {read_option(rates_per=1)}; if they are in {unit}, "
            f"{read_option(rates_per=round(1 / FRACTIONS[unit]))}."
        )
    findings.append(unit_note(grid.name, "the improvement rates", unit))
    return np.where(is_bare, rates * FRACTIONS[unit], rates)
