"""Runs stored by a release must open whole in every later one. Never regenerate a fixture: add a new one."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mortality as mt
from mortality.export import export
from mortality.report import redraw
from mortality.store.schema import FORMAT_VERSION

HERE = Path(__file__).parent


@pytest.fixture
def folder(request, tmp_path):
    shutil.unpack_archive(HERE / f"format_{getattr(request, 'param', 1)}.zip", tmp_path / "results")
    return tmp_path / "results"


@pytest.mark.parametrize(
    ("folder", "name"),
    [(name, name) for name in [*range(1, FORMAT_VERSION + 1), "2_joint"]],
    indirect=["folder"],
)
def test_every_format_opens_whole(folder, name):
    results = mt.open_results(folder)
    # Each variable's dimensions, and its count and sum of finite values or its texts, noted when the run was made.
    noted = json.loads((HERE / f"format_{name}.json").read_text())
    for path, (dims, *contents) in noted.items():
        variable = results[path]
        assert list(variable.dims) == dims, path
        if variable.dtype.kind == "U":
            assert np.unique(variable).tolist() == contents, path
        else:
            finite = variable.values[np.isfinite(variable.values)].astype(float)
            assert [finite.size, finite.sum()] == pytest.approx(contents, rel=1e-12), path


@pytest.mark.parametrize("folder", [1, 2, "2_joint"], indirect=True)
def test_a_run_stored_before_there_were_findings_gives_them(folder):
    results, found = mt.open_results(folder), mt.findings(folder)
    status = results["status"].to_dataset().to_dataframe()
    assert "findings" not in results.children and "simulated_data" in set(found["code"])
    assert {*results.attrs["notes"].splitlines(), *status["reason"]} - {""} <= set(found["text"])
    assert (found["code"] == "implausible").sum() == status["implausible"].sum()


@pytest.mark.parametrize("folder", [2, "2_joint"], indirect=True)
def test_a_stored_generator_still_gives_its_runs_intervals(folder):
    results = mt.open_results(folder)
    for model in results["forecast"]["model"].values.tolist():
        paths, stored = mt.scenarios(results, model, paths=4000), results["forecast"].ds.sel(model=model)
        annuity = mt.annuity(mt.cohort_life_table(paths, age=65, year=2020), 65, 0.03).compute()
        assert abs((annuity < stored.annuity_factor_quantile).mean("path") - stored["quantile"]).max() < 0.03


def test_format_1_can_be_redrawn_exported_and_followed_by_a_new_run(folder, run_here):
    assert "simulated" in redraw(folder).read_text()
    export(folder, folder.parent / "rates.csv")
    assert "blend" in (folder.parent / "rates.csv").read_text()
    earlier = (folder / "latest").read_text().strip()
    assert (
        run_here(mt.read(folder / "runs" / earlier), folder, report=True, models="naive").manifest["previous"]
        == earlier
    )


def test_format_1_needs_a_rerun_for_scenarios_but_gives_improvements(folder):
    with pytest.raises(mt.InputError, match=r"format 1.*needs a rerun"):
        mt.scenarios(folder)
    (file,) = export(folder, folder.parent / "improvements.csv", table="improvements", models="blend")
    assert 0 < pd.read_csv(file)["improvement"].median() < 0.05
