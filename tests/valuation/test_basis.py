"""Values on the user's basis, against published annuities and sums payment by payment."""

from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import mortality as mt
from mortality.export import export
from tests.valuation.tables import PAIR, SCALE, TABLE, Q, by_payment, codes, on_basis, projected

pytestmark = pytest.mark.filterwarnings("ignore::mortality.errors.FitWarning")

MEMBERS = [
    {"sex": "male", "age": 65, "pension": 1000, "spouse_age": 61, "spouse_share": 0.5, "escalation": 0.02},
    {"sex": "female", "age": 45, "pension": 700, "start_age": 67, "revaluation": 0.025, "escalation": 0.01},
    {"sex": "male", "age": 50, "pension": 300, "start_age": 60, "revaluation": 0.03}
    | {"spouse_age": 55, "spouse_share": 1.0},
    {"sex": "female", "age": 104, "pension": 900, "revaluation": 0.05},
]
BOOK = pd.DataFrame(MEMBERS)


def test_published_annuities(real_data):
    folder = real_data / "tables"
    published = pd.read_csv(folder / "published_annuities.csv")
    book = published[["sex", "age"]].assign(pension=1, start_age=62)
    terms = {"valuation_date": "2021-01-01", "base_year": 2012, "per_member": True, "paths": 20}
    terms["improvements"] = {"female": folder / "t3609.xml", "male": folder / "t3610.xml"}
    retirees = {"female": folder / "t3533.xml", "male": folder / "t3534.xml"}
    retired = book.age >= 65
    found = mt.value(None, book[retired], 0.04, base_table=retirees, **terms).member_value
    np.testing.assert_allclose(found - 11 / 24, published.published[retired], atol=5.1e-5, rtol=0)

    def rates(name):
        return pd.Series({int(y.get("t")): float(y.text) for y in ElementTree.parse(folder / name).iter("Y")})

    joined = {
        sex: pd.concat([rates(employees).loc[:61], rates(retirees[sex].name).loc[62:]]).rename("qx")
        for sex, employees in {"female": "t3531.xml", "male": "t3532.xml"}.items()
    }
    for row in published.index[~retired]:
        valued = mt.value(None, book.loc[[row]], 0.04, base_table=joined, **terms)
        deferment = 62 - book.age[row]
        endowment = valued.cash_flow[deferment] / 1.04**deferment
        assert abs(valued.best_estimate - 11 / 24 * endowment - published.published[row]) < 5.1e-5


@pytest.mark.parametrize(
    ("year", "base_year", "multiplier", "frequency", "timing"),
    [(2020, 2012, 1.0, 1, "due"), (2028, 2012, 0.9, 12, "due"), (2008, 2015, 2.5, 4, "immediate")],
)
def test_spouses_and_deferred_members_on_a_table_and_a_scale(year, base_year, multiplier, frequency, timing):
    terms = {"base_year": base_year, "multiplier": multiplier, "frequency": frequency, "timing": timing}
    valued = on_basis(BOOK, valuation_date=f"{year}-01-01", per_member=True, **terms)

    def q(sex, age, ahead):
        return projected(sex, age, year + ahead, base_year, multiplier)

    expected = [by_payment(q, each, frequency=frequency, first=timing == "immediate") for each in MEMBERS]
    np.testing.assert_allclose(valued.member_value, expected, rtol=1e-9)
    assert valued.best_estimate == pytest.approx(sum(expected), rel=1e-9)
    assert valued.pension.sum() == 2900 and ("before_base_year" in codes(valued)) == (year < base_year)


@pytest.mark.parametrize(("frequency", "timing"), [(1, "due"), (2, "due"), (12, "due"), (12, "immediate")])
@pytest.mark.parametrize(("interest", "tolerance"), [(0.0, 1e-9), (0.04, 5e-4)])
def test_lives_between_birthdays(frequency, timing, interest, tolerance):
    members = [{"sex": "male", "age": age, "pension": 1} for age in (65.3, 95.5, 104.5, 104.2, 104.85, 110)]
    members += [each | {"spouse_age": 99.7, "spouse_share": 0.6} for each in members]
    terms = {"frequency": frequency, "timing": timing, "improvements": 0}
    valued = on_basis(pd.DataFrame(members), interest, per_member=True, **terms)
    expected = [
        by_payment(
            lambda sex, age, _: projected(sex, age, 2012), each, interest, frequency, timing == "immediate"
        )
        for each in members
    ]
    np.testing.assert_allclose(valued.member_value, expected, rtol=tolerance)
    assert valued.best_estimate == pytest.approx(float(valued.member_value.sum()), rel=1e-12)


def test_a_date_within_a_year_lies_between_two_years_rates():
    valued = on_basis(valuation_date="2020-07-02")

    def q(sex, age, ahead):
        return (projected(sex, age, 2020 + ahead) + projected(sex, age, 2021 + ahead)) / 2

    expected = sum(
        by_payment(q, {"sex": s, "age": age, "pension": 1}) for s, age in (("female", 65), ("male", 80))
    )
    assert valued.best_estimate == pytest.approx(expected, rel=1e-9)


def test_a_scale_leaves_idiosyncratic_risk_alone():
    valued = on_basis(PAIR.iloc[[1]], improvements=0, paths=4000)
    q = Q["male"].loc[80:].to_numpy()
    dies = np.cumprod([1, *(1 - q[:-1])]) * q
    paid = np.cumsum(1.03 ** -np.arange(q.size))
    deviation = np.sqrt(dies @ paid**2 - (dies @ paid) ** 2)
    assert valued.risk.values == pytest.approx([0, 0, deviation], rel=0.04, abs=1e-9)
    gain_of_surviving = (dies @ paid - 1) * q[0] / (1 - q[0])
    assert valued.capital.sel(view="one_year") == pytest.approx(gain_of_surviving, rel=1e-5)
    assert "no_trend_risk" in codes(valued) and "idiosyncratic risk alone" in valued.rests_on.values[0]
    shocked = on_basis(PAIR.iloc[[1]], improvements=0, multiplier=0.8).best_estimate
    assert valued.capital.sel(view="standard_formula") == pytest.approx(float(shocked - valued.best_estimate))


def model_q(results, country, year):
    """The model's q by sex and age in a year, from the public life table."""
    chosen = {"model": "relational", "country": country, "year": year}
    rate = results["fitted"]["rate"] if year < 2020 else np.exp(results["generator"]["log_rate"])
    return mt.life_table(rate.sel(chosen).astype(float))["qx"].to_pandas()


@pytest.mark.parametrize("base_year", [2005, 2023])
def test_the_runs_improvements_are_the_ratios_of_its_q(results, base_year):
    member = {"population": "BRI", "sex": "male", "age": 70, "pension": 1}
    closed = TABLE[TABLE.age <= 105].assign(qx=lambda table: table.qx.where(table.age < 105, 1))
    by_year = {year: model_q(results, "BRI", year) for year in (base_year, *range(2020, 2056))}

    def q(sex, age, ahead):
        if age >= 105:
            return 1
        return 0.9 * Q.loc[age, sex] * by_year[2020 + ahead].loc[sex, age] / by_year[base_year].loc[sex, age]

    basis = {"base_table": closed, "base_year": base_year, "multiplier": 0.9}
    valued = mt.value(results, pd.DataFrame([member]), 0.03, paths=20, **basis)
    assert valued.best_estimate == pytest.approx(by_payment(q, member), rel=1e-6)


def test_on_the_models_own_table_the_value_and_the_trend_risk_are_the_runs(results):
    own = results["fitted"]["rate"].sel(model="relational", country="AVE", year=2010, drop=True)
    table = own.to_dataframe().reset_index()[["sex", "age", "rate"]]
    book = mt.simulated_members(50, population="AVE")
    on_run = mt.value(results, book, paths=200)
    for population in ("AVE", "FUND"):
        valued = mt.value(
            results, book.assign(population=population), paths=200, base_table=table, base_year=2010
        )
        assert valued.best_estimate == pytest.approx(float(on_run.best_estimate), rel=1e-6)
        trend = on_run.deviation.sel(source="trend")
        np.testing.assert_allclose(
            valued.deviation.sel(source="trend"), trend, atol=0.002 * float(trend.std())
        )
        if population == "AVE":
            np.testing.assert_allclose(valued.capital, on_run.capital, rtol=0.01)
        assert valued.risk.sel(source="basis") == 0 and "no_trend_risk" not in codes(valued)


def test_a_jump_off_is_no_improvement(run_here):
    world = mt.simulated_world(1, ages=(50, 99), years=(1990, 2019))
    options = {"observed": {"model": "lc_svd", "jump_off": "actual"}}
    folder = run_here(world, models=["lc_svd", "observed"], options=options, origins="none").folder
    terms = {"base_table": TABLE, "base_year": 2012, "paths": 20}
    fitted, observed = (mt.value(folder, PAIR, model=name, **terms) for name in ("lc_svd", "observed"))
    assert observed.best_estimate == pytest.approx(float(fitted.best_estimate), rel=3e-4)


@pytest.mark.parametrize(("name", "tolerance"), [("scale.xml", 1e-5), ("scale.csv", 2e-3)])
def test_exported_improvements_read_back(results, fund_run, tmp_path, name, tolerance):
    export(fund_run, tmp_path / name, table="improvements", models="relational", countries="BRI")
    book = PAIR.assign(age=[82, 88], population="BRI")
    on_run = mt.value(results, book, 0.03, base_table=TABLE, base_year=2019, paths=20)
    on_scale = on_basis(book, base_year=2019, improvements=tmp_path / name)
    assert on_scale.best_estimate == pytest.approx(float(on_run.best_estimate), rel=tolerance)


def test_the_xtbml_export_holds_the_rates_of_the_table_improvements(fund_run, tmp_path):
    chosen = {"table": "improvements", "models": "relational", "countries": "AVE", "sexes": "male"}
    for name in ("scale.xml", "scale.csv"):
        export(fund_run, tmp_path / name, **chosen)
    root = ElementTree.parse(tmp_path / "scale.xml")
    written = {
        (int(axis.get("t")), int(y.get("t"))): float(y.text)
        for axis in root.findall("Table/Values/Axis")
        for y in axis.findall("Axis/Y")
    }
    rows = pd.read_csv(tmp_path / "scale.csv")
    np.testing.assert_allclose(
        [written[each] for each in zip(rows.age, rows.year, strict=True)], rows.improvement_q, atol=1e-7
    )
    assert "simulated" in root.findtext("ContentClassification/Comments")
    with pytest.raises(mt.InputError, match="only for males"):
        on_basis(base_year=2019, improvements=tmp_path / "scale.xml")
    with pytest.raises(mt.InputError, match=r'one country.*countries="AVE"'):
        export(fund_run, tmp_path / "all.xml", models="relational")
    with pytest.raises(mt.InputError, match="holds the table improvements"):
        export(fund_run, tmp_path / "all.xml", table="q")
    assert not (tmp_path / "all.xml").exists()


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"improvements": None}, "also needs improvements=.*improvements=0"),
        ({"valuation_date": None, "interest": None}, "also needs interest= and valuation_date="),
        ({"model": "blend"}, "there is no run"),
        ({"base_year": None}, "base_year="),
        ({"base_year": 12}, "base year must be"),
        ({"base_year": 2000}, "starts in 2005.*from 2001"),
        ({"multiplier": 95}, "such as 0.95"),
        (
            {"multiplier": {"male": 0.9}},
            "line 2: the member's sex is female, and multiplier= is only for males",
        ),
        ({"improvements": 1.5}, "such as 0.015"),
        ({"improvements": {"boys": 0.01}}, "Unknown sex"),
        ({"base_options": {"shet": "a"}}, "Did you mean sheet"),
        ({"base_table": TABLE[TABLE.age >= 70]}, "line 2: the member is younger than 70"),
        ({"improvements": SCALE.loc[70:]}, "line 2: the member is younger than 70"),
        (
            {"book": PAIR.assign(spouse_age=[60, 30], spouse_share=0.5)},
            "line 3: the spouse is younger than 40",
        ),
        ({"book": PAIR.assign(age=[65, 117])}, "line 3: the member is older.*closes at age 115"),
        ({"book": PAIR.assign(revaluation=2.5)}, "the revaluation is a share"),
    ],
)
def test_a_basis_that_is_incomplete_is_refused(given, message):
    with pytest.raises(mt.InputError, match=message):
        on_basis(**given)


def test_a_run_needs_a_base_table_for_a_multiplier_and_data_for_the_base_year(results):
    book = PAIR.assign(population="AVE")
    with pytest.raises(mt.InputError, match="multiplier= applies to a base table"):
        mt.value(results, book, multiplier=0.9)
    with pytest.raises(mt.InputError, match=r"base year, 1970.*1980 to 2019"):
        mt.value(results, book, base_table=TABLE, base_year=1970)
