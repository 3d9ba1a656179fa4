import os
import threading
import time
from uuid import uuid4

import pytest

from mortality_cluster.connection import connected
from mortality_cluster.dispatch import TRIES, Dispatcher
from mortality_cluster.errors import ClusterError, WorkerDied
from mortality_cluster.local import start_cluster
from mortality_cluster.pickled import Pickled


def dispatcher(client, **options):
    def launch(work, worker):
        return client.submit(
            lambda parcel: parcel.take()(), Pickled.of(work), key=uuid4().hex, workers=[worker]
        )

    return Dispatcher(client, launch, **options)


@pytest.fixture(scope="module")
def client():
    with start_cluster(2, "127.0.0.1:0") as child, connected(child.announcement()["scheduler"]) as client:
        yield client


def test_short_work_passes_long_work_and_results_are_released(client, tmp_path):
    def long():
        while not (tmp_path / "go").exists():
            time.sleep(0.02)

    work = dispatcher(client)
    for each in [long, *(lambda n=n: n for n in range(6))]:
        work.submit(each)
    assert [work.wait()[1] for _ in range(6)] == list(range(6))
    (tmp_path / "go").touch()
    assert work.wait() == (long, None)
    assert not client.futures


def test_only_the_work_that_kills_its_workers_is_blamed(client):
    lost = []
    work = dispatcher(client, on_lost=lost.append)
    for each in [lambda: os._exit(1), *(lambda n=n: time.sleep(0.2) or n for n in range(6))]:
        work.submit(each)
    results = [work.wait()[1] for _ in range(7)]
    assert sorted(result for result in results if not isinstance(result, WorkerDied)) == list(range(6))
    assert len(lost) == TRIES


def test_workers_have_one_thread_and_no_memory_limit(client):
    def about():
        import numpy  # noqa: F401
        from distributed import get_worker
        from threadpoolctl import threadpool_info

        return {pool["num_threads"] for pool in threadpool_info()}, get_worker().memory_manager.memory_limit

    work = dispatcher(client)
    work.submit(about)
    assert work.wait()[1] == ({1}, None)


def test_a_lost_scheduler_is_an_error_and_not_a_failed_piece_of_work():
    import dask

    with start_cluster(1, "127.0.0.1:0") as child, connected(child.announcement()["scheduler"]) as client:
        work = dispatcher(client)
        client.wait_for_workers(1)
        work.submit(lambda: time.sleep(600))
        threading.Timer(1, child.ask_to_stop, [0]).start()
        with dask.config.set({"distributed.comm.timeouts.connect": "2s"}), pytest.raises(ClusterError):
            work.wait()
