"""A Dask cluster on this machine. It has a separate process, so that its start overlaps the caller's."""

import multiprocessing
import os
import sys
import tempfile
import threading
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

from mortality_cluster.child import Child, announce, loading

LOOPBACK = "127.0.0.1"
ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
# Without these, glibc returns each large array to the system, and page faults take a fifth of the time.
_KEEP_MEMORY = {
    "MALLOC_ARENA_MAX": "1",
    "MALLOC_MMAP_THRESHOLD_": str(2**25),
    "MALLOC_TRIM_THRESHOLD_": str(2**26),
}


def start_cluster(
    workers: int | None,
    dashboard: str = f"{LOOPBACK}:8787",
    max_workers: int | None = None,
    worker_imports: Sequence[str] = (),
    log: Path | None = None,
) -> Child:
    """Start `workers`, by default one for each core but no more than `max_workers`. `worker_imports` are preloaded.

    The child announces the addresses `scheduler` and `dashboard`. If a port is taken, a free one is used.
    """
    arguments = {
        "workers": workers,
        "dashboard": dashboard,
        "max_workers": max_workers,
        "imports": list(worker_imports),
    }
    return Child(
        "The local Dask cluster", __name__, {**_KEEP_MEMORY, **os.environ, **ONE_THREAD}, log, **arguments
    )


def main(
    folder: Path, workers: int | None, dashboard: str, max_workers: int | None, imports: list[str]
) -> None:
    tempfile.tempdir = str(folder)
    # The fork server's socket lies two levels down, and a socket's path holds only 107 bytes.
    method = "forkserver" if sys.platform == "linux" and len(bytes(folder)) < 70 else "spawn"
    if method == "forkserver":
        # Workers fork from one process that has done the imports, which saves time and memory for each.
        from multiprocessing import forkserver

        multiprocessing.set_forkserver_preload(["distributed", *imports])
        forkserver.ensure_running()
    with loading():
        import dask
        from dask.system import CPU_COUNT
        from distributed import LocalCluster, Security

        from mortality_cluster.memory import result_store

        import_module("mortality_cluster.on_worker")
        dask.config.set(
            {
                "temporary-directory": str(folder),
                "distributed.worker.multiprocessing-method": method,
                "distributed.worker.profile.enabled": False,
                "distributed.scheduler.work-stealing-interval": "100ms",
                # Otherwise a worker that is still restarting 15 s after a death is closed for good.
                "distributed.deploy.lost-worker-timeout": "52w",
            }
        )
        security = Security()
        cluster = LocalCluster(
            n_workers=0,
            threads_per_worker=1,
            host=LOOPBACK,
            protocol="tls" if security.require_encryption else "tcp",
            security=security,
            dashboard_address=dashboard,
            worker_dashboard_address=f"{LOOPBACK}:0",
            # Dask's default, an equal share for each worker, would kill a large fit while memory is free.
            memory_limit=0,
            data=result_store,
        )
    cluster.scale(workers or min(CPU_COUNT, max_workers or CPU_COUNT))
    announce(folder, scheduler=cluster.scheduler_address, dashboard=cluster.dashboard_link)
    threading.Event().wait()
