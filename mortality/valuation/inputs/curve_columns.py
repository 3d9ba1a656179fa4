"""Which columns of a table of interest rates hold its terms and its rates, and in what units.

A column's role is one of the keys of `MEANINGS`. A heading states a role if all its words are known, and only
resembles it if some are left over.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mortality.arrays import Ints
from mortality.errors import InputError
from mortality.messages.finding import Finding
from mortality.messages.lists import listed
from mortality.reading.formats.grid import Grid
from mortality.reading.labels import fold
from mortality.reading.tables.numbers import matches
from mortality.valuation.inputs.columns import (
    Column,
    UnclearColumn,
    chosen_columns,
    named_columns,
    require_fitting_units,
    unclear_columns_error,
)
from mortality.valuation.inputs.headings import Heading, is_unit, parse_heading
from mortality.valuation.inputs.options import InputOptions

MEANINGS = {
    "term": "the time from the valuation date, in years unless a period is stated",
    "spot": "the effective yearly spot (zero-coupon) rate",
    "forward": "the effective yearly forward rate from the previous term to this one",
    "discount_factor": "the present value of 1 that is paid at the term",
}
RATE_ROLES = ("spot", "forward", "discount_factor")
# A number, alone or with a unit, as in 10, 2.5%, 1Y or "6 months".
NUMBER = r"[-+\x{2212}]?[.,]?\d[\d.,]*(?:[eE][-+]?\d+)? ?%?"
_NUMBER_OR_TENOR = re.compile(
    r"[-+\u2212]?[.,]?\d[\d.,]*(?:e[-+]?\d+)? ?(?:%|[ymwdj](?:\d+m)?|(?:year|yr|mo|week|day)\w*)?"
)

_WORDS = {
    "term": "term maturity maturities tenor duration time horizon t n laufzeit restlaufzeit looptijd echeance maturite "
    "duree plazo vencimiento scadenza prazo loptid",
    "forward": "forward forwards fwd terminzins terminzinssatz terminsatz termijnrente forwardrente",
    "discount_factor": "factor factors df abzinsungsfaktor diskontfaktor disconteringsfactor facteur",
    "spot": "spot zero zc kassazins nullkuponzins",
}
_ROLES = {word: role for role, words in _WORDS.items() for word in words.split()}
# Each of these says that a column holds rates, which are spot rates unless another word names their kind.
_RATE_WORDS = frozenset(
    "rate rates yield yields interest i r rfr zins zinssatz rente rentevoet taux tasa tipo tasso taxa ranta".split()  # noqa: SIM905
)
# These leave the meaning of a term or a rate as it is.
_NEUTRAL = frozenset(
    """to of in discount curve risk free effective compounded compounding gilt government bond aa corporate
    sonia sofr estr eiopa no with without va decimal projection""".split()  # noqa: SIM905
)
# Rates of these kinds are not rates to discount at, or need a conversion that their heading does not settle.
_OTHER_KINDS = re.compile(
    r"\b(?:par|swaps?|(?<!zero )coupon|inflation|[cr]pi|real|spread|instantaneous|simple|shock\w*|stress\w*|"
    r"change|accumulation|cumulative|calendar|date|terme|termin\w+|m)\b"
)
_OTHER_KINDS_IN_TITLES = frozenset({"par", "swap", "inflation"})
_COMPOUNDING_WITHIN_YEAR = re.compile(
    r"(?:semi[- ]?annual|half[- ]?year|quarter|month)(?:ly)? compound|"
    r"compound\w*:? (?:semi[- ]?annual|half[- ]?year|quarter|month)"
)


@dataclass(frozen=True)
class CurveColumns:
    """`rates` has a column for each form in which the table gives the curve."""

    rows: Ints
    term: Column
    rates: dict[str, Column]
    findings: list[Finding]


def first_row_of_numbers(grid: Grid) -> int | None:
    """The first row of the curve. A number in a title, before any row of two, does not start it."""
    counts = [sum(bool(_NUMBER_OR_TENOR.fullmatch(fold(cell))) for cell in row) for row in grid.head]
    header = next((i for i, row in enumerate(grid.head) if not counts[i] and _is_header(row)), -1)
    return next((i for i, count in enumerate(counts) if count and i > header), None)


def _is_header(row: Sequence[str]) -> bool:
    roles = {stated_role(parse_heading(cell)) for cell in row if cell}
    return "term" in roles and bool(roles & set(RATE_ROLES))


def headed_columns(grid: Grid, top: int) -> tuple[list[Column], list[str], Ints]:
    """The columns, the lines of text above their header, and the rows below it. The numbers start at row `top`."""
    above = list(grid.rows(0, top))
    header = next((i for i, row in enumerate(above) if _is_header(row)), None)
    if header is None:
        headed = [i for i, row in enumerate(above) if sum(map(bool, row)) > 1 and not all(map(is_unit, row))]
        if headed:
            header = headed[-1]
        elif above and any(above[-1][1:]):
            header = top - 1
    titles = [] if header is None else above[header]
    first = top if header is None else header + 1
    additions = {}
    if first < top and all(
        is_unit(cell) or set(parse_heading(cell).words) <= _NEUTRAL for cell in above[first]
    ):
        additions = dict(enumerate(above[first]))
        first += 1
    rows = np.arange(first, len(grid))
    titles = titles + [""] * (int(grid.lengths[rows].max()) - len(titles))
    return named_columns(titles, additions), [" ".join(row) for row in above[:header]], rows


def stated_role(heading: Heading) -> str | None:
    role, leftover = _resembled_role(heading)
    return None if leftover else role


def series_role(name: str) -> str:
    """What a Series of rates holds. That is spot rates, unless its name says anything else."""
    heading = parse_heading(name)
    stated = stated_role(heading)
    role = stated if stated in RATE_ROLES else "spot"
    resembled = {_ROLES.get(word) for word in heading.words} - {None, "term", role}
    has_units = any(unit != "year" for unit in heading.units.values())
    if resembled or has_units or _OTHER_KINDS.search(heading.phrase):
        raise InputError(
            f"The Series of rates is named {name!r}, so it may not hold effective yearly rates as fractions. "
            "Convert it if need be, and name it 'spot', 'forward' or 'discount factor'."
        )
    return role


def _resembled_role(heading: Heading) -> tuple[str | None, list[str]]:
    """The role that the known words give, and the other words. A date among them only says which curve it is."""
    phrase = re.sub(r"\bzero coupon\b", "zero", heading.phrase)
    words = re.sub(r"\b(?:\d\d? \d\d? )?(?:19|20)\d\d(?: \d\d? \d\d?)?\b", "", phrase).split()
    roles = {_ROLES[word] for word in words if word in _ROLES}
    has_rate = not _RATE_WORDS.isdisjoint(words)
    leftover = [word for word in words if word not in _ROLES.keys() | _RATE_WORDS | _NEUTRAL]
    if len(roles) > 1 or (has_rate and roles & {"term", "discount_factor"}):
        return None, words
    if roles or has_rate:
        return (roles.pop() if roles else "spot"), leftover
    is_period = set(heading.units) == {"period"} and not words
    return ("term" if is_period else None), leftover


def fits(role: str, heading: Heading) -> bool:
    """Whether the role can have all the heading's units. A rate may be per year, and for no other period."""
    allowed = {"term": {"period"}, "discount_factor": {"fraction"}}.get(role, {"fraction", "compounding"})
    if heading.units.get("period") == "year":
        allowed = allowed | {"period"}
    return set(heading.units) <= allowed and not heading.contradictory


def curve_columns(
    grid: Grid, columns: Sequence[Column], titles: Sequence[str], rows: Ints, options: InputOptions
) -> CurveColumns:
    by_role = chosen_columns(columns, options)
    others = []
    for column in columns:
        is_empty = not column.heading.words and matches(grid.column(column.index, rows), "").all()
        if column in by_role.values() or options.ignores(column.name) or is_empty:
            continue
        role = stated_role(column.heading)
        is_settled = role in by_role or (role in RATE_ROLES and options.columns.keys() & RATE_ROLES)
        if role is None or is_settled:
            others.append(column)
        else:
            by_role[role] = column
    findings = []
    if len(by_role) + len(others) == 2:
        findings += _assign_by_position(grid, by_role, others)
    numeric = [column for column in others if matches(grid.column(column.index, rows), NUMBER).any()]
    has_rates = bool(by_role.keys() & RATE_ROLES)
    if not has_rates or "term" not in by_role:
        numeric = others
    unclear = [_as_unclear(column, by_role) for column in numeric]
    unclear += _unclear_from_titles(titles, by_role, options)
    if unclear or not has_rates or "term" not in by_role:
        problem = f"{grid.name}: a curve has two columns, the term and the rate, and it is not certain which they are."
        if len(by_role) + len(others) == 2:
            problem = f"{grid.name}: the meaning of a column of the curve is not certain."
        raise unclear_columns_error([problem], unclear, MEANINGS)
    if others:
        names = listed([column.name for column in others])
        findings.append(
            Finding.note("unused_curve_columns", "These columns of the curve are not used.", detail=names)
        )
    by_role = {role: column.with_units(_title_units(grid, titles, role)) for role, column in by_role.items()}
    for role, column in by_role.items():
        require_fitting_units(grid, role, column, fits)
    return CurveColumns(rows, by_role.pop("term"), by_role, findings)


def _assign_by_position(grid: Grid, by_role: dict[str, Column], others: list[Column]) -> list[Finding]:
    """Of two columns, the first is the term and the second the spot rate, unless a heading says anything else."""
    findings = []
    first = min(column.index for column in [*by_role.values(), *others])
    for column in list(others):
        role = "term" if column.index == first else "spot"
        is_taken = "term" in by_role if role == "term" else bool(by_role.keys() & RATE_ROLES)
        known = set(column.heading.words) & (_ROLES.keys() | _RATE_WORDS)
        if is_taken or known or _OTHER_KINDS.search(column.heading.phrase):
            continue
        by_role[role] = column
        others.remove(column)
        if column.heading.words:
            text = "A heading of the curve is not understood, so its column is read by its position."
            detail = f"{column.name!r} is taken to be {MEANINGS[role]}"
            findings.append(Finding.warning("assumed_curve_column", text, source=grid.name, detail=detail))
    return findings


def _as_unclear(column: Column, by_role: dict[str, Column]) -> UnclearColumn:
    role, leftover = _resembled_role(column.heading)
    if role is None or role in by_role or not leftover:
        return UnclearColumn(column, "is not used, but could hold the terms or the rates")
    reason = f"could be the {role}, but its heading also says {' '.join(leftover)!r}"
    return UnclearColumn(column, reason, None if _OTHER_KINDS.search(column.heading.phrase) else role)


def _unclear_from_titles(
    titles: Sequence[str], by_role: dict[str, Column], options: InputOptions
) -> list[UnclearColumn]:
    """A column that is headed only "rates" is unclear under a title such as "Forward curve" or "Par yields"."""
    column = by_role.get("spot")
    if column is None or "spot" in options.columns or "spot" in map(_ROLES.get, column.heading.words):
        return []
    words = [word for title in titles for word in parse_heading(title).words]
    named = {_ROLES[word] for word in words if word in _ROLES and word != "factor"} - {"term"}
    if (kinds := _OTHER_KINDS_IN_TITLES.intersection(words)) and "spot" not in named:
        reason = f"is under a title that speaks of {min(kinds)} rates, which are not nominal spot rates"
        return [UnclearColumn(column, reason)]
    if named - {"spot"}:
        role = next(iter(named)) if len(named) == 1 else None
        return [
            UnclearColumn(column, "is under a title that speaks of forward rates or discount factors", role)
        ]
    return []


def _title_units(grid: Grid, titles: Sequence[str], role: str) -> dict[str, str]:
    """The units that the titles state for a role. A period is the terms' only in words such as "in months"."""
    if role == "term":
        # A word such as "(monthly)" says how often the curve is published.
        phrases = re.findall(
            r"\bin \w+|\(\w+(?<!ly)\)|\b(?:terms?|maturit\w+|tenors?):? (?:in )?\w+", fold(" ; ".join(titles))
        )
        kinds = ["period"]
    else:
        # Basis points in a title are an adjustment, as in "less 10 bp", unless they are given as the unit.
        phrases = [
            re.sub(r"(?<!\bin )(?<!\()(?<![a-z])(?:bps?|basis points)\b", "", fold(each)) for each in titles
        ]
        kinds = [] if role == "discount_factor" else ["fraction", "compounding"]
        if kinds and any(map(_COMPOUNDING_WITHIN_YEAR.search, phrases)):
            raise InputError(
                f"{grid.name}: the lines above the curve say that its rates are compounded more than once a year. "
                "Convert them to effective yearly rates, and remove those words."
            )
    units: dict[str, str] = {}
    for heading in map(parse_heading, phrases):
        for kind in heading.units.keys() & kinds:
            if units.setdefault(kind, heading.units[kind]) != heading.units[kind]:
                raise InputError(
                    f"{grid.name}: the lines above the curve state two units. Keep the right one."
                )
    return units
