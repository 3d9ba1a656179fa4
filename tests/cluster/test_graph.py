import logging
import os
import threading
import time
from dataclasses import replace

import dask
import psutil
import pytest

from mortality_cluster.attempts import TRIES
from mortality_cluster.connection import connected
from mortality_cluster.errors import ClusterError, SetupError, WorkerDied
from mortality_cluster.graph import Graph, Task
from mortality_cluster.local import start_cluster
from mortality_cluster.on_worker import until_cancelled
from mortality_cluster.pickled import Pickled
from mortality_cluster.software import Software
from mortality_cluster.workers import Workers


def task(*steps, needs=(), wanted=True):
    """Its result is the list of its steps' results. Each step is called with the inputs."""

    def work(attempt, inputs):
        results = []
        for position, step in enumerate(steps):
            try:
                with attempt.step(position, len(steps)), until_cancelled():
                    results.append(step(*inputs))
            except WorkerDied:
                results.append("died")
        return results

    return Task("test", lambda: Pickled.of(work), needs, wanted)


def results(client, tasks, software=None):
    return Graph(client, tasks, Workers(client), software).results()


def waiting_for(path):
    def wait():
        path.with_suffix(".begun").touch()
        while not path.exists():
            time.sleep(0.02)

    return wait


def dying():
    # Dask may never restart a worker that dies in the instant in which it joins.
    return lambda: time.sleep(0.5) or os._exit(1)


def eventually(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def held(client):
    return sum(client.run(lambda dask_worker: len(dask_worker.state.tasks)).values())


@pytest.fixture(scope="module")
def cluster():
    with start_cluster(2, "127.0.0.1:0") as child, connected(child.announcement()["scheduler"]) as client:
        yield client


@pytest.fixture
def client(cluster):
    cluster.wait_for_workers(2, timeout=120)
    return cluster


def test_short_work_passes_long_work_and_results_are_released(client, tmp_path):
    long, short = (
        task(waiting_for(tmp_path / "go")),
        [task(lambda n=n: time.sleep(0.05) or n) for n in range(6)],
    )
    with results(client, [long, *short]) as ended:
        assert sorted(next(ended)[1] for _ in short) == [[n] for n in range(6)]
        (tmp_path / "go").touch()
        assert list(ended) == [(long, [None])]
    eventually(lambda: not client.futures and not held(client))


def test_the_scheduler_sees_the_work_ahead_and_unwanted_results_stay_on_the_workers(client, tmp_path):
    quick, first = task(lambda: 0), task(waiting_for(tmp_path / "go"), lambda: 20, wanted=False)
    later = [task(lambda before, n=n: before[1] + n, needs=[first]) for n in range(5)]
    with results(client, [quick, first, *later]) as ended:
        next(ended)
        states = lambda dask_scheduler: [each.state for each in dask_scheduler.tasks.values()]  # noqa: E731
        eventually(lambda: client.run_on_scheduler(states).count("waiting") == 5)
        (tmp_path / "go").touch()
        assert dict(ended) == {first: None} | {each: [20 + n] for n, each in enumerate(later)}


def test_only_the_step_that_kills_its_workers_is_blamed(client, tmp_path):
    die = dying()

    def kill(_):
        with (tmp_path / "deaths").open("a") as file:
            file.write("x")
        die()

    source = task(lambda: 0, wanted=False)
    mixed = task(lambda _: 1, kill, lambda _: 3, needs=[source])
    others = [task(lambda _, n=n: time.sleep(0.2) or n, needs=[source]) for n in range(6)]
    after = task(lambda before: before, needs=[mixed])
    with results(client, [source, mixed, *others, after]) as ended:
        found = dict(ended)
    assert found[after] == [[1, "died", 3]] and [found[each] for each in others] == [[n] for n in range(6)]
    assert len((tmp_path / "deaths").read_text()) == 2 * TRIES


def test_work_that_kills_its_workers_outside_any_step_ends_the_run(client):
    die = dying()
    deadly = Task("test", lambda: Pickled.of(lambda attempt, inputs: die()))
    with (
        pytest.raises(ClusterError, match="workers that took this work died"),
        results(client, [deadly]) as ended,
    ):
        list(ended)


def test_leaving_early_interrupts_what_is_running(client, tmp_path):
    with results(
        client, [task(waiting_for(tmp_path / "never")), task(waiting_for(tmp_path / "never.begun"))]
    ) as ended:
        next(ended)
    eventually(lambda: not held(client))


def test_tasks_are_held_back_while_too_many_bytes_are_pending(client, monkeypatch):
    monkeypatch.setattr("mortality_cluster.graph._MAX_PENDING_BYTES", 150_000)
    packed = []

    def pack():
        packed.append(Pickled.of(lambda attempt, inputs, load=bytes(100_000): len(load)))
        return packed[-1]

    with results(client, [Task("test", pack) for _ in range(6)]) as ended:
        assert [(result, len(packed) - done <= 2) for done, (_, result) in enumerate(ended)] == [
            (100_000, True)
        ] * 6


def test_a_worker_with_other_software_refuses_the_work_unopened(client):
    ours = Software.here("mortality", "mortality.fingerprint:identity", ["scipy"])
    other, broken = (
        replace(ours, versions=ours.versions | {"scipy": "0.1"}),
        Task("test", lambda: Pickled(b"?")),
    )
    with (
        pytest.raises(SetupError, match=r"has scipy .*, but the run has 0\.1"),
        results(client, [broken], other) as ended,
    ):
        list(ended)


def test_workers_have_one_thread_and_no_memory_limit(client):
    def about():
        import numpy  # noqa: F401
        from distributed import get_worker
        from threadpoolctl import threadpool_info

        return {pool["num_threads"] for pool in threadpool_info()}, get_worker().memory_manager.memory_limit

    with results(client, [task(about)]) as ended:
        assert next(ended)[1] == [({1}, None)]


def test_a_worker_that_is_slow_to_restart_is_not_given_up(monkeypatch):
    monkeypatch.setenv("DASK_DISTRIBUTED__DEPLOY__LOST_WORKER_TIMEOUT", "1ms")
    with start_cluster(1, "127.0.0.1:0") as child, connected(child.announcement()["scheduler"]) as client:
        client.wait_for_workers(1)
        with results(client, [task(dying(), lambda: 2)]) as ended:
            assert next(ended)[1] == ["died", 2]


def test_a_lost_scheduler_is_an_error_and_not_a_failed_piece_of_work():
    with start_cluster(1, "127.0.0.1:0") as child, connected(child.announcement()["scheduler"]) as client:
        client.wait_for_workers(1)
        threading.Timer(1, child.ask_to_stop, [0]).start()
        hasty = dask.config.set({"distributed.comm.timeouts.connect": "2s"})
        with hasty, pytest.raises(ClusterError), results(client, [task(lambda: time.sleep(600))]) as ended:
            list(ended)


@pytest.mark.slow
def test_a_worker_that_hangs_in_a_cancelled_task_is_replaced(client, tmp_path):
    def hang():
        (tmp_path / "draft").write_text(str(os.getpid()))
        (tmp_path / "draft").rename(tmp_path / "pid")
        time.sleep(3600)  # like compiled code, this reaches no next line of Python

    with results(client, [task(hang), task(waiting_for(tmp_path / "pid"))]) as ended:
        next(ended)
    eventually(lambda: not psutil.pid_exists(int((tmp_path / "pid").read_text())))
    eventually(lambda: len(client.nthreads()) == 2)
    with results(client, [task(lambda: 1)]) as ended:
        assert [result for _, result in ended] == [[1]]


def test_a_connection_leaves_the_callers_log_level(client, caplog):
    with caplog.at_level(logging.INFO, "distributed"):
        with connected(client.scheduler.address):
            pass
        assert logging.getLogger("distributed").level == logging.INFO
