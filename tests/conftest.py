import os
from pathlib import Path

import pytest

import mortality as mt

# Read by Prefect at import, in this process and in those that the tests start.
os.environ.update(DO_NOT_TRACK="1", PREFECT_SERVER_ANALYTICS_ENABLED="false")


@pytest.fixture(scope="session")
def real_data():
    """The folder that holds the real data files."""
    folder = os.environ.get("MORTALITY_TEST_DATA")
    if not folder:
        pytest.skip("MORTALITY_TEST_DATA is not set, so there is no real data to test on")
    folder = Path(folder).resolve()
    return folder / "data" if (folder / "data").is_dir() else folder


@pytest.fixture(scope="session")
def hmd(real_data):
    return mt.read(real_data / "hmd_20241010.zip")


@pytest.fixture(scope="session")
def world():
    """A small simulated panel with a tiny country, a late starter and an early finisher."""
    return mt.simulated_world(3, ages=(40, 89), years=(1980, 2009))


@pytest.fixture(scope="session")
def run_here(tmp_path_factory):
    """Carries out a run in this process, on a panel, and returns its outcome. A report is slow, so optional."""
    from mortality.execution.run import open_run
    from mortality.planning.plan import make_plan
    from mortality.settings import load_settings

    def run(panel, out=None, report=False, **given):
        settings = load_settings(out=out or tmp_path_factory.mktemp("results"), **{"paths": 100, **given})
        with open_run(make_plan(settings, panel)) as held:
            return held.execute(report=report)

    return run


@pytest.fixture(autouse=True)
def no_registered_models(monkeypatch):
    """What one test registers is not known to the next."""
    monkeypatch.setattr("mortality.model_api.registry._registered", {})
