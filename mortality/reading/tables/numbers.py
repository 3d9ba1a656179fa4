"""Numbers as people write them: decimal commas, thousands separators and marks for missing."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mortality.arrays import Bools, Floats, Ints
from mortality.reading.formats.grid import TYPED, Grid

DASHES = ("-", "\u2013", "\u2014")
_MISSING = pa.array(
    [
        *(
            "",
            ".",
            "..",
            "...",
            "\u2026",
            ":",
            "na",
            "n/a",
            "n.a.",
            "#n/a",
            "<na>",
            "nan",
            "null",
            "none",
        ),
        *("missing", "not applicable", "not available", "suppressed", "unreliable", *DASHES),
    ],
    pa.large_string(),
)
_DOT, _NULL = (pa.scalar(text, pa.large_string()) for text in (".", None))
_SPACES = " '\u2019\u00a0\u202f\u2009"
_OTHER = {".": ",", ",": "."}
# A spreadsheet's true numbers, as `grid` writes them.
_EXPONENT = r"\d\.\d+e[+-]?\d+"


def matches(cells: pa.Array, pattern: str) -> Bools:
    return np.asarray(pc.match_substring_regex(cells, f"^(?:{pattern})$").to_numpy(zero_copy_only=False))


def decimal_mark(grid: Grid, rows: Ints, columns: Sequence[pa.Array], notes: list[str]) -> str:
    """The table's decimal mark. A number such as 1,234 says nothing by itself, so others must tell.

    Each of `columns` holds one quantity's columns, end to end.
    """
    if grid.form == TYPED:
        return "."
    for length in (500, None):
        votes = {mark: sum(matches(c[:length], _proof(mark)).sum() for c in columns) for mark in _OTHER}
        if any(votes.values()):
            return max(votes, key=votes.__getitem__)
    for cells in columns:
        for mark in _OTHER:
            doubtful = matches(cells, rf"[1-9]\d{{0,2}}[{mark}]\d{{3}}")
            if not doubtful.any():
                continue
            # Whole numbers that stop at 999, beside many such as 1,234, point to a thousands separator.
            counts = matches(cells, r"[1-9]\d{0,2}").any() and not matches(cells, r"\d{4,}").any()
            if mark == "." and not counts and grid.form in (",", " "):
                continue
            first = int(doubtful.argmax())
            example = cells[first].as_py()
            if mark + grid.form == ",," or (counts and doubtful.sum() >= 5 and grid.form not in (",", " ")):
                notes.append(
                    f"{grid.name}: {example} is read as {example.replace(mark, '')} (see --decimal)."
                )
                return _OTHER[mark]
            raise grid.error(
                rows[first % rows.size],
                f"{example} could be {example.replace(mark, '')} or {example.replace(',', '.')}. "
                "Give the decimal mark, with --decimal . or --decimal ,",
            )
    return "."


def parse_numbers(
    grid: Grid, rows: Ints, cells: pa.Array, title: str, mark: str, *, is_rate: bool, signed: bool = False
) -> Floats:
    """The cells as numbers, NaN where missing. Text is refused, and unless `signed`, negative numbers."""
    values = _plain_numbers(cells) if mark == "." else None
    if values is None:
        missing = pc.is_in(pc.utf8_lower(cells), _MISSING)
        if is_rate:  # a spreadsheet's rate where nobody was exposed
            missing = pc.or_(missing, pc.equal(cells, "#DIV/0!"))
        text = pc.replace_substring(pc.if_else(missing, "0", cells), "\u2212", "-")
        good = matches(text, f"[+-]?(?:{_form(mark)}|\\d*{_EXPONENT})" + ("(?: ?%)?" if is_rate else ""))
        if not good.all():
            at = int(good.argmin())
            cell = cells[at].as_py()
            hint = "Correct it, or leave the cell empty if the value is missing."
            if cell.startswith("="):
                hint = "Open the workbook and save it, so that it holds the results of its formulas."
            elif matches(text[at : at + 1], _form(_OTHER[mark]))[0]:
                hint = f"This table's decimal mark is {mark!r}; write all numbers so, or set --decimal."
            raise grid.error(rows[at], f"{cell[:40]!r} in column {title!r} is not a number. {hint}")
        bare = pc.replace_substring_regex(text, f"[{_OTHER[mark]}{_SPACES}%]", "")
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


def _plain_numbers(cells: pa.Array) -> Floats | None:
    """The quick way, for cells that a program wrote."""
    dots = pc.equal(cells, _DOT)
    try:
        numbers = (pc.if_else(dots, _NULL, cells) if dots.true_count else cells).cast(pa.float64())
    except pa.ArrowInvalid:
        return None
    return np.asarray(numbers.to_numpy(zero_copy_only=False))


def _form(mark: str) -> str:
    group = f"[{_OTHER[mark]}{_SPACES}]"
    whole = rf"\d+|[1-9]\d{{0,2}}(?:{group}\d{{3}})+"
    return rf"(?:(?:{whole})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?"


def _proof(mark: str) -> str:
    """Numbers that make sense only with this decimal mark."""
    grouped = rf"[1-9]\d{{0,2}}[{_OTHER[mark]}{_SPACES}]\d{{3}}"
    return (
        rf"(?:\d*[{mark}](?:\d\d?|\d{{4,}})|(?:0?|\d{{4,}})[{mark}]\d{{3}}|{grouped}\S*[{mark}]\d+)(?: ?%)?"
        rf"|{grouped}(?:[{_OTHER[mark]}]\d{{3}})+" + (r"|\d,\d+[eE][+-]?\d+" if mark == "," else "")
    )
