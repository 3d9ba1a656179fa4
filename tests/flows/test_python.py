"""`mt.run` beside the command line, and users' models on workers that have no copy of them."""

import threading

import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import mortality as mt
from tests.flows.processes import finished, scheduler, until, workers
from tests.own_models import SETTINGS, SOURCE, defined

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::mortality.errors.FitWarning")]


@pytest.fixture(scope="module")
def address():
    with scheduler() as (address, _), workers(address, 1) as started:
        started.says("Registered to")
        yield address


def assert_same(one, other):
    """Apart from the times, and the findings' text, whose advice is keywords in Python and flags in the shell."""
    unlike = ["seconds", "text"]
    for node in one.subtree:
        xr.testing.assert_equal(
            *(tree[node.path].to_dataset().drop_vars(unlike, errors="ignore") for tree in (one, other))
        )


def test_python_and_the_command_line_store_equal_numbers_with_a_model_from_a_file(case, address, tmp_path):
    (tmp_path / "helper.py").write_text(
        "import functools\n\naxis = functools.cache(lambda: 0)\nlevel = lambda y: y.mean(axis=axis())\n"
    )
    (tmp_path / "my_models.py").write_text(
        "import helper\n" + SOURCE.replace("y.mean(axis=0)", "helper.level(y)")
    )
    (config := tmp_path / "run.toml").write_text(f"data = {str(case.data)!r}\npaths = 100\n{SETTINGS}")
    here = mt.run(config=config)
    assert (here["status"]["state"].isel(origin=-1) == "ok").all()
    for name, flags in {"local": ("--workers", 2), "remote": ("--scheduler", address)}.items():
        finished("run", "--config", config, "--out", tmp_path / name, *flags)
        assert_same(here, mt.open_results(tmp_path / name))
    assert_same(here, mt.run(config=config, scheduler=address))
    assert_same(here, mt.run(config=config, workers=2))


def test_a_notebooks_model_runs_on_the_users_own_client_which_stays_open(world, address):
    mt.register(defined())
    with Client(address, set_as_default=False) as client:
        results = mt.run(world, models="parallel", origins="none", scheduler=client)
        assert client.status == "running"
    np.testing.assert_allclose(
        results["forecast"]["rate"][0], mt.model("parallel").fit(world).forecast().rate, rtol=1e-6
    )


def test_a_model_that_cannot_travel_fails_alone(world, address):
    stuck = defined(
        SOURCE.replace("        y = pop", "        LOCK.locked()\n        y = pop"), LOCK=threading.Lock()
    )
    with pytest.warns(mt.FitWarning, match="parallel in .*cannot pickle"):
        state = mt.run(world, models=[stuck, "naive"], origins="none", scheduler=address)["status"]["state"]
    assert (state.sel(model="naive") == "ok").all()


def test_an_adaptive_cluster_grows_from_nothing_completes_and_shrinks(world):
    settings = {"models": ["naive", "lc_svd", "lc_poisson", "acf"], "origins": [1999], "paths": 100}
    where = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(n_workers=0, threads_per_worker=1, **where) as cluster, Client(cluster) as client:
        cluster.adapt(minimum=0, maximum=3, interval="200ms", target_duration="500ms", wait_count=10)
        results = mt.run(world, scheduler=client, **settings)
        assert max(threads for _, threads in cluster.scheduler.total_nthreads_history) > 1
        until(lambda: not cluster.scheduler.workers, "the cluster to shrink")
    assert_same(mt.run(world, **settings), results)
