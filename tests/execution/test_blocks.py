"""A run is cut into blocks of countries, and learns from a sample of them. Neither may show in its numbers."""

import numpy as np
import pytest
import xarray as xr

import mortality as mt
from mortality.execution.jobs import SerialRunner
from mortality.execution.run import open_run
from mortality.planning.plan import make_plan
from mortality.settings import load_settings

pytestmark = pytest.mark.filterwarnings("ignore::mortality.errors.FitWarning")

MEMBERS = ["credibility", "lc_svd"]
SETTINGS = {"models": "blend,acf,rh", "origins": [1994, 2001], "options": {"blend": {"members": MEMBERS}}}


@pytest.fixture(scope="module")
def seven():
    return mt.simulated_world(7, ages=(60, 89), years=(1980, 2009))


def blocks_of(monkeypatch, size):
    for module in ("store.writer", "store.results", "execution.graph"):
        monkeypatch.setattr(f"mortality.{module}.COUNTRIES_PER_CHUNK", size)


def assert_same(*outcomes):
    trees = [mt.open_results(outcome.folder) for outcome in outcomes]
    assert {node.path for node in trees[0].subtree} == {node.path for node in trees[1].subtree}
    for node in trees[0].subtree:
        xr.testing.assert_identical(
            *(t[node.path].to_dataset().drop_vars("seconds", errors="ignore") for t in trees)
        )


@pytest.mark.parametrize("choice", [{}, {"countries": "BRI,CAL,GAL", "pool": "all"}], ids=["all", "pool"])
def test_neither_the_blocks_nor_the_cache_change_a_number(seven, run_here, monkeypatch, tmp_path, choice):
    monkeypatch.setattr("mortality.calibration.sample._MAX_SAMPLE_COUNTRIES", 3)
    whole = run_here(seven, **SETTINGS | choice)
    blocks_of(monkeypatch, 2)
    cut = run_here(seven, tmp_path, **SETTINGS | choice)
    assert_same(whole, cut)
    (tmp_path / "latest").unlink()
    for path in sorted((tmp_path / "cache").iterdir())[::3]:
        path.unlink()
    mixed = run_here(seven, tmp_path, **SETTINGS | choice)
    assert 0 < mixed.manifest["units"]["fitted"] < mixed.manifest["units"]["reused"]
    assert_same(whole, mixed)


def test_a_fit_in_python_learns_from_the_same_sample(seven, run_here, monkeypatch):
    monkeypatch.setattr("mortality.calibration.sample._MAX_SAMPLE_COUNTRIES", 3)
    blocks_of(monkeypatch, 2)
    results = mt.open_results(run_here(seven, **SETTINGS | {"models": "blend"}).folder)
    assert results["calibration"]["cases"].sel(model="blend").values[-1] == 2 * 3 * 2
    fit = mt.model("blend", members=MEMBERS).fit(seven, origins=SETTINGS["origins"])
    stored, own = (each["rate_quantile"].sel(year=2030) for each in (results["forecast"], fit.forecast(30)))
    np.testing.assert_allclose(stored.sel(model="blend"), own, rtol=1e-4)


def test_the_driver_never_gets_more_than_a_block_at_once(seven, monkeypatch, tmp_path):
    monkeypatch.setattr("mortality.calibration.sample._MAX_SAMPLE_COUNTRIES", 1)
    blocks_of(monkeypatch, 2)
    seen = []

    class Watching(SerialRunner):
        def results(self, jobs):
            for job, result in super().results(jobs):
                seen.append((job.kind, {key[0] for _, key in result or ()} - {""}))
                yield job, result

    with open_run(make_plan(load_settings(out=tmp_path, paths=100, **SETTINGS), seven)) as run:
        run.execute(Watching(), report=False)
    assert {kind for kind, _ in seen} == {"load", "fit", "split", "sample", "learn", "summarise"}
    assert max(len(countries) for _, countries in seen) == 2


def test_a_block_with_shock_years_alone_is_skipped(seven, run_here, monkeypatch):
    blocks_of(monkeypatch, 2)
    data = seven.where((seven.country != "GAL") | (seven.year == 2009))
    results = mt.open_results(run_here(data, **SETTINGS | {"models": "blend", "shock_years": [2009]}).folder)
    state = results["status"]["state"].sel(model="blend", origin=2009)
    assert (state.sel(country="GAL") == "skipped").all() and (state.drop_sel(country="GAL") == "ok").all()
