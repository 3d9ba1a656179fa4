import json
from dataclasses import replace

import pandas as pd
import pytest

import mortality as mt
from mortality.fitting.unit_results import run_unit
from mortality.messages.finding import Finding
from mortality.models.apc.family import LeeCarterPoisson
from mortality.studies import prepare


@pytest.fixture
def study(nations, saved, tmp_path, monkeypatch):
    monkeypatch.setattr("mortality.studies.t_ppca.YEARS", (2012, 2019))
    data = saved(nations)
    return lambda: prepare("t-ppca", [data], tmp_path / "out")


def test_tables_are_written_and_a_rerun_fits_nothing(study, tmp_path):
    first, shares = study(), []
    assert not (tmp_path / "out").exists()
    table = next(iter(first.execute(progress=lambda share, _: shares.append(share)).values()))
    written = pd.read_csv(tmp_path / "out" / "t-ppca-table-1.csv", keep_default_na=False)
    pd.testing.assert_frame_equal(written, table, check_dtype=False)
    assert shares[-1] == 1 and first.failures.empty
    assert json.loads((tmp_path / "out" / "t-ppca-about.json").read_text())["departures"]
    again = study()
    assert not again.to_fit()
    pd.testing.assert_frame_equal(next(iter(again.execute().values())), table)


def test_a_failed_fit_shows_and_is_tried_again(study, monkeypatch):
    monkeypatch.setattr(LeeCarterPoisson, "estimate_one", lambda *_: 1 / 0)
    broken = study()
    table, remarks = broken.execute().values()
    poisson = table["method"] == "Poisson GLM"
    assert table.loc[poisson, "remarks"].tolist() == ["9 of 9 fits failed", "7 of 7 fits failed"]
    assert table["b"].isna().equals(poisson)
    assert len(broken.failures) == len(study().to_fit()) == 15
    assert "ZeroDivisionError" in remarks["reason"].iloc[0]
    assert remarks.loc[0, ["state", "severity", "code"]].tolist() == ["failed", "error", "fit_failed"]


def test_a_fit_counts_once_and_each_finding_is_listed(study, monkeypatch):
    estimate = LeeCarterPoisson.estimate_one
    findings = [Finding.note("minor", "A note."), Finding.warning("major", "A warning.", detail="3 cells")]
    monkeypatch.setattr(
        LeeCarterPoisson, "estimate_one", lambda *given: replace(estimate(*given), findings=findings)
    )
    prepared = study()
    table, remarks = prepared.execute().values()
    poisson = table.loc[table["method"] == "Poisson GLM", "remarks"]
    assert poisson.tolist() == ["9 of 9 fits with a warning", "7 of 7 fits with a warning"]
    added = remarks[remarks["code"].isin(["minor", "major"])]
    assert added["reason"].tolist() == ["A warning. (3 cells)"] * 15 + ["A note."] * 15
    assert prepared.failures.empty


def test_a_unit_that_kills_its_job_fails_alone(study, monkeypatch):
    prepared = study()
    deadly = prepared.trials[-1].requests[0].unit

    def fragile(unit, *rest):
        if unit is deadly:
            raise MemoryError("killed")
        return run_unit(unit, *rest)

    monkeypatch.setattr("mortality.execution.fit_jobs.run_unit", fragile)
    prepared.execute()
    ((fit, reason),) = prepared.failures[["fit", "reason"]].values
    assert fit == "t-PPCA, 3-year pandemic from 2017" and "MemoryError: killed" in reason


@pytest.mark.parametrize(
    ("name", "change", "given", "message"),
    [
        ("hainault", None, {}, "Did you mean hainaut"),
        ("hainaut", None, {"runs": 2}, "takes no runs="),
        ("milliman", None, {"runs": 0}, "1 or more"),
        ("milliman", None, {"pandemic": "a.csv"}, "takes no pandemic="),
        ("milliman", None, {}, "lacks the country AUT, BEL"),
        ("wu-kpca", lambda p: p.drop_sel(country=["CAN", "AUS"]), {}, "lacks the country CAN, AUS"),
        ("wu-kpca", lambda p: p.sel(year=slice(1953, 2016)), {}, "lacks 1952, 2017-2021"),
        ("wu-kpca", lambda p: p.assign_coords(sex=["male"]), {}, "lacks the sex total"),
        ("hainaut", lambda p: p.sel(age=slice(0, 89)), {}, "lacks 90-100"),
        ("hainaut", lambda p: p.where((p.age != 30) | (p.year != 2005)), {}, "none at age 30 in 2005"),
        ("t-ppca", lambda p: p[["rate"]], {}, "not rates alone"),
    ],
)
def test_bad_input_names_the_cause_and_writes_nothing(nations, saved, tmp_path, name, change, given, message):
    with pytest.raises(mt.InputError, match=message):
        prepare(name, saved(change(nations) if change else nations), tmp_path / "out", **given)
    assert not (tmp_path / "out").exists()


def test_out_must_be_a_folder(nations, saved):
    data = saved(nations)
    with pytest.raises(mt.InputError, match="is a file"):
        prepare("hainaut", data, data / "out")
