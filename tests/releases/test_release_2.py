"""Programs written against release 2, version 1.1.0. This file and its record passed there.

Never edit either to make them pass: a failure is a broken promise to users. A later release adds its own.
"""

import json
from pathlib import Path

import pytest

import mortality as mt
from tests.releases import test_release_1 as first
from tests.releases.test_release_1 import fit, panel

__all__ = ["fit", "panel"]
pytestmark = pytest.mark.filterwarnings("ignore::mortality.errors.FitWarning")

RECORD = json.loads(Path(__file__).with_name("release_2.json").read_text())


@pytest.fixture(autouse=True)
def first_checks_on_this_record(monkeypatch):
    monkeypatch.setattr(first, "RECORD", RECORD)


@pytest.mark.parametrize("path", RECORD["functions"])
def test_every_call_still_binds(path, fit):
    first.test_every_call_still_binds(path, fit)


@pytest.mark.parametrize("name", RECORD["models"])
def test_every_model_keeps_its_options_and_their_defaults(name):
    first.test_every_model_keeps_its_options_and_their_defaults(name)


def test_every_command_keeps_its_flags():
    first.test_every_command_keeps_its_flags()


def test_a_users_own_model(panel):
    class Steady(mt.models.PopulationModel):
        name = "steady"
        pace: float = 0.02

        def estimate_one(self, population, seed):
            def project(horizon):
                steps = [-self.pace * (ahead + 1) for ahead in range(horizon)]
                return mt.models.Projection(population.log_rate[:, -1:] + steps)

            latest = mt.models.Parameter(("age",), population.log_rate[:, -1], "latest log rate")
            return mt.models.Estimate(population.log_rate, {"ax": latest}, project)

    assert set(RECORD["base classes"]) <= set(mt.models.__all__)
    mt.register(Steady)
    results = mt.run(panel, models=["steady", "lc_svd"], origins=[2004], horizon=5, paths=100)
    assert set(mt.league(results, metric="e65_error").index) == {"steady", "lc_svd"}
    assert set(RECORD["league"]) <= set(mt.league(results))


def fund_and_book(folder):
    world = mt.simulated_world(1, ages=(50, 99), fund=20_000)
    results = mt.run(world, models="relational", references={"FUND": "AVE"}, paths=100, out=folder)
    return results, mt.value(results, mt.simulated_members(200), interest=0.03, frequency=12, paths=100)


def test_from_a_fund_to_the_value_of_its_book(tmp_path):
    results, book = fund_and_book(tmp_path)
    for found, dimensions in ((mt.open_results(tmp_path), RECORD["stored"]), (book, RECORD["book"])):
        assert {path: list(found[path].dims) for path in dimensions} == dimensions
    paths = mt.scenarios(results, model="relational", countries=["FUND"], horizon=5, paths=3, shocks=True)
    assert paths.dims == (*first.DIMS, "path") and paths.sizes["path"] == 3
