"""Annuities beyond the yearly, level one, against closed forms and direct sums."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mortality as mt

AGES = np.arange(111)


def about(expected, **tolerance):
    return pytest.approx(float(expected), **tolerance)


def table_of(rate, **options):
    return mt.life_table(xr.DataArray(np.broadcast_to(rate, 111), {"age": AGES}), **options)


def constant(p):
    return table_of(2 * (1 - p) / (1 + p), close="constant")


@pytest.fixture(scope="module")
def table():
    return table_of(0.0002 + 1 / (1 + np.exp(11 - 0.105 * AGES)))


def alive(table, age, times):
    p = 1 - table.qx.values
    p[-1] = (2 - table.mx.values[-1]) / (2 + table.mx.values[-1])
    survivors = np.cumprod([1, *p, *[p[-1]] * 200])
    return np.interp(age + times, np.arange(survivors.size), survivors) / np.interp(
        age, np.arange(survivors.size), survivors
    )


@pytest.mark.parametrize("m", [2, 4, 12])
def test_payments_within_the_year_match_the_textbook_formula(table, m):
    i = 0.04
    d, i_m, d_m = i / (1 + i), m * ((1 + i) ** (1 / m) - 1), m * (1 - (1 + i) ** (-1 / m))
    due = (i * d * mt.annuity(table, 65, i) - (i - i_m)) / (i_m * d_m)
    assert mt.annuity(table, 65, i, frequency=m) == about(due, rel=1e-10)
    assert mt.annuity(table, 65, i, frequency=m, timing="immediate") == about(due - 1 / m, rel=1e-10)


def test_escalation_is_a_lower_interest(table):
    assert mt.annuity(table, 60, 0.05, escalation=0.02) == about(
        mt.annuity(table, 60, 1.05 / 1.02 - 1), rel=1e-12
    )
    with pytest.raises(mt.InputError, match="outgrow"):
        mt.annuity(constant(0.99), 60, 0.01, escalation=0.03)


@pytest.mark.parametrize(
    ("shares", "weights"),
    [
        ({}, (1, 1, -1)),
        ({"spouse_share": 0, "member_share": 0}, (0, 0, 1)),
        ({"spouse_share": 0.6}, (1, 0.6, -0.6)),
    ],
    ids=["last survivor", "joint life", "reversion"],
)
def test_two_lives_at_constant_rates(shares, weights):
    alone = [1 / (1 - p / 1.03) for p in (0.95, 0.98, 0.95 * 0.98)]
    found = mt.annuity(constant(0.95), 70, 0.03, spouse=constant(0.98), spouse_age=62, **shares)
    assert found == about(np.dot(weights, alone), rel=1e-12)


@pytest.mark.parametrize("term", [None, 12])
def test_everything_at_once_is_the_direct_sum(table, term):
    other, spot = (
        table_of(1 / (1 + np.exp(12 - 0.11 * AGES))),
        pd.Series({1: -0.004, 5: 0.01, 30: 0.025, 70: 0.03}),
    )
    number = np.arange(12 * (term or 120))
    times = 2.25 + (number + 1) / 12
    force = np.interp(times, [0, *spot.index], [0, *(np.log1p(spot) * spot.index)])
    discount = np.where(times > 70, 1.03**-times, np.exp(-force))
    one, two = alive(table, 62.75, times), alive(other, 60.3, times)
    expected = np.sum(1.02 ** (number // 12) / 12 * discount * (one + 0.5 * two * (1 - one)))
    terms = {"frequency": 12, "timing": "immediate", "deferred": 2.25, "escalation": 0.02, "term": term}
    found = mt.annuity(table, 62.75, spot, **terms, spouse=other, spouse_age=60.3, spouse_share=0.5)
    assert found == about(expected, rel=1e-10)


def test_a_couple_shares_its_paths_lazily_too(world):
    paths = mt.model("lc_svd").fit(world.sel(country=["AVE"])).simulate(55, paths=20).sel(country="AVE")

    def couple(rates):
        man, woman = (
            mt.cohort_life_table(rates.sel(sex=s), age=a, year=2010)
            for s, a in (("male", 65), ("female", 62))
        )
        return mt.annuity(man, 65, 0.03, spouse=woman, spouse_age=62, spouse_share=0.5)

    lazy = couple(paths.chunk(path=7))
    assert lazy.chunks and lazy.dims == ("path",)
    np.testing.assert_allclose(lazy, couple(paths), rtol=1e-6)
    assert lazy.values[3] == about(couple(paths.isel(path=3, drop=True)), rel=1e-6)
    both = mt.cohort_life_table(paths, age=65, year=2010)
    with pytest.raises(mt.InputError, match="different labels"):
        mt.annuity(both.sel(sex=["male"]), 65, 0.03, spouse=both.sel(sex=["female"]), spouse_age=65)


@pytest.mark.parametrize(
    "text",
    [
        "maturity,rate\n1,-0.005\n10,0.02\n60,0.03\n",
        "60\t0.03\n1\t-0.005\n10\t0.02",
        "Zinskurve\nJahr;Zins\n1;-0,005\n10;0,02\n60;0,03\n",
        "term,spot rate (%)\n1,-0.5\n10,2\n60,3\n",
        "term,spot %\n1,-0.5%\n10,2%\n60,3%\n",
    ],
)
def test_spot_rates_from_a_file(table, tmp_path, text):
    (tmp_path / "curve.csv").write_text(text)
    expected = mt.annuity(table, 65, pd.Series({1: -0.005, 10: 0.02, 60: 0.03}))
    assert mt.annuity(table, 65, tmp_path / "curve.csv") == about(expected, rel=1e-12)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2.2\n2,2.3\n", "line 1: a spot rate is from"),
        ("year,rate\n2025,0.02\n", "line 2: a maturity is in years from now"),
        ("1,0.02\n1,0.03\n", "line 2: this maturity comes twice"),
        ("1,0.02\n2,\n", "line 2: the maturity or the rate is missing"),
        ("1,0.02,0.03\n", "two columns"),
        ("maturity,rate\n", "no spot rates"),
        ("Swaps less 0.1%\nmaturity,rate\n1,0.02\n", "look like shares"),
    ],
)
def test_bad_spot_rates_are_refused(table, tmp_path, text, message):
    (tmp_path / "curve.csv").write_text(text)
    with pytest.raises(mt.InputError, match=message):
        mt.annuity(table, 65, tmp_path / "curve.csv")


def test_a_short_curve_is_extended_with_a_warning(table):
    with pytest.warns(mt.FitWarning, match=r"\[short_curve\].*end at 10 years"):
        assert mt.annuity(table, 65, pd.Series({1: 0.03, 10: 0.03})) == about(mt.annuity(table, 65, 0.03))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"frequency": 0}, "at least 1"),
        ({"escalation": 2}, "0.02 for 2%"),
        ({"spouse_share": 0.5}, "need the spouse's life table"),
        ({"spouse": constant(0.9)}, "spouse_age must be"),
        ({"curve": "Euro"}, "only from EIOPA's"),
    ],
)
def test_bad_terms_are_refused(table, options, message):
    with pytest.raises(mt.InputError, match=message):
        mt.annuity(table, 65, 0.03, **options)


def test_eiopas_workbook(real_data):
    workbook, immortal = (
        real_data / "official/EIOPA_RFR_20241231_Term_Structures.xlsx",
        table_of(1e-12, close="constant"),
    )
    for years, spot in {1: 0.02236, 10: 0.02267, 50: 0.02698}.items():
        found = mt.annuity(immortal, 0, workbook, curve="Euro", deferred=years, term=1)
        assert found == about((1 + spot) ** -years, rel=1e-8)
    with pytest.warns(mt.FitWarning, match=r"\[default_curve\].*Euro without VA is used"):
        assert mt.annuity(immortal, 0, workbook, term=30) > mt.annuity(
            immortal, 0, workbook, term=30, curve="Euro with VA"
        )
    with pytest.raises(mt.InputError, match="Did you mean Sweden"):
        mt.annuity(immortal, 0, workbook, curve="Sveden")


def test_the_annuities_that_ssa_prints(real_data):
    printed = (
        pd.read_csv(real_data / "field/ssa_period_life_table.csv", skiprows=4)
        .query("Year == 2017")
        .set_index("x")
    )
    q = printed["q(x)"].to_numpy()
    table = mt.life_table(xr.DataArray(q / (1 - q / 2), {"age": printed.index.to_numpy()}), close="constant")
    ages = range(20, 101, 5)
    yearly, monthly = (
        np.array([mt.annuity(table, age, 0.023, frequency=m) for age in ages]) for m in (1, 12)
    )
    gaps = abs(yearly - printed["a(x)"][ages]).max(), abs(monthly - printed["12a(x)"][ages] / 12).max()
    print("Largest gaps, yearly and monthly:", *gaps)
    assert gaps[0] < 0.002 and gaps[1] < 0.01
