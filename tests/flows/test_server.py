"""The temporary Prefect server."""

import sys

import pytest

from tests.flows.processes import Api, Started, environment, free_port

SCRIPT = """
import sys
from pathlib import Path
from mortality_flows import server_process

def changed_internals(path):
    path.write_text("half a database")
    raise AttributeError("no Base")

server_process._create_tables = changed_internals
server_process.main(Path(sys.argv[1]), None, "127.0.0.1", int(sys.argv[2]))
"""


@pytest.mark.slow
def test_the_migrations_run_if_the_tables_cannot_be_created_directly(tmp_path):
    port = free_port()
    with Started(sys.executable, "-c", SCRIPT, tmp_path, port, env=environment()) as server:
        server.says("no Base.*so its migrations run")
        server.says("succeeded")
        api = Api(f"http://127.0.0.1:{port}/api")
        flow = api("POST", "/flows/", name="trial")
        assert api("POST", "/flow_runs/", flow_id=flow["id"])["state_type"] == "PENDING"
