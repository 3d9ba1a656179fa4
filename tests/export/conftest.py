import pytest

from mortality.execution.run import open_run
from mortality.planning.plan import make_plan
from mortality.settings import load_settings


@pytest.fixture(scope="package")
def stored(tmp_path_factory):
    """Makes a stored run of a panel, without the report, and gives its results folder."""

    def make(panel, **settings):
        out = tmp_path_factory.mktemp("results")
        plan = make_plan(load_settings(out=out, paths=100, horizon=4, **settings), panel)
        with pytest.MonkeyPatch.context() as patch, open_run(plan) as run:
            patch.setattr("mortality.execution.draft.write_report", lambda *_, **__: None)
            run.execute()
        return out

    return make


@pytest.fixture(scope="package")
def folder(stored, world):
    """Awkward names, an early finisher, and a population with rates alone, which `cbd` skips."""
    names = ["=SUM(A1)", "../up/a.b", "Côte, d'Or"]
    panel = world.assign_coords(country=names, country_name=("country", ["<r>x</r>", "a;=1+1", "@home"]))
    for counts in ("deaths", "exposure"):
        panel[counts] = panel[counts].where(panel.country != names[2])
    options = {"../lc.svd": {"model": "lc_svd"}}
    return stored(panel, models=["../lc.svd", "cbd"], options=options, origins=[1997, 2003])
