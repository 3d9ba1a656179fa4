"""A book's value and risk, against member-by-member calculations."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mortality as mt
from mortality.messages.attributes import attached_findings
from mortality.messages.finding import Finding
from mortality.store.findings import findings_node

pytestmark = pytest.mark.filterwarnings("ignore::mortality.errors.FitWarning")

BOOK = pd.DataFrame(
    [
        ("FUND", "male", 65, 1000, None, 0.0, 62, 0.5),
        ("FUND", "female", 58, 700, 67, 0.02, None, None),
        ("FUND", "female", 88, 300, 65, 0.03, 91, 1.0),
        ("BRI", "male", 50, 500, 60, 0.01, 47, 0.6),
        ("AVE", "female", 104, 900, None, None, None, None),
    ],
    columns=["population", "sex", "age", "pension", "start_age", "escalation", "spouse_age", "spouse_share"],
)


def about(expected, **tolerance):
    return pytest.approx(float(expected), **tolerance)


def central(results):
    """The median rates as far as they are stored for scenarios."""
    rate = np.exp(results["generator"]["log_rate"].sel(model="relational", drop=True)).copy()
    rate.loc["FUND"] *= rate.sel(country="AVE").values
    return rate


def one_by_one(rates, book, interest, year=2020, **terms):
    total = 0
    for row in book.itertuples():
        own = rates.sel(country=row.population, drop=True)
        table, spouse = mt.cohort_life_table(own.sel(sex=row.sex), age=int(row.age), year=year), {}
        if row.spouse_age > 0:
            other = own.drop_sel(sex=row.sex).squeeze("sex")
            spouse = {"spouse": mt.cohort_life_table(other, age=int(row.spouse_age), year=year)}
            spouse |= {"spouse_age": row.spouse_age, "spouse_share": row.spouse_share}
        contract = {
            "deferred": np.fmax(row.start_age - row.age, 0),
            "escalation": np.nan_to_num(row.escalation),
        }
        total = total + row.pension * mt.annuity(
            table, row.age, interest, **contract, **spouse, **terms
        ).reset_coords(drop=True)
    return total


@pytest.mark.parametrize(
    "terms",
    [
        {},
        {"frequency": 12},
        {"frequency": 2, "timing": "immediate"},
        {"interest": pd.Series({1: 0.0, 20: 0.02, 90: 0.04})},
    ],
    ids=["yearly", "monthly", "in arrears", "a curve"],
)
def test_the_best_estimate_is_the_sum_of_the_members_annuities(results, terms):
    terms = {"interest": 0.03, **terms}
    found = mt.value(results, BOOK, paths=20, **terms)
    assert found.best_estimate == about(one_by_one(central(results), BOOK, **terms), rel=1e-5)
    assert found.population_estimate.sum() == about(found.best_estimate) and found.members.sum() == 5


def test_a_lone_member_has_the_stored_annuity_and_the_cash_flows_add_up(results):
    found = mt.value(
        results, pd.DataFrame({"population": ["FUND"], "sex": "F", "age": 65, "pension": 1}), paths=20
    )
    stored = results["forecast"]["annuity_factor"].sel(model="relational", country="FUND", sex="female")
    assert found.best_estimate == about(stored, rel=1e-5)
    assert found.cash_flow.sel(year=2020) == about(1)
    assert (found.cash_flow * 1.03 ** (2020 - found.year)).sum() == about(found.best_estimate)


def test_ages_between_birthdays_and_dates_within_a_year(results):
    book = mt.simulated_members(30)
    found = mt.value(results, book, 0.03, frequency=12, paths=20).best_estimate
    # A cohort table of the last birthday is half a year behind the calendar, which is worth 0.2% at most.
    assert 0 > found / one_by_one(central(results), book, 0.03, frequency=12) - 1 > -0.003
    start, middle, end = (
        mt.value(results, BOOK, valuation_date=day, paths=20).best_estimate
        for day in ("2024-01-01", "2024-07-02", "2025-01-01")
    )
    assert end == about(one_by_one(central(results), BOOK, 0.03, 2025), rel=1e-5)
    assert (middle - start) / (end - start) == about(0.5, abs=0.02)


def test_each_path_is_the_scenario_of_that_number(results):
    found = mt.value(results, BOOK, 0.03, paths=260, seed=4)
    paths = mt.scenarios(results, horizon=70, paths=260, seed=4).compute()
    on_rates = found.best_estimate + found.deviation.sel(source=["trend", "basis"]).sum("source")
    np.testing.assert_allclose(on_rates, one_by_one(paths, BOOK, 0.03), rtol=2e-5)
    np.testing.assert_allclose(found.best_estimate + found.deviation.sum("source"), found.value)
    assert found.risk.sel(source="basis") > 0
    assert mt.value(results, BOOK.query("population != 'FUND'"), paths=20).risk.sel(source="basis") == 0


def test_the_standard_formula_is_a_permanent_fall_of_q(results):
    rates, row = (
        central(results).sel(country="AVE", sex="male"),
        {"population": ["AVE"], "sex": "M", "age": 70, "pension": 1},
    )
    table = mt.cohort_life_table(rates, age=70, year=2020)
    q = np.append(table.qx[:-1], [table.mx[-1] / (1 + table.mx[-1] / 2)] * 30)
    base, shocked = (np.cumprod([1, *(1 - share * q) / 1.03]).sum() for share in (1, 0.8))
    found = mt.value(results, pd.DataFrame(row), paths=20).capital.sel(view="standard_formula")
    assert found == about(shocked - base, rel=1e-3)


def lifetimes(rates, sexes, ages, rng, draws):
    """Whole years paid to each of these lives."""
    years = np.zeros((len(ages), draws), int)
    for sex, age in set(zip(sexes, ages, strict=True)):
        survivors = mt.cohort_life_table(rates.sel(sex=sex), age=int(age), year=2020).lx.values / 1e5
        alike = (sexes == sex) & (ages == age)
        years[alike] = np.searchsorted(-survivors, -rng.random((alike.sum(), draws)))
    return years


@pytest.mark.parametrize("members", [3, 3000])
def test_idiosyncratic_risk_is_that_of_simulating_every_life(results, members):
    book = mt.simulated_members(members, population="AVE", seed=1).drop(columns=["start_age", "escalation"])
    book = book.assign(age=book.age // 5 * 5, spouse_age=book.spouse_age // 5 * 5)
    rng, rates, married = np.random.default_rng(0), central(results).sel(country="AVE"), book.dropna()
    worth = np.append(0, np.cumsum(1.03 ** -np.arange(70.0)))
    own = worth[lifetimes(rates, book.sex.values, book.age.values, rng, 4000)]
    other = worth[
        lifetimes(
            rates, np.where(married.sex == "male", "female", "male"), married.spouse_age.values, rng, 4000
        )
    ]
    total = book.pension.values @ own + 0.5 * married.pension.values @ np.maximum(
        other - own[married.index], 0
    )
    found = mt.value(results, book, 0.03, paths=2000)
    chance = found.deviation.sel(source="chance")
    assert found.best_estimate == about(total.mean(), abs=4 * total.std() / 60)
    assert chance.std() == about(total.std(), rel=0.06) and abs(chance.mean()) < 0.08 * total.std()
    np.testing.assert_allclose(
        chance.quantile([0.05, 0.95]), np.quantile(total - total.mean(), [0.05, 0.95]), rtol=0.12
    )
    bands = found.cash_flow_quantile.sel(year=2035)
    assert bands[0] < found.cash_flow.sel(year=2035) < bands[-1]


def test_one_year_is_less_than_the_run_off_and_for_a_lone_member_is_the_gain_of_surviving(results):
    capital = mt.value(results, mt.simulated_members(20_000), paths=1000).capital
    assert 0.15 < capital.sel(view="one_year") / capital.sel(view="run_off") < 0.8
    lone = mt.value(results, pd.DataFrame({"population": ["AVE"], "sex": "M", "age": 98, "pension": 1}))
    p = lone.cash_flow.sel(year=2021)
    gain = float((lone.best_estimate - 1) * (1 / p - 1))
    assert gain <= lone.capital.sel(view="one_year") < 1.15 * gain


def test_a_valuation_has_the_findings_on_its_forecast_and_warns_once(results):
    forecast = {"model": "relational", "origin": 2019}
    relevant = [
        Finding.note("on_the_run", "A note."),
        Finding.warning("on_the_model", "A warning; in two parts.", model="relational"),
        Finding.warning("on_the_country", "A warning.", country="BRI"),
        Finding.warning("on_the_fund", "A warning.", **forecast, country="FUND", sex="male"),
        Finding.error("on_the_reference", "An error.", country="AVE", sex="male"),
    ]
    irrelevant = [
        Finding.error("on_a_backtest", "An error.", model="relational", origin=2009, country="FUND"),
        Finding.error("on_another_model", "An error.", model="lc_svd"),
        Finding.error("on_another_sex", "An error.", **forecast, country="BRI", sex="male"),
        Finding.error("on_another_reference", "An error.", country="AVE", sex="female"),
    ]
    results = results.copy()
    results["findings"] = findings_node([*relevant, *irrelevant])
    book = pd.DataFrame(
        {"population": ["FUND", "BRI"], "sex": ["M", "F"], "age": 70, "pension": 1, "plan": 0}
    )
    with pytest.warns(mt.FitWarning) as caught:
        valued = mt.value(results, book, pd.Series({1: 0.03, 10: 0.03}), paths=20)
    codes = [each.code for each in attached_findings(valued.attrs)]
    assert codes == [*(each.code for each in relevant), "too_few_paths", "short_curve", "unused_book_columns"]
    (warning,) = caught
    assert warning.filename == __file__
    assert [code for code in codes if f"[{code}]" not in str(warning.message)] == ["on_the_run"]
    assert str(warning.message) == f"{valued.attrs['caveats']}\n{valued.attrs['notes']}"
    assert valued.attrs["caveats"].startswith("Error [on_the_reference]")


def test_a_seed_repeats_and_a_run_of_format_1_is_refused(results, fund_run, tmp_path):
    xr.testing.assert_identical(mt.value(results, BOOK, paths=20), mt.value(fund_run, BOOK, paths=20))
    old = results.drop_nodes("generator").copy()
    with pytest.raises(mt.InputError, match="needs a rerun"):
        mt.value(old, BOOK)
    with pytest.raises(mt.InputError, match="forecast starts in 2020"):
        mt.value(results, BOOK, valuation_date="2015-12-31")
    with pytest.raises(mt.InputError, match="too soon"):
        mt.value(results, BOOK, valuation_date="2100-01-01")
