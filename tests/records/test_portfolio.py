"""The panel of some records reaches a run with nothing lost, and gives back the fund's true ratio and value."""

import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mortality as mt
from mortality_flows.cli import main
from tests.records.fund import END, recovery

pytestmark = pytest.mark.filterwarnings("ignore::mortality.errors.FitWarning")

FOLLOWS = {"FUND": "AVE"}


@pytest.fixture(scope="module")
def nation():
    return mt.simulated_world(1, ages=(50, 99))


def fitted(*data):
    return (
        mt.model("relational")
        .fit(mt.read(*data), references=FOLLOWS, origins=[])
        .parameters.sel(country="FUND")
    )


@pytest.mark.parametrize("amounts", [None, "pension"])
def test_a_fund_gives_back_its_true_ratio_and_value(amounts):
    found = recovery(0, amounts)
    assert abs(found["ratio_miss"]) < 2 * found["ratio_error"] < 0.1
    assert abs(found["value_miss"]) < 2 * found["value_error"] < 0.03


@pytest.mark.parametrize("ending", ["csv", "nc", "parquet", "xlsx"])
def test_the_written_panel_is_read_back_whole(records, nation, tmp_path, ending):
    table = records[:2000].assign(band=np.where(records["id"][:2000] % 2, "007", "NA"))
    path = tmp_path / f"fund.{ending}"
    panel = mt.experience(table, end="2019-07-01", amounts="pension", by="band", to=path)
    xr.testing.assert_allclose(mt.read(path), panel, rtol=1e-14)
    joined = mt.read(nation, path)
    xr.testing.assert_allclose(joined.sel({dim: panel[dim] for dim in panel.dims}), panel, rtol=1e-14)
    assert joined["squared_amounts"].sel(country="AVE").isnull().all()
    assert set(mt.findings(joined).query("code == 'partial_year'")["country"]) == {"007", "NA"}


def test_equal_amounts_give_the_fit_by_lives_in_any_unit(records, nation):
    def by(amount):
        return mt.experience(records.assign(pension=amount), end=END, amounts="pension")

    large, unit = fitted(nation, by(7000.0)), fitted(nation, by(1.0))
    np.testing.assert_allclose(large["dispersion"], 7000)
    np.testing.assert_allclose(large["actual_deaths"], 7000 * unit["actual_deaths"])
    lives = fitted(nation, mt.experience(records, end=END))
    for name in ("ratio", "ratio_error"):
        np.testing.assert_allclose(large[name], unit[name])
        np.testing.assert_allclose(large[name], lives[name], rtol=0.03)


def test_members_with_negligible_amounts_add_no_precision(records, nation):
    few = records["id"] <= 1000
    weighted = mt.experience(records.assign(pension=np.where(few, 1e9, 1)), end=END, amounts="pension")
    alone = mt.experience(records[few].assign(pension=1), end=END, amounts="pension")
    ages = {"age": slice(65, 85)}
    found, expected = (fitted(nation, each.sel(ages)).sel(ages) for each in (weighted, alone))
    xr.testing.assert_allclose(found[["ratio", "ratio_error"]], expected[["ratio", "ratio_error"]], rtol=1e-4)


def test_a_stored_run_keeps_the_amounts(records, nation, run_here):
    fund = mt.experience(records, end=END, amounts="pension").sel(age=slice(99))
    outcome = run_here(mt.read(nation, fund), models="relational", references=FOLLOWS, origins=[2014])
    xr.testing.assert_allclose(mt.read(outcome.folder).sel({dim: fund[dim] for dim in fund.dims}), fund)
    codes = set(mt.findings(outcome.folder)["code"])
    assert "known_amount_variance" in codes
    assert not codes & {"weighted_by_amounts", "suspect_cells"}


def test_the_fund_is_summed_into_its_references_open_group(records, nation):
    fund = mt.experience(records, end=END, amounts="pension")
    opened = nation.assign_coords(age_width=nation["age_width"].where(nation["age"] < 99, np.inf))
    joined = mt.read(opened, fund).sel(country=["FUND"], age=99, year=fund["year"])
    for name in ("deaths", "exposure", "squared_amounts"):
        np.testing.assert_allclose(joined[name], fund[name].sel(age=slice(99, None)).sum("age"))
    with pytest.raises(mt.InputError, match="overlaps"):
        mt.read(opened, fund.sel(age=slice(101)))


def test_a_fund_cannot_be_weighted_in_only_some_years(records):
    early = mt.experience(records, end="2015-01-01")
    late = mt.experience(records, start="2015-01-01", end=END, amounts="pension")
    with pytest.raises(mt.InputError, match="weighted by amounts in only some"):
        mt.read(early, late)


def test_the_command_writes_what_the_function_returns(records, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    table = records[:500].rename(columns={"entry": "In"}).replace({"sex": {"male": "1", "female": "2"}})
    table.to_csv("records.csv", index=False)
    flags = f"--column entry=In --label sex:1=male --label sex:2=female --end {END} --amounts pension --to fund.csv"
    monkeypatch.setattr(sys, "argv", ["mortality", "experience", "records.csv", *flags.split()])
    with pytest.raises(SystemExit) as ended:
        main()
    assert ended.value.code == 0
    assert "Wrote fund.csv" in capsys.readouterr().out
    xr.testing.assert_allclose(mt.read("fund.csv"), mt.experience(records[:500], end=END, amounts="pension"))
    pd.read_csv("fund.csv").to_csv("saved_again.csv", sep=";", decimal=",", index=False)
    xr.testing.assert_allclose(mt.read("saved_again.csv"), mt.read("fund.csv"))
