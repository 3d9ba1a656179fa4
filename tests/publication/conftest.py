import pytest

import mortality as mt
from mortality.execution.run import open_run
from mortality.planning.plan import make_plan
from mortality.settings import load_settings
from mortality.store.folder import ResultsFolder
from mortality.store.history import read_history
from tests.corruptions import counts

SETTINGS = {"models": "lc_svd", "origins": [], "horizon": 5, "paths": 100, "gate": True}


@pytest.fixture(scope="session")
def data():
    """Data that passes for real, with a vintage."""
    world = mt.simulated_world(3, ages=(60, 94), years=(1995, 2019), ragged=False).sel(country=["AVE", "CAL"])
    return counts(world).assign_attrs(simulated=0, source="Office", vintage="last modified 2024-05-01")


class Folder:
    """A results folder that is run into, with the gate on."""

    def __init__(self, path):
        self.path = path

    def run(self, panel, trigger="refresh", report=False, **settings):
        plan = make_plan(load_settings(out=self.path, **SETTINGS | settings), panel)
        with open_run(plan, trigger=trigger) as opened:
            self.computed = opened.needs_runner
            return opened.execute(report=report)

    def reasons(self, panel, **settings):
        """The codes for which a run is held. A held run must leave `latest` as it is, and any other must move it."""
        before = self.latest
        outcome = self.run(panel, **settings)
        assert self.latest == (before if outcome.hold_reasons else outcome.folder)
        return {reason.code for reason in outcome.hold_reasons}

    @property
    def latest(self):
        return ResultsFolder(self.path).latest()

    @property
    def states(self):
        return [run.state for run in read_history(ResultsFolder(self.path))]


@pytest.fixture
def empty(tmp_path):
    return Folder(tmp_path / "results")


@pytest.fixture
def folder(empty, data):
    """With one published refresh, of the data to 2018."""
    assert not empty.reasons(data.sel(year=slice(2018)))
    return empty
