"""The simulated world's default run, on a cluster that adapts between no workers and three."""

import time

from distributed import LocalCluster

from benchmarks.harness import measured_run, work_folder

_LOOPBACK = {
    "host": "127.0.0.1",
    "dashboard_address": "127.0.0.1:0",
    "worker_dashboard_address": "127.0.0.1:0",
}


def main() -> None:
    with (
        work_folder() as folder,
        LocalCluster(0, threads_per_worker=1, memory_limit=0, **_LOOPBACK) as cluster,
    ):
        cluster.adapt(minimum=0, maximum=3)
        run = measured_run(folder / "adaptive", "--fresh", "--scheduler", cluster.scheduler_address)
        ended = time.monotonic()
        while cluster.scheduler.workers and time.monotonic() < ended + 60:
            time.sleep(0.2)
        print("Workers in turn:", *(threads for _, threads in cluster.scheduler.total_nthreads_history))
        print(
            f"{run.seconds:.0f} s; {len(cluster.scheduler.workers)} left {time.monotonic() - ended:.0f} s later."
        )


if __name__ == "__main__":
    main()
