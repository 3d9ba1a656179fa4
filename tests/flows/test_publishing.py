"""`publish_to`, as the commands and a real flow run report it."""

import shutil
import sys

import pytest

from mortality.store.folder import ResultsFolder
from tests.flows.processes import Started, environment, finished

REFRESHES = """
import sys
from pathlib import Path

from mortality_flows.on_demand import checked_services
from mortality_flows.server import start_server, using

config, out, obstacle = sys.argv[1:]
with checked_services(None), start_server() as server, using(server):
    from mortality_flows.flow import forecast
    from mortality_flows.tasks import flush_records

    for _ in range(2):
        state = forecast({"out": out, "publish_to": f"{obstacle}/copy"}, config, return_state=True)
        print("STATE", state.name, state.message)
        if Path(obstacle).is_file():
            Path(obstacle).unlink()
    flush_records()
"""


@pytest.fixture
def out(case, tmp_path):
    return shutil.copytree(case.reference, tmp_path / "results")


@pytest.fixture
def obstacle(tmp_path):
    """A file where the target needs a folder."""
    (tmp_path / "obstacle").touch()
    return tmp_path / "obstacle"


def test_a_failed_copy_fails_the_command_and_a_rollback_reaches_the_target(case, out, obstacle):
    first, copy = ResultsFolder(out).latest().name, ResultsFolder(obstacle / "copy")
    assert "copy_failed" in finished(*case.run(out, "--publish-to", copy.root), status=1)
    obstacle.unlink()
    finished("promote", out, first)
    assert copy.latest().name == first


def test_an_unchanged_refresh_fails_with_its_copy_and_tries_again(case, out, obstacle):
    with Started(sys.executable, "-c", REFRESHES, case.config, out, obstacle, env=environment()) as script:
        failed, unchanged = (line for line in script.ends().splitlines() if line.startswith("STATE"))
    assert failed.startswith("STATE Failed") and "could not be copied" in failed
    assert unchanged.startswith("STATE Unchanged")
    assert ResultsFolder(obstacle / "copy").latest().name == ResultsFolder(out).latest().name
