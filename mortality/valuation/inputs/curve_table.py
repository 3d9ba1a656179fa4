"""Spot rates from a table of terms and spot rates, forward rates or discount factors.

A column's role is "term", "spot", "forward" or "discount_factor".
"""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from mortality.arrays import Floats, Ints
from mortality.errors import InputError
from mortality.messages.advice import option
from mortality.messages.finding import Finding
from mortality.reading.formats.grid import Grid
from mortality.reading.labels import fold
from mortality.valuation.inputs.columns import Column, cell_numbers, percent_cells, unit_note
from mortality.valuation.inputs.curve_columns import CurveColumns
from mortality.valuation.inputs.headings import FRACTIONS, PERIODS, parse_heading
from mortality.valuation.inputs.options import SKIP, InputOptions, NeedsOption, Offer
from mortality.valuation.interest import DiscountCurve

# A rate outside this range was probably given in percent by mistake.
_MIN_RATE, _MAX_RATE = -0.1, 0.6
_MAX_DISCOUNT_FACTOR = 2
_MAX_MATURITY = 200
# A curve whose largest rate is outside this range gets a warning.
_MIN_LIKELY_RATE, _MAX_LIKELY_RATE = 0.001, 0.15
# Under a heading in percent, rates that are all below this are probably fractions.
_MIN_PERCENT = 0.1
# Two forms of one curve may differ by this much in the spot rate, besides their rounding.
_AGREEMENT = 0.0005
_NOUNS = {
    "term": "term",
    "spot": "spot rate",
    "forward": "forward rate",
    "discount_factor": "discount factor",
}
_TENOR_PART = re.compile(r"(\d+(?:[.,]\d+)?)[ -]?([a-z]+)\.? ?")
_THOUSANDS = re.compile(r"[1-9]\d?[,.\s]\d{3}")
_TENOR_LETTERS = {"y": "year", "j": "year", "m": "month", "w": "week", "d": "day"}


def table_curve(grid: Grid, found: CurveColumns, options: InputOptions, name: str) -> DiscountCurve:
    findings = list(found.findings)
    rows, term_cells = _labelled_terms(grid, found, options)
    terms = _terms(grid, rows, found.term, term_cells, findings)
    locations = [f"{grid.name}, line {line}" for line in grid.lines[rows]]
    curves = {}
    roundings = {}
    for role, column in found.rates.items():
        values = _rates(grid, rows, role, column, options, findings)
        curves[role] = checked_curve(terms, values, role, locations, name)
        roundings[role] = _rounding(values, terms, role)
    role = min(roundings, key=roundings.__getitem__)
    for other, curve in curves.items():
        gap = curve.factor(terms[terms > 0]) / curves[role].factor(terms[terms > 0])
        if np.median(abs(np.log(gap)) / terms[terms > 0]) > _AGREEMENT + roundings[other]:
            raise InputError(
                f"{grid.name}: {found.rates[role].name!r} and {found.rates[other].name!r} give different curves. "
                f"Leave one out with {option(ignore=...)}."
            )
    if len(curves) > 1:
        text = "The table gives the curve in several forms that agree, and the most precise one is used."
        findings.append(Finding.note("curve_given_twice", text, detail=found.rates[role].name))
    return replace(curves[role], assumptions=(*findings, *curves[role].assumptions))


def column_numbers(grid: Grid, rows: Ints, cells: pa.Array, role: str) -> Floats:
    # No rate is in the thousands, so a comma in one is a decimal mark.
    mark = "," if any("," in cell for cell in cells.to_pylist()) else "."
    return cell_numbers(grid, rows, cells, _NOUNS[role], mark, is_share=role != "term")


def _labelled_terms(grid: Grid, found: CurveColumns, options: InputOptions) -> tuple[Ints, list[str]]:
    """The rows that are not skipped, and their terms with the user's meanings in place."""
    texts = grid.column(found.term.index, found.rows).to_pylist()
    given = options.labels.get("term", {})
    if absent := [text for text in given if fold(text) not in map(fold, texts)]:
        raise InputError(f"The label {absent[0]!r} is not in the column {found.term.name!r} of {grid.name}.")
    meanings = {fold(text): meaning for text, meaning in given.items()}
    terms = [meanings.get(fold(text), text) for text in texts]
    kept = np.array([term != SKIP for term in terms])
    if not kept.any():
        raise InputError(f"{grid.name} has no spot rates.")
    return found.rows[kept], [term for term in terms if term != SKIP]


def _terms(grid: Grid, rows: Ints, column: Column, texts: list[str], findings: list[Finding]) -> Floats:
    """The terms in years. A tenor such as 6M has its own unit, and a number alone has the heading's."""
    period = column.units.get("period")
    if period == "day":  # only a number of days can be in the thousands, and it has no fraction
        texts = [re.sub(r"\D", "", text) if _THOUSANDS.fullmatch(text) else text for text in texts]
    tenors = np.array([_tenor(text) for text in texts])
    is_number = np.isnan(tenors)
    for i, text in enumerate(texts):
        if is_number[i] and not re.fullmatch(r"[-+\d.,eE]*", text):
            raise grid.error(
                rows[i],
                "the term is neither a number nor a tenor such as 6M or 10Y. Correct it, or give its meaning, "
                f"or {SKIP}, with {option(labels=...)}.",
            )
    cells = pa.array([text if is_number[i] else "" for i, text in enumerate(texts)], pa.large_string())
    numbers = column_numbers(grid, rows, cells, "term")
    if period not in (None, "year") and is_number.any():
        findings.append(unit_note(grid.name, column.name, f"{PERIODS[period]} to a year"))
    if period is None and is_number.all() and _look_like_months(numbers):
        text = "The terms are read as years, but look like months. State their unit in the heading."
        findings.append(Finding.warning("unlikely_curve", text, source=grid.name))
    return np.where(is_number, numbers / PERIODS[period or "year"], tenors)


def _tenor(text: str) -> float:
    """The years in a tenor such as 6M, 1Y6M or "10 years", or NaN if the text is not one."""
    label = fold(text)
    if label in ("on", "o/n", "overnight"):
        return 1 / PERIODS["day"]
    if not label or _TENOR_PART.sub("", label):
        return np.nan
    years = 0.0
    for number, unit in _TENOR_PART.findall(label):
        period = _TENOR_LETTERS.get(unit) or parse_heading(unit).units.get("period")
        years += float(number.replace(",", ".")) / PERIODS[period] if period else np.nan
    return years


def _look_like_months(terms: Floats) -> bool:
    """Whether the terms above 12 are all multiples of 6, and not all multiples of 10."""
    long = terms[terms > PERIODS["month"]]
    return bool(long.size > 1 and not (long % 6).any() and (long % 10).any())


def _rates(
    grid: Grid, rows: Ints, role: str, column: Column, options: InputOptions, findings: list[Finding]
) -> Floats:
    """The column as fractions, and rates as effective yearly ones."""
    values = column_numbers(grid, rows, grid.column(column.index, rows), role)
    lacks_percent_sign = ~percent_cells(grid, rows, column) & np.isfinite(values)
    fraction = column.units.get("fraction")
    largest = abs(values[lacks_percent_sign]).max(initial=0)
    if fraction == "percent" and 0 < largest < _MIN_PERCENT:
        raise InputError(
            f"{grid.name} says that its rates are in percent, but they look like shares. Correct one or the other."
        )
    limit = _MAX_DISCOUNT_FACTOR if role == "discount_factor" else _MAX_RATE
    if not fraction and largest > limit:
        is_factor = role != "discount_factor" and _look_like_factors(values)
        if is_factor or role not in options.columns:
            offer = Offer("the whole column is in percent", {"columns": {role: column.name}})
            if is_factor:
                offer = Offer("they are discount factors", {"columns": {"discount_factor": column.name}})
            line = grid.lines[rows[(lacks_percent_sign & (abs(values) > limit)).argmax()]]
            raise NeedsOption(
                f"{grid.name}, line {line}: {_range(role)}.",
                "A % in the heading or the cell states percent.",
                [] if is_factor and role in options.columns else [offer],
            )
        fraction = "percent"  # the user has confirmed the role, and the numbers cannot be fractions
    if fraction and lacks_percent_sign.any():
        values = np.where(lacks_percent_sign, values * FRACTIONS[fraction], values)
        findings.append(unit_note(grid.name, column.name, fraction))
    if "compounding" in column.units:
        values = np.expm1(values)
        findings.append(unit_note(grid.name, column.name, "continuously compounded"))
    return values


def _look_like_factors(values: Floats) -> bool:
    return bool(0.85 < values.max() <= 1.1 and values.min() > 0 and values[0] >= values[-1])


def _range(role: str) -> str:
    if role == "discount_factor":
        return f"a discount factor is above 0 and at most {_MAX_DISCOUNT_FACTOR}"
    return f"a {role} rate is from {_MIN_RATE} to {_MAX_RATE}, such as 0.03 for 3%"


def _rounding(values: Floats, terms: Floats, role: str) -> float:
    """The typical error that the rounding of these values leaves in the spot rates."""
    decimals = next((n for n in range(12) if np.allclose(values, values.round(n), rtol=0, atol=1e-13)), 12)
    if role != "discount_factor":
        return float(10.0**-decimals)
    return float(np.median(10.0**-decimals / (values * terms)[terms > 0]))


def checked_curve(
    terms: Floats, values: Floats, role: str, locations: Sequence[str], name: str
) -> DiscountCurve:
    """The curve from spot rates, forward rates or discount factors. `locations` name the points in errors."""
    valid_term = (terms >= 0) & (terms <= _MAX_MATURITY) & (terms.max() > 0)
    if role == "discount_factor":
        impossible = (values <= 0) | (values > _MAX_DISCOUNT_FACTOR)
    else:
        impossible = (values < _MIN_RATE) | (values > _MAX_RATE)
    forward_at_zero = (terms == 0) & (role == "forward")
    wrong_first_factor = (terms == 0) & (values != 1) & (role == "discount_factor")
    faults = {
        "the maturity or the rate is missing": np.isnan(terms + values),
        f"a maturity is in years from now, up to {_MAX_MATURITY}, and not a calendar year or month": ~valid_term,
        "this maturity comes twice": pd.Index(terms).duplicated(),
        _range(role): impossible,
        "a forward rate is for the period that ends at its term, which cannot be 0": forward_at_zero,
        "the discount factor at the term 0 is 1": wrong_first_factor,
    }
    for fault, wrong in faults.items():
        if wrong.any():
            raise InputError(f"{locations[wrong.argmax()]}: {fault}.")
    order = np.argsort(terms)
    if role == "spot":
        return DiscountCurve(terms[order], values[order], name)
    order = order[terms[order] > 0]
    terms, values = terms[order], values[order]
    if role == "forward":
        log_factors = -np.cumsum(np.log1p(values) * np.diff(terms, prepend=0))
        detail = "from forward rates, each of which runs from the previous term to its own"
    else:
        log_factors = np.log(values)
        detail = "from discount factors"
    spot = np.expm1(-log_factors / terms)
    if (wrong := (spot < _MIN_RATE) | (spot > _MAX_RATE)).any():
        raise InputError(
            f"{locations[order[wrong.argmax()]]}: {_range('spot')}, and this factor gives another."
        )
    return DiscountCurve(
        terms, spot, name, (Finding.note("derived_spot_rates", "Spot rates are derived.", detail=detail),)
    )


def with_size_checked(curve: DiscountCurve) -> DiscountCurve:
    largest = abs(curve.spot).max()
    if not largest or _MIN_LIKELY_RATE <= largest <= _MAX_LIKELY_RATE:
        return curve
    finding = Finding.warning(
        "unlikely_curve",
        "The spot rates are of an unlikely size. Check whether they are fractions or percent.",
        detail=f"the largest is {largest:.3%}",
    )
    return replace(curve, assumptions=(*curve.assumptions, finding))
