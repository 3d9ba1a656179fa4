"""What the lines beside a book's header add to it: the rest of a heading, or a unit as in "Amounts in £000"."""

import re
from collections.abc import Mapping

import numpy as np

from mortality.arrays import Ints
from mortality.errors import InputError
from mortality.messages.finding import Finding
from mortality.reading.formats.grid import Grid
from mortality.reading.labels import fold, words
from mortality.valuation.inputs.book_roles import may_keep_its_meaning, stated_role
from mortality.valuation.inputs.columns import Column, named_columns
from mortality.valuation.inputs.headings import CURRENCY, is_unit, parse_heading

_AMOUNT_WORDS = {"amount", "amounts", "pension", "pensions", "annuities", "figures", "values"}
_FILLER = {"all", "are", "is", "in", "of", "the", "shown", "stated", "given", "note", "unit", "units"}
# Names and figures that hold a unit's word, and state no unit: "Pension Fund", "£5 million", "Section K".
_NO_UNIT = re.compile(
    r"pensions? (?:scheme|fund|plan)|\d ?(?:million|billion|thousand|[bm]n)\b|(?<![£$€])(?<!\bin )\bk\b(?![£$€])"
)
_STATES_A_SCALE = re.compile(rf"\bin\b|{CURRENCY}")
_CELL_TYPES = ("date", "text", "m/f")


def headed_columns(grid: Grid, header: int) -> tuple[list[Column], Ints]:
    """The columns and the rows below them. A heading may go on in the row above, or in a row of units below."""
    additions = _parts_above(grid, header)
    first = header + 1
    if first < len(grid) and all(is_unit(text) or fold(text) in _CELL_TYPES for text in grid.row(first)):
        for j, text in enumerate(grid.row(first)):
            if is_unit(text):
                additions[j] = f"{additions.get(j, '')} ({text})"
        first += 1
    return named_columns(grid.row(header), additions), np.arange(first, len(grid))


def _parts_above(grid: Grid, header: int) -> dict[int, str]:
    """By column, the cells just above the header that belong to its headings, such as "Spouse" or "%"."""
    above = grid.row(header - 1) if header else []
    if not any(above[1:]) or (above[0] and not any(above[2:])):
        return {}  # a title, or a label and its value
    parts = {}
    for j, (text, title) in enumerate(zip(above, grid.row(header), strict=False)):
        qualifies = text.isalpha() and len(text) > 1 and not may_keep_its_meaning(words(text))
        if is_unit(text) or qualifies or stated_role(parse_heading(f"{text} {title}")):
            parts[j] = text
    return parts


def title_units(
    grid: Grid, header: int, heading_units: Mapping[str, str], confirmed: bool
) -> tuple[dict[str, str], list[Finding]]:
    """The scale and the period that the titles state for amounts, and warnings of those that they only mention.

    `heading_units` are the units in the pension's heading, and `confirmed` says whether the user has named that column.
    """
    stated: dict[str, str] = {}
    findings = []
    for i, row in enumerate(grid.rows(0, header)):
        in_headings = _parts_above(grid, header) if i == header - 1 else {}
        line = _NO_UNIT.sub(" ", fold(" ".join(cell for j, cell in enumerate(row) if j not in in_headings)))
        speaks_of_amounts = not _AMOUNT_WORDS.isdisjoint(words(line))
        for clause in [line] if _is_only_a_unit(line) else re.split(r"[;|()]|[.,] | - ", line):
            units = parse_heading(clause).units
            for kind in units.keys() & {"scale", "period"}:
                unit = units[kind]
                if kind == "scale":
                    is_stated = _is_only_a_unit(clause) or bool(_STATES_A_SCALE.search(clause))
                else:
                    is_stated = _is_only_a_unit(clause) and not _AMOUNT_WORDS.isdisjoint(words(clause))
                if is_stated:
                    if stated.setdefault(kind, unit) != unit:
                        raise InputError(f"{grid.name}: its titles state both {stated[kind]} and {unit}.")
                elif unit in ("year", "day") or kind in heading_units:
                    continue
                elif speaks_of_amounts and not confirmed:
                    raise grid.error(
                        i,
                        f"this line names a unit ({unit}), which may be that of the amounts. State their unit in "
                        "the heading, as in 'Annual pension' or 'Monthly pension', or remove the line.",
                    )
                else:
                    text = "A line above the header names a unit, which is not applied to the amounts."
                    detail = f"line {grid.lines[i]}: {unit}"
                    findings.append(Finding.warning("unit_in_title", text, detail=detail))
    return stated, findings


def _is_only_a_unit(text: str) -> bool:
    """Whether the text says nothing but the unit of the amounts, as in "All amounts are monthly"."""
    heading = parse_heading(text)
    return set(heading.words) <= _AMOUNT_WORDS | _FILLER and not heading.contradictory
