"""How many cores one service keeps busy.

The scheduler, the coordinator and the cube are real, and connect over TLS. The workers are real
Dask workers in one other process, but they sleep where they would compute.
"""

import asyncio
import gc
import math
import os
import pickle
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import dask
import numpy as np
import psutil
from distributed import Worker
from timing import Row, seconds
from tornado import web

import tcellsweep as ts
from tcellsweep.cluster.addresses import LOOPBACK, Address
from tcellsweep.cluster.certificates import make_certificates
from tcellsweep.cluster.identity import RESOURCE_AMOUNT, engine_identity
from tcellsweep.cluster.pool import Pool
from tcellsweep.cluster.scheduler import LocalScheduler
from tcellsweep.cluster.settings import (
    DASK_SETTINGS,
    many_descriptors,
    own_configuration,
    quiet_dask,
)
from tcellsweep.cluster.tls import dask_security, load_credentials
from tcellsweep.engine.cells.cell import Cell, Request
from tcellsweep.engine.cells.checkpoint import Checkpoint
from tcellsweep.engine.cells.group import Group
from tcellsweep.engine.cells.streams import Batches
from tcellsweep.engine.model.parameters import Point
from tcellsweep.storage.places import locate
from tcellsweep.work import records, tasks
from tcellsweep.work.coordinator import Coordinator
from tcellsweep.work.ledger import Ledger

WARM_UP_SECONDS, MEASURED_SECONDS = 14, 18
CURVE = {"z_f": np.linspace(0, 2000, 30).tolist(), "p_self": 1e-7, "deleted": 0.5, "rounds": 2000}
SECONDS_PER_ANTIGEN = 1e-8  # Of a pool. A T-cell with 15,000 takes 150 µs, as a real one does.


class SteadyState(NamedTuple):
    rate: float  # Of finished cells.
    busy_cores: float
    open_files: int


def ceiling() -> Iterator[Row]:
    with mock.patch.object(Pool, "task_seconds", 1e-9):  # One cell for each task.
        rate = steady_state(workers=20, threads=2, cell_seconds=0, warm_up=2, measured=8).rate
    yield Row("ceiling: tasks", f"{rate:,.0f} a second", detail="20 workers")
    rate = steady_state(workers=20, threads=2, cell_seconds=0, warm_up=2, measured=6).rate
    yield Row("ceiling: cells", f"{rate:,.0f} a second", detail="20 workers")
    for workers, threads, cell_seconds in ((500, 1, 0.01), (125, 4, 0.002)):
        state = steady_state(workers, threads, cell_seconds)
        work = f"cores kept busy, of {workers * threads:,}, at {cell_seconds * 1e3:g} ms a cell"
        detail = f"{workers} workers, {state.open_files:,} open files"
        yield Row(work, f"{state.busy_cores:,.0f}", detail=detail)


def many_populations() -> Iterator[Row]:
    cores, samples = 500, 800_000
    pools = np.random.default_rng(1).integers(8_000, 25_000, cores).tolist()
    sweep = ts.Sweep(**CURVE, samples=samples, models=[{"pool": pool} for pool in pools])
    with sleeping_cluster(cores, 1, 0) as (pool, folder), Ledger(sweep, locate(folder)) as ledger:
        taken = seconds(lambda: Coordinator("", ledger).run(pool))
        assert (ledger.cube.column("samples") == samples).all()
    busy = samples * sum(pools) * SECONDS_PER_ANTIGEN / taken
    work = f"cores kept busy, of {cores}, by as many calibrated models with finite pools"
    yield Row(work, f"{busy:.0f}", "at least 400", busy >= 400, f"over the whole {taken:.0f} s")


def steady_state(
    workers: int,
    threads: int,
    cell_seconds: float,
    warm_up: float = WARM_UP_SECONDS,
    measured: float = MEASURED_SECONDS,
) -> SteadyState:
    sweep, readings = ts.Sweep(z_f=range(10_000), g_act=range(1000)), []
    with (
        tempfile.NamedTemporaryFile() as log,
        sleeping_cluster(workers, threads, cell_seconds, log.name) as (pool, folder),
        Ledger(sweep, locate(folder)) as ledger,
    ):
        coordinator, started = Coordinator("", ledger), time.monotonic()

        def read(progress: ts.Progress) -> None:
            if (elapsed := time.monotonic() - started) > warm_up:
                readings.append((elapsed, progress.done))
            if elapsed > warm_up + measured:
                coordinator.stop()

        coordinator.run(pool, read)
        open_files = psutil.Process().num_fds()
        # Long tasks finish in waves, so the rate of a short window would miscount the cores.
        sleeps = np.clip(np.loadtxt(log.name) - started, warm_up, warm_up + measured)
    rate = np.polyfit(*zip(*readings, strict=True), deg=1)[0]
    return SteadyState(rate, np.diff(sleeps).sum() / measured, open_files)


@contextmanager
def sleeping_cluster(
    workers: int, threads: int, cell_seconds: float, log: str = os.devnull
) -> Iterator[tuple[Pool, str]]:
    addresses = Address("tls", LOOPBACK, 0), Address("http", LOOPBACK, 0)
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
        arguments = map(str, (scheduler.address, keys, log, workers, threads, cell_seconds))
        with subprocess.Popen([sys.executable, __file__, *arguments]) as sleepers:
            try:
                while scheduler.pool.workers < workers and sleepers.poll() is None:
                    time.sleep(0.2)
                yield scheduler.pool, folder
            finally:
                sleepers.kill()


def pretend_population(cells: list[Cell], batches: range, limit: int, merges: bool) -> list:
    """Sleep for those batches. Their checkpoints are copies of real ones, as dear to merge."""
    real, bounds = real_cells(), Batches(real_cells()[0].checkpoint.largest_batch)
    sizes = [bounds.size(batch, limit) for batch in batches]
    time.sleep(sum(sizes) * cells[0].point.pool * SECONDS_PER_ANTIGEN)
    if not merges:
        return [bytes(bytearray(real_batch(size))) for size in sizes]  # Or pickle would send one.
    for cell, model in zip(cells, real, strict=True):
        cell.checkpoint = copy(model, batches.stop, min(limit, bounds.start(batches.stop)))
        cell.anchor = model.anchor
        if cell.checkpoint.tally.samples == limit:
            cell.result = model.result._replace(values=model.result.values | {"samples": limit})
    return []


def copy(model: Cell, batches: int, samples: int) -> Checkpoint:
    old = model.checkpoint
    return old._replace(batches=batches, tally=old.tally._replace(samples=samples))


@cache
def real_batch(samples: int) -> bytes:
    return pickle.dumps([copy(model, 1, samples) for model in real_cells()])


@cache
def real_cells() -> list[Cell]:
    cells = [Cell(Point(**CURVE | {"z_f": z_f, "pool": 15_000})) for z_f in CURVE["z_f"]]
    Group(cells, Request(1, 4096)).advance()
    return cells


async def sleep_as_workers(
    address: str, keys: Path, log: Path, workers: int, threads: int, cell_seconds: float
) -> None:
    rng, sleeps = np.random.default_rng(1), log.open("ab", buffering=0)

    def compute_cells(task: tasks.CellsTask) -> tasks.CellsOutcome:
        record, count = task.record, task.points.length
        if (first := task.points.at(0)).pool < math.inf:
            cells = list(map(Cell, task.points.unpack()))[: task.bounds[1]]
            each = first.pool * SECONDS_PER_ANTIGEN
            samples = task.seconds / (10 if task.has_helpers else 1) / each
            batches = Batches(real_cells()[0].checkpoint.largest_batch).needed_for(int(samples))
            pretend_population(cells, range(batches), task.request.limit, merges=True)
            return tasks.CellsOutcome(1, records.to_records(cells, record), {}, task.seconds, each)
        results = rng.random((count, record.size))  # As hard to compress as real ones.
        record.column(results, "status")[:] = ts.Status.DONE
        now = time.monotonic()
        sleeps.write(f"{now} {now + count * cell_seconds}\n".encode())
        time.sleep(count * cell_seconds)
        return tasks.CellsOutcome(count, results, {}, count * cell_seconds, 0.0)

    def sample_batches(task: tasks.BatchesTask) -> tasks.BatchesOutcome:
        drawn = pretend_population(task.cells, task.batches, task.request.limit, task.merges)
        each = task.cells[0].point.pool * SECONDS_PER_ANTIGEN
        return tasks.BatchesOutcome(drawn, task.cells * task.merges, each)

    real_cells()
    tasks.compute_cells, tasks.sample_batches = compute_cells, sample_batches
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
        gc.freeze()  # As a real worker does.
        await running[0].finished()


if __name__ == "__main__":
    asyncio.run(
        sleep_as_workers(
            sys.argv[1], *map(Path, sys.argv[2:4]), *map(int, sys.argv[4:6]), float(sys.argv[6])
        )
    )
