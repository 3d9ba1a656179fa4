import shutil
from pathlib import Path

import pytest
import xarray as xr

import mortality as mt
from mortality.execution.run import open_run
from mortality.planning.plan import make_plan
from mortality.settings import load_settings


class Case:
    """Tiny data for A, B and C, its settings file, and a run made without a cluster."""

    def __init__(self, folder):
        world = mt.simulated_world(3, ages=(60, 89), years=(1985, 2009), ragged=False)
        table = world[["deaths", "exposure"]].assign_coords(country=list("ABC")).sel(sex=["female", "male"])
        table.reset_coords(drop=True).to_dataframe().to_csv(folder / "data.csv")
        self.data, self.config, self.reference = (
            folder / name for name in ("data.csv", "run.toml", "serial")
        )
        self.config.write_text(
            'data = ["data.csv"]\nmodels = ["naive", "lc_svd"]\norigins = [1999]\nhorizon = 5\npaths = 100\n'
        )
        with open_run(make_plan(load_settings(self.config, out=self.reference))) as run:
            self.units = run.execute().manifest["units"]["fitted"]

    def run(self, out, *flags):
        return "run", "--config", self.config, "--out", out, *flags

    def assert_same_numbers(self, out, **where):
        with mt.open_results(out) as got, mt.open_results(self.reference) as expected:
            assert expected["forecast"]["rate"].notnull().all()
            for node in ("forecast", "backtest", "scores"):
                xr.testing.assert_equal(*(tree[node].to_dataset().sel(where) for tree in (got, expected)))


class Switches:
    """The controls of sabotage.py."""

    def __init__(self, folder):
        self._folder = folder
        preload = repr([str(Path(__file__).with_name("sabotage.py"))])
        self.env = {"SABOTAGE": str(folder), "DASK_DISTRIBUTED__WORKER__PRELOAD": preload}

    def set(self, name):
        (self._folder / name).touch()

    def clear(self):
        for path in self._folder.iterdir():
            path.unlink()

    def stalled_worker(self):
        return next((int(path.name.split("-")[1]) for path in self._folder.glob("stalled-*")), None)


@pytest.fixture(scope="session")
def case(tmp_path_factory):
    return Case(tmp_path_factory.mktemp("case"))


@pytest.fixture
def earlier(case, tmp_path):
    """A results folder with one complete run, and no finished fits."""
    return shutil.copytree(case.reference, tmp_path / "out", ignore=shutil.ignore_patterns("cache"))


@pytest.fixture(scope="session")
def switchboard(tmp_path_factory):
    return Switches(tmp_path_factory.mktemp("switches"))


@pytest.fixture
def switches(switchboard):
    yield switchboard
    switchboard.clear()
