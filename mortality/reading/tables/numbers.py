"""Parse numbers with decimal commas, thousands separators and marks for missing values."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mortality.arrays import Bools, Floats, Ints
from mortality.messages.advice import read_option
from mortality.messages.finding import Finding
from mortality.reading.formats.grid import TYPED, Grid

DASHES = ("-", "\u2013", "\u2014")
_MISSING_SIGNS = ("", ".", "..", "...", "\u2026", ":", *DASHES)
_MISSING_CODES = ("na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "none")
_MISSING_WORDS = ("missing", "not applicable", "not available", "suppressed", "unreliable")
_MISSING = pa.array([*_MISSING_SIGNS, *_MISSING_CODES, *_MISSING_WORDS], pa.large_string())
_DOT = pa.scalar(".", pa.large_string())
_NULL = pa.scalar(None, pa.large_string())
# The thousands separators that cannot be a decimal mark: spaces and apostrophes.
_SPACES = " '\u2019\u00a0\u202f\u2009"
_OTHER_MARK = {".": ",", ",": "."}
# A spreadsheet's numeric cells, as `cell_text` writes them.
_EXPONENT = r"\d\.\d+e[+-]?\d+"
# The first cells of each column decide the decimal mark if they can, which spares searching the rest.
_FIRST_CELLS = 500
_MIN_GROUPED_COUNTS = 5


def matches(cells: pa.Array, pattern: str) -> Bools:
    return np.asarray(pc.match_substring_regex(cells, f"^(?:{pattern})$").to_numpy(zero_copy_only=False))


def decimal_mark(grid: Grid, rows: Ints, columns: Sequence[pa.Array], findings: list[Finding]) -> str:
    """The table's decimal mark. A number such as 1,234 is ambiguous, so the other numbers must decide.

    Each of `columns` holds one quantity's columns, end to end.
    """
    if grid.form == TYPED:
        return "."
    for length in (_FIRST_CELLS, None):
        evidence = {
            mark: sum(matches(c[:length], _unambiguous_pattern(mark)).sum() for c in columns)
            for mark in _OTHER_MARK
        }
        if any(evidence.values()):
            return max(evidence, key=evidence.__getitem__)
    # Files that are delimited by commas or spaces mostly have a decimal point.
    expects_point = grid.form in (",", " ")
    for cells in columns:
        for mark in _OTHER_MARK:
            ambiguous = matches(cells, rf"[1-9]\d{{0,2}}[{mark}]\d{{3}}")
            if not ambiguous.any():
                continue
            # Whole numbers that stop at 999, beside many such as 1,234, point to a thousands separator.
            counts = matches(cells, r"[1-9]\d{0,2}").any() and not matches(cells, r"\d{4,}").any()
            if mark == "." and not counts and expects_point:
                continue
            first = int(ambiguous.argmax())
            example = cells[first].as_py()
            is_comma_in_csv = mark == "," and grid.form == ","
            if is_comma_in_csv or (counts and ambiguous.sum() >= _MIN_GROUPED_COUNTS and not expects_point):
                text = (
                    "A mark before three digits is read as a thousands separator. "
                    f"If it is the decimal mark, give {read_option(decimal=mark)} instead."
                )
                detail = f"{example} is read as {example.replace(mark, '')}"
                findings.append(Finding.note("assumed_decimal_mark", text, source=grid.name, detail=detail))
                return _OTHER_MARK[mark]
            raise grid.error(
                rows[first % rows.size],
                f"{example} could be {example.replace(mark, '')} or {example.replace(',', '.')}. "
                f"Give the decimal mark, with {read_option(decimal='.')} or {read_option(decimal=',')}",
            )
    return "."


def parse_numbers(
    grid: Grid, rows: Ints, cells: pa.Array, title: str, mark: str, *, is_rate: bool, signed: bool = False
) -> Floats:
    """The cells as numbers, NaN where missing. Text is refused, and unless `signed`, negative numbers."""
    values = _parse_fast(cells) if mark == "." else None
    if values is None:
        missing = pc.is_in(pc.utf8_lower(cells), _MISSING)
        if is_rate:  # a spreadsheet's rate where nobody was exposed
            missing = pc.or_(missing, pc.equal(cells, "#DIV/0!"))
        text = pc.replace_substring(pc.if_else(missing, "0", cells), "\u2212", "-")
        good = matches(
            text, f"[+-]?(?:{_number_pattern(mark)}|\\d*{_EXPONENT})" + ("(?: ?%)?" if is_rate else "")
        )
        if not good.all():
            at = int(good.argmin())
            cell = cells[at].as_py()
            hint = "Correct it, or leave the cell empty if the value is missing."
            if cell.startswith("="):
                hint = "Open the workbook and save it, so that it holds the results of its formulas."
            elif matches(text[at : at + 1], _number_pattern(_OTHER_MARK[mark]))[0]:
                advice = read_option(decimal=...)
                hint = f"This table's decimal mark is {mark!r}; write all numbers so, or set {advice}."
            raise grid.error(rows[at], f"{cell[:40]!r} in column {title!r} is not a number. {hint}")
        bare = pc.replace_substring_regex(text, f"[{_OTHER_MARK[mark]}{_SPACES}%]", "")
        bare = pc.if_else(matches(text, rf"[+-]?\d*{_EXPONENT}"), text, pc.replace_substring(bare, ",", "."))
        values = np.where(missing.to_numpy(zero_copy_only=False), np.nan, bare.cast(pa.float64()).to_numpy())
        values[matches(text, ".*%")] /= 100
    wrong = ((values < 0) & (not signed)) | np.isinf(values)
    if wrong.any():
        at = int(wrong.argmax())
        raise grid.error(
            rows[at],
            f"{values[at]:g} in column {title!r} is {'negative' if values[at] < 0 else 'infinite'}. "
            "Correct it, or leave the cell empty if the value is missing.",
        )
    return values


def _parse_fast(cells: pa.Array) -> Floats | None:
    """A fast path for cells that a program wrote. It returns None if any cell needs the full parser."""
    dots = pc.equal(cells, _DOT)
    try:
        numbers = (pc.if_else(dots, _NULL, cells) if dots.true_count else cells).cast(pa.float64())
    except pa.ArrowInvalid:
        return None
    return np.asarray(numbers.to_numpy(zero_copy_only=False))


def _number_pattern(mark: str) -> str:
    """The pattern of a number with this decimal mark."""
    group = f"[{_OTHER_MARK[mark]}{_SPACES}]"
    integer = rf"\d+|[1-9]\d{{0,2}}(?:{group}\d{{3}})+"
    return rf"(?:(?:{integer})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?"


def _unambiguous_pattern(mark: str) -> str:
    """The pattern of numbers that are valid only with this decimal mark."""
    grouped = rf"[1-9]\d{{0,2}}[{_OTHER_MARK[mark]}{_SPACES}]\d{{3}}"
    return (
        rf"(?:\d*[{mark}](?:\d\d?|\d{{4,}})|(?:0?|\d{{4,}})[{mark}]\d{{3}}|{grouped}\S*[{mark}]\d+)(?: ?%)?"
        rf"|{grouped}(?:[{_OTHER_MARK[mark]}]\d{{3}})+" + (r"|\d,\d+[eE][+-]?\d+" if mark == "," else "")
    )
