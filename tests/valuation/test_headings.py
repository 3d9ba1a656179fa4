"""No word in a heading of a book or a curve is dropped unseen, and advice that is followed gives the right value."""

import random
from collections import Counter

import numpy as np
import pytest

from mortality.errors import InputError
from tests.valuation import reading

BOOK = {
    "Sex": ["M", "F", "M"],
    "Age": [70.5, 58, 81],
    "Pension": [12000, 8400, 23040],
    "Retirement age": [65, 67, 60],
    "Escalation": [0.025, 0.03, 0],
    "Spouse age": [68, 60, 77],
    "Spouse share": [0.5, 0.6, 0.5],
}
TERMS = np.array([1, 2, 5, 10, 30])
SPOT = np.array([0.012, 0.015, 0.025, 0.035, 0.04])
FORWARD = np.expm1(np.diff(TERMS * np.log1p(SPOT), prepend=0) / np.diff(TERMS, prepend=0))
CURVES = {
    "spot": {"Term": TERMS, "Spot rate": SPOT},
    "forward": {"Maturity": TERMS, "Forward rate": FORWARD},
    "factor": {"Tenor": TERMS, "Discount factor": (1 + SPOT) ** -TERMS},
}
# Each unit, with the factor by which it multiplies the numbers that are written.
MONEY = {"£000": 1e-3, "in thousands": 1e-3, "EUR m": 1e-6, "per month": 1 / 12, "monthly": 1 / 12}
MONEY |= {"weekly": 1 / 52, "quarterly": 1 / 4, "p.a.": 1, "€": 1, "pence": 100, "£k per month": 1 / 12000}
TIME = {"months": 12, "in months": 12, "years": 1, "days": 365, "Monate": 12}
FRACTION = {"%": 100, "per cent": 100, "bp": 1e4, "in basis points": 1e4}
UNITS = dict.fromkeys(["Age", "Retirement age", "Spouse age", "Term", "Maturity", "Tenor"], TIME)
UNITS |= dict.fromkeys(
    ["Escalation", "Spouse share", "Spot rate", "Forward rate", "Discount factor"], FRACTION
)
UNITS |= {"Pension": MONEY}
HARMLESS = ["final", "audited", "system", "revised", "brutto"]
CHANGING = ["previous", "at entry", "net of tax", "par", "swap", "x12", "m", "lump sum", "maximum", "real"]
FORMS = ["{heading} ({word})", "{word} {heading}", "{heading}_{word}", "{heading} [{word}]"]


def written(path, table):
    rows = zip(*([heading, *map(str, cells)] for heading, cells in table.items()), strict=True)
    path.write_text("".join(",".join(row) + "\n" for row in rows), encoding="utf-8")
    return path


def changed(table, heading, word, rng, factor=1):
    new = rng.choice(FORMS).format(heading=heading, word=word)
    new = rng.choice([str, str.upper, str.lower])(new)
    cells = table[heading] if factor == 1 else [f"{factor * each:.14e}" for each in table[heading]]
    return {new if each == heading else each: cells if each == heading else table[each] for each in table}


@pytest.fixture(params=["book", *CURVES])
def case(request, tmp_path):
    """A table, a function that reads it, and its right numbers."""
    table = BOOK if request.param == "book" else CURVES[request.param]
    reader = reading.book if request.param == "book" else reading.curve

    def read(table, **options):
        return reader(written(tmp_path / "table.csv", table), **options)

    return table, read, read(BOOK if request.param == "book" else CURVES["spot"])[0]


def test_a_unit_is_applied_with_a_note(case):
    table, read, right = case
    rng = random.Random(1)
    for heading in (each for each in table if each in UNITS):
        for unit, factor in UNITS[heading].items():
            found, codes = read(changed(table, heading, unit, rng, factor))
            np.testing.assert_allclose(found, right, rtol=1e-9, err_msg=f"{heading}, {unit}")
            assert ("applied_unit" in codes) == (factor != 1)


def test_any_unit_on_any_heading_never_changes_the_numbers_silently(case):
    table, read, right = case
    rng = random.Random(2)
    outcomes = Counter()
    for _ in range(80):
        other = changed(table, rng.choice(list(table)), rng.choice([*MONEY, *TIME, *FRACTION]), rng)
        try:
            found, codes = read(other)
        except InputError:
            outcomes["refused"] += 1
        else:
            outcomes["read"] += 1
            assert "applied_unit" in codes or np.allclose(found, right), list(other)
    assert outcomes["refused"] and outcomes["read"]


def test_another_word_needs_confirmation_and_the_advice_gives_the_right_numbers(case):
    table, read, right = case
    rng = random.Random(3)
    followed = 0
    for _ in range(60):
        heading = rng.choice(list(table))
        other = table
        if heading in UNITS and rng.random() < 0.5:
            unit, factor = rng.choice(list(UNITS[heading].items()))
            other = changed(table, heading, unit, rng, factor)
            (heading,) = other.keys() - table.keys()
        word = rng.choice([*HARMLESS, *CHANGING])
        other = changed(other, heading, word, rng)
        try:
            found, _ = read(other)
        except InputError as error:
            advice = reading.offers(error)
        else:
            # Before a period, "par" is French for "per"; and beside a currency, "m" is a million.
            assert word in ("par", "m") and (word == "m" or np.allclose(found, right)), list(other)
            continue
        assert advice or word not in HARMLESS, list(other)
        for options in advice:
            np.testing.assert_allclose(read(other, **options)[0], right, rtol=1e-9, err_msg=str(list(other)))
            followed += 1
    assert followed > 10
