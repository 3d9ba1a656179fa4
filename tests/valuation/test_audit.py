"""Members' values, subtotals, sensitivities and steps, against separate valuations."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

import mortality as mt
from tests.valuation.tables import PAIR, SCALE, TABLE, codes, on_basis

pytestmark = pytest.mark.filterwarnings("ignore::mortality.errors.FitWarning")

TERMS = {"interest": 0.03, "frequency": 12, "valuation_date": "2021-04-01", "paths": 20}


@pytest.fixture(scope="module")
def book():
    members = mt.simulated_members(60)
    return members.assign(
        population=np.resize(["FUND", "AVE", "BRI"], 60),
        section=np.resize([10, 2, 2, 7], 60),
        revaluation=0.02,
    )


@pytest.mark.parametrize(
    "basis",
    [
        {},
        {"base_table": TABLE, "base_year": 2012},
        {"base_table": TABLE, "base_year": 2012, "improvements": SCALE},
    ],
    ids=["run", "run's improvements", "scale"],
)
def test_members_and_subtotals_sum_to_the_best_estimate_and_equal_separate_valuations(results, book, basis):
    terms = TERMS | basis | {"ignore": ["section"]}
    valued = mt.value(results, book, by="section", per_member=True, **TERMS, **basis)
    best = pytest.approx(float(valued.best_estimate), rel=1e-12)
    assert valued.member_value.sum() == best and valued.group_estimate.sum() == best
    assert valued.group.values.tolist() == ["2", "7", "10"] and valued.group_members.values.tolist() == [
        30,
        15,
        15,
    ]
    alone = mt.value(results, book[book.section == 7], **terms)
    assert valued.group_estimate.sel(group="7") == pytest.approx(float(alone.best_estimate), rel=1e-9)
    assert valued.group_pension.sel(group="7") == alone.pension.sum()
    for row in (book.spouse_age.idxmax(), book.age.idxmin()):
        alone = mt.value(results, book.loc[[row]], **terms).best_estimate
        assert valued.member_value[row] == pytest.approx(float(alone), rel=1e-9)
    np.testing.assert_allclose(valued.annuity_factor * book.pension.values, valued.member_value)


def test_a_book_is_the_same_in_parts(monkeypatch, book):
    whole = on_basis(book, by="section", per_member=True, frequency=12)
    for name in ("_MEMBERS_PER_SUM", "_MEMBERS_PER_VALUATION"):
        monkeypatch.setattr(f"mortality.valuation.benefits.{name}", 7)
    in_parts = on_basis(book, by="section", per_member=True, frequency=12)
    np.testing.assert_allclose(in_parts.member_value, whole.member_value, rtol=1e-12)
    assert in_parts.best_estimate == pytest.approx(float(whole.best_estimate), rel=1e-12)
    assert "one_table_for_populations" in codes(whole)


def test_the_steps_lead_from_the_users_basis_to_the_runs(results, book):
    book = book.drop(columns="section")
    on_run = mt.value(results, book, **TERMS)
    valued = mt.value(results, book, base_table=TABLE, base_year=2012, improvements=SCALE, **TERMS)
    assert valued.best_estimate == pytest.approx(float(on_basis(book, **TERMS).best_estimate), rel=1e-12)
    assert valued.step_amount[0] == pytest.approx(float(valued.best_estimate), rel=1e-12)
    assert valued.step_amount.sum() == pytest.approx(float(on_run.best_estimate), rel=1e-12)
    assert valued.run_estimate == pytest.approx(float(on_run.best_estimate), rel=1e-12)
    assert "step" not in on_run.dims


def test_the_level_is_the_runs_first_year_on_the_users_improvements(results):
    book = PAIR.assign(population="BRI")
    first_year = np.exp(results["generator"]["log_rate"].sel(model="relational", country="BRI", year=2020))
    table = first_year.astype(float).rename("rate").to_dataframe().reset_index()[["sex", "age", "rate"]]
    on_level = on_basis(book, base_table=table, base_year=2020).best_estimate
    basis = {"base_table": TABLE, "base_year": 2012, "paths": 20}
    steps = mt.value(results, book, 0.03, improvements=SCALE, **basis).step_amount
    assert steps[:2].sum() == pytest.approx(float(on_level), rel=1e-7)
    assert mt.value(results, book, 0.03, **basis).step_amount.sel(step="trend") == pytest.approx(0, abs=1e-9)


def test_each_sensitivity_is_the_change_on_the_stressed_basis(book):
    curve = pd.Series({1: 0.01, 20: 0.03, 100: 0.035})
    terms = {"book": book.drop(columns="section"), "interest": curve, "base_year": 2020, "frequency": 12}
    valued = on_basis(**terms)
    for direction, sign in {"up": 1, "down": -1}.items():
        stresses = {
            "interest": {"interest": curve + sign * 0.01},
            "mortality": {"multiplier": 1 + sign * 0.1},
            "improvements": {"improvements": SCALE + sign * 0.005},
        }
        for name, stress in stresses.items():
            change = on_basis(**terms | stress).best_estimate - valued.best_estimate
            assert valued.sensitivity.sel(stress=f"{name}_{direction}") == pytest.approx(
                float(change), rel=1e-8
            )


def test_members_values_go_only_to_the_workbook_and_only_when_asked(tmp_path):
    book = pd.DataFrame(
        {
            "Member no": ["=ZX81", "ZX82", "ZX83"],
            "name": "Secret",
            "sex": ["m", "F", "Male"],
            "age": [70, 75, 80],
            "pension": [1234.5, 500, 0],
            "status": ["pensioner", "deceased", "pensioner"],
            "section": ["A", "B", None],
        }
    )
    plain = on_basis(book, to=tmp_path / "plain.xlsx")
    assert "member" not in plain.dims and "members" not in openpyxl.load_workbook(tmp_path / "plain.xlsx")
    valued = on_basis(book, by=["section", "sex"], per_member=True, to=tmp_path / "asked.xlsx")
    assert valued.group.values.tolist() == ["(empty) / male", "A / male"]
    heading, first, deceased, _ = openpyxl.load_workbook(tmp_path / "asked.xlsx")["members"].values
    assert heading == ("line", "id", "group", "age", "pension", "annuity_factor", "best_estimate")
    best = float(valued.best_estimate)
    assert first == pytest.approx((2, "=ZX81", "A / male", 70, 1234.5, best / 1234.5, best))
    assert deceased == (3, "ZX82", None, None, None, None, 0)
    assert "ZX81" not in (tmp_path / "asked.html").read_text() + str(valued.attrs)


@pytest.mark.parametrize(
    ("by", "message"),
    [
        ("secton", "Did you mean section"),
        ("name", "identifies members"),
        ("age", "most are one member"),
        ("category", "holds a status"),
    ],
)
def test_subtotals_neither_show_members_nor_hide_a_status(book, by, message):
    extra = {"category": "deferred"} if by == "category" else {"name": "Secret"}
    with pytest.raises(mt.InputError, match=message):
        on_basis(book.assign(**extra), by=by, ignore=["section"])
