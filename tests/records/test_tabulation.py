"""The cells are those of R's pyears, and of a count of every day."""

from collections import Counter
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mortality as mt

pytestmark = pytest.mark.filterwarnings("ignore::mortality.errors.FitWarning")

THORO = {
    "columns": {"date_of_birth": "birthdat", "entry": "injecdat", "exit": "exitdat", "died": "exitstat"},
    "labels": {"sex": {1: "male", 2: "female"}, "died": {1: "dead", 2: "alive", 3: "alive"}},
}


def cells(panel, name):
    series = panel[name].sum("country").to_series()
    return series[series > 0].to_dict()


@pytest.mark.parametrize(("name", "options"), [("thoro", THORO), ("oldmort", {})])
def test_every_cell_agrees_with_pyears(real_data, name, options):
    panel = mt.experience(real_data / f"records/{name}.csv", **options)
    expected = pd.read_csv(real_data / f"records/{name}_expected.csv", dtype={"sex": str})
    expected = expected.replace({"sex": {"1": "male", "2": "female"}}).set_index(["sex", "age", "year"])
    found, expected = xr.align(panel.sel(country="FUND"), expected.to_xarray(), join="outer")
    expected = expected.fillna(0)
    np.testing.assert_array_equal(found["deaths"], expected["deaths"])
    np.testing.assert_allclose(found["exposure"], expected["exposure"], rtol=0, atol=1e-6)


def test_weighted_cells_in_a_window_agree_with_a_count_of_every_day():
    rng = np.random.default_rng(0)
    special = [date(2016, 2, 29), date(2016, 3, 1), date(2017, 3, 1), date(2017, 2, 28), date(2016, 1, 1)]
    start, end = date(2015, 3, 1), date(2018, 1, 1)
    days = [*special, start, end, *(date(2014, 6, 1) + timedelta(int(n)) for n in rng.integers(1500, size=9))]
    births = [date(1948, 2, 29), date(1947, 3, 1), date(1948, 3, 1), date(1947, 1, 1), date(1948, 12, 31)]
    rows = [
        ("female", rng.choice(births), *sorted(rng.choice(days, 2)), rng.random() < 0.5, rng.integers(1, 9))
        for _ in range(400)
    ]
    expected = {name: Counter() for name in ("deaths", "exposure", "squared_amounts")}
    for sex, born, entry, exit, died, amount in rows:
        for n in range(max((exit - entry).days, 1)):
            day = entry + timedelta(n)
            cell = sex, day.year - born.year - ((day.month, day.day) < (born.month, born.day)), day.year
            if start <= day < min(end, exit):
                expected["exposure"][cell] += amount / 365.25
                expected["squared_amounts"][cell] += amount**2 / 365.25
        if died and start <= day < end:
            expected["deaths"][cell] += amount
    table = pd.DataFrame(rows, columns=["sex", "date_of_birth", "entry", "exit", "died", "pension"])
    panel = mt.experience(table, start=start, end=end, amounts="pension")
    for name, counted in expected.items():
        assert cells(panel, name) == pytest.approx(dict(counted))


def test_a_death_on_the_day_of_entry_counts_with_no_exposure(tabulated):
    panel = tabulated("1,F,1950-03-01,2015-03-01,2015-03-01,1")
    assert cells(panel, "deaths") == {("female", 65, 2015): 1}
    assert cells(panel, "exposure") == {}


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("sex,birth,entry,exit,died", "M,1950.3,2015.3,2017.3,1"),
        ("sex,birth,entry,exit,died", "M,1950.3,65,67,1"),
        ("sex,birth,age at entry,age at exit,died", "M,1950.3,65,67,1"),
        ("sex,entry,entry age,exit,died", "M,2015.3,65,2017.3,1"),
        ("sex;birth;entry;exit;died", "M;1950,3;65,0;2017,3;1"),
    ],
)
def test_decimal_years_and_ages_are_exact_on_a_birthday(tabulated, header, row):
    panel = tabulated(row, header=header)
    assert cells(panel, "deaths") == {("male", 66, 2017): 1}
    expected = {(65, 2015): 0.7, (65, 2016): 0.3, (66, 2016): 0.7, (66, 2017): 0.3}
    assert cells(panel, "exposure") == pytest.approx({("male", *cell): t for cell, t in expected.items()})


def test_a_date_of_birth_beside_ages_becomes_a_decimal_year(tabulated):
    panel = tabulated("1,M,1952-07-02,65,65.75,0")
    assert cells(panel, "exposure") == pytest.approx({("male", 65, 2017): 0.5, ("male", 65, 2018): 0.25})


def test_windows_and_groups_add_up_to_the_whole(records):
    table = records.assign(band=np.where(records["pension"] > 9000, "high", "low"))
    whole = mt.experience(table, end="2020-01-01")
    early = mt.experience(table, end="2014-05-17", by="band", country="A")
    late = mt.experience(table, start="2014-05-17", end=2020, by="band")
    assert early["country"].values.tolist() == ["A_high", "A_low"]
    assert late["country"].values.tolist() == ["high", "low"]
    assert whole["deaths"].sum() == records["died"].sum()
    for name in ("deaths", "exposure"):
        assert Counter(cells(early, name)) + Counter(cells(late, name)) == pytest.approx(cells(whole, name))
