"""How many cores one service keeps busy.

The scheduler, the coordinator and the cube are real, and connect over TLS. The workers are real
Dask workers in one other process, but they sleep where they would compute.
"""

import asyncio
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from unittest import mock

import dask
import numpy as np
import psutil
from distributed import Worker
from timing import Row
from tornado import web

import tcellsweep as ts
from tcellsweep.cluster import pool
from tcellsweep.cluster.addresses import LOOPBACK, Address
from tcellsweep.cluster.certificates import make_certificates
from tcellsweep.cluster.identity import RESOURCE_AMOUNT, engine_identity
from tcellsweep.cluster.scheduler import LocalScheduler
from tcellsweep.cluster.settings import (
    DASK_SETTINGS,
    many_descriptors,
    own_configuration,
    quiet_dask,
)
from tcellsweep.cluster.tls import dask_security, load_credentials
from tcellsweep.storage.places import locate
from tcellsweep.work import records, tasks
from tcellsweep.work.coordinator import Coordinator
from tcellsweep.work.ledger import Ledger

WARM_UP_SECONDS, MEASURED_SECONDS = 14, 18


def ceiling() -> Iterator[Row]:
    with mock.patch.object(pool.Pool, "task_seconds", 1e-9):  # One cell for each task.
        rate, _ = cells_per_second(workers=20, threads=2, cell_seconds=0, warm_up=2, measured=8)
    yield Row("ceiling: tasks", f"{rate:,.0f} a second", detail="20 workers")
    rate, _ = cells_per_second(workers=20, threads=2, cell_seconds=0, warm_up=2, measured=6)
    yield Row("ceiling: cells", f"{rate:,.0f} a second", detail="20 workers")
    for workers, threads, cell_seconds in ((500, 1, 0.01), (125, 4, 0.002)):
        cores = workers * threads
        rate, descriptors = cells_per_second(workers, threads, cell_seconds)
        work = f"cores kept busy, of {cores:,}, at {cell_seconds * 1e3:g} ms a cell"
        yield Row(
            work,
            f"{rate * cell_seconds:,.0f}",
            detail=f"{workers} workers, {descriptors:,} open files",
        )


def cells_per_second(
    workers: int,
    threads: int,
    cell_seconds: float,
    warm_up: float = WARM_UP_SECONDS,
    measured: float = MEASURED_SECONDS,
) -> tuple[float, int]:
    addresses = Address("tls", LOOPBACK, 0), Address("http", LOOPBACK, 0)
    sweep = ts.Sweep(z_f=range(10_000), g_act=range(1000))
    # The usual soft limit, which the scheduler has to raise by itself.
    hard_limit = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (1024, hard_limit))
    with (
        tempfile.TemporaryDirectory() as folder,
        tempfile.TemporaryDirectory() as keys,
        own_configuration,
        ExitStack() as running,
    ):
        make_certificates(Path(keys), days=1)
        credentials = load_credentials(Path(keys), "service")
        scheduler = running.enter_context(
            LocalScheduler(*addresses, web.Application(), credentials)
        )
        arguments = map(str, (scheduler.address, keys, workers, threads, cell_seconds))
        with subprocess.Popen([sys.executable, __file__, *arguments]) as sleepers:
            try:
                while scheduler.pool.workers < workers and sleepers.poll() is None:
                    time.sleep(0.2)
                with Ledger(sweep, locate(folder)) as ledger:
                    coordinator, started, readings = Coordinator("", ledger), time.monotonic(), []

                    def read(progress: ts.Progress) -> None:
                        if (elapsed := time.monotonic() - started) > warm_up:
                            readings.append((elapsed, progress.done))
                        if elapsed > warm_up + measured:
                            coordinator.stop()

                    coordinator.run(scheduler.pool, read)
                    descriptors = psutil.Process().num_fds()
            finally:
                sleepers.kill()
    return float(np.polyfit(*zip(*readings, strict=True), deg=1)[0]), descriptors


async def sleep_as_workers(
    address: str, keys: Path, workers: int, threads: int, cell_seconds: float
) -> None:
    rng = np.random.default_rng(1)

    def pretend(task: tasks.CellsTask) -> tasks.CellsOutcome:
        record, count = records.format_of(task.request), task.points.length
        results = rng.random((count, record.size))  # As hard to compress as real ones.
        record.column(results, "status")[:] = ts.Status.DONE
        time.sleep(count * cell_seconds)
        return tasks.CellsOutcome(count, results, {}, count * cell_seconds, 0.0)

    tasks.compute_cells = pretend
    options = {"host": LOOPBACK, "dashboard_address": f"{LOOPBACK}:0", "memory_limit": 0}
    options["resources"] = {engine_identity(): RESOURCE_AMOUNT}
    options |= {
        "security": dask_security(load_credentials(keys, "worker")),
        "local_directory": str(keys),
    }
    # Hundreds of workers share this process; their self-monitoring would be the limit.
    calm = {
        "distributed.admin.system-monitor.interval": "1h",
        "distributed.admin.tick.interval": "2s",
        "distributed.worker.profile.enabled": False,
    }
    with dask.config.set(DASK_SETTINGS | calm), quiet_dask, many_descriptors:
        running = [await Worker(address, nthreads=threads, **options) for _ in range(workers)]
        await running[0].finished()


if __name__ == "__main__":
    asyncio.run(
        sleep_as_workers(
            sys.argv[1], Path(sys.argv[2]), *map(int, sys.argv[3:5]), float(sys.argv[5])
        )
    )
