"""Running a sweep from this process."""

from __future__ import annotations

import sys
import warnings
from contextlib import ExitStack
from functools import partial
from importlib import import_module
from pathlib import Path, PurePath
from typing import TYPE_CHECKING, Any

from tcellsweep.analysis.options import standard_options
from tcellsweep.cluster.addresses import LOOPBACK, Address
from tcellsweep.cluster.interrupts import check_interrupts, safe_interrupts
from tcellsweep.cluster.processes import WorkerProcesses, count_workers
from tcellsweep.spec.sweep import Sweep, require_sweep, what_was_read
from tcellsweep.spec.values import invalid, parse_flag
from tcellsweep.storage.paths import PathLike, resolve
from tcellsweep.storage.systems import require_posix
from tcellsweep.text.meter import Meter
from tcellsweep.text.numbers import plural
from tcellsweep.text.progress import Progress
from tcellsweep.work import WARM_UP

if TYPE_CHECKING:
    import xarray as xr
    from distributed import Client

    from tcellsweep.cluster.pool import Pool
    from tcellsweep.storage.places import Place
    from tcellsweep.work.coordinator import Coordinator

_NEEDED_AT_THE_END = "pandas", "xarray", "scipy.sparse", "dask.array"


@safe_interrupts()
def run(
    sweep: Sweep,
    path: PathLike,
    *,
    workers: int | None = None,
    client: Client | None = None,
    overwrite: bool = False,
    progress: bool = True,
    storage_options: dict[str, Any] | None = None,
) -> xr.Dataset:
    """Compute what the cube at `path` lacks of a sweep, and return the whole cube.

    The same call creates, resumes, grows and refines a cube, and never removes anything from it.

    Parameters
    ----------
    sweep : Sweep
    path : str or path-like
        A local folder, or a URL such as ``s3://bucket/curves.zarr``.
    workers : int, optional
        The processes of the local cluster; by default one for each core.
    client : distributed.Client, optional
        A cluster to use in place of a local one. It is left running.
    overwrite : bool
        Replace the cube at `path`. Anything that is not a cube is still refused.
    progress : bool
        Report on standard error.
    storage_options : dict, optional
        For fsspec, with a URL.

    Raises
    ------
    CubeError
        If the sweep does not fit the cube, or another writer has it. Nothing is changed.
    OSError
        If the cube cannot be written, the scheduler is lost, or no local worker can start. What
        was computed is saved.

    Warns
    -----
    RuntimeWarning
        If some cells failed. They read NaN, and the next run tries them again.
    """
    with Meter(enabled=progress) as meter:
        cube, outcome = run_sweep(sweep, path, meter, workers, client, overwrite, storage_options)
        if progress:
            from tcellsweep.analysis.ranges import remarks

            for note in remarks(cube):
                meter.say(note)
    if outcome.failed:
        message = f"{plural(outcome.failed, 'cell')} failed. {outcome.message}"
        warnings.warn(message, RuntimeWarning, stacklevel=3)
    return cube


@standard_options()
def run_sweep(
    sweep: Sweep,
    path: PathLike,
    meter: Meter,
    workers: int | None = None,
    client: Client | None = None,
    overwrite: bool = False,
    storage_options: dict[str, Any] | None = None,
) -> tuple[xr.Dataset, Progress]:
    require_posix("Running a sweep")
    require_sweep(sweep)
    overwrite = parse_flag("overwrite", overwrite)
    if workers is not None and client is not None:
        raise invalid("workers", workers, "a client brings its own workers; give only one of them")
    count = count_workers(workers)
    meter.say(what_was_read(sweep))
    with ExitStack() as cluster:
        # For a new cube the workers start first, so that their imports and ours happen at once.
        target = resolve(path)
        is_new = overwrite or (isinstance(target, Path) and not (target / "zarr.json").exists())
        processes = cluster.enter_context(WorkerProcesses(count if client is None else 0, WARM_UP))
        if is_new:
            processes.start()
        from tcellsweep.storage.additions import with_additions
        from tcellsweep.storage.places import locate
        from tcellsweep.work.coordinator import Coordinator
        from tcellsweep.work.ledger import Ledger

        place = locate(path, storage_options)
        pool = None if client is None else _borrow_cluster(client, cluster, meter)
        with meter.waiting_for(f"the cube at {place} to open"):
            ledger = Ledger(sweep, place, overwrite=overwrite)
        cluster.callback(lambda: meter.insist(ledger.notice))
        try:
            coordinator = Coordinator(PurePath(str(place)).name.removesuffix(".zarr"), ledger)
            if stored := ledger.plan.cells - ledger.remaining:
                meter.say(
                    f"Already in the cube: {stored:,} of {plural(ledger.plan.cells, 'cell')}."
                )
            if ledger.remaining:
                processes.start()
                with meter.waiting_for("the Dask scheduler to start"):
                    pool = pool or _start_cluster(processes, cluster, meter, coordinator, place)

                coordinator.run(pool, partial(_report, processes, meter))
        finally:
            with meter.waiting_for(f"{place} to take the last results"):
                ledger.close()
        meter.show(coordinator.progress)
    from tcellsweep.analysis.opening import for_users, warn_of_suspects

    warn_of_suspects(ledger.cube, f"the cube at {place}")
    dataset = with_additions(ledger.cube.to_dataset(), place, ledger.cube.layout)
    return for_users(dataset), coordinator.progress


def _report(processes: WorkerProcesses, meter: Meter, progress: Progress) -> None:
    check_interrupts()
    processes.check()
    meter.show(progress)
    # What the result will need is imported while the workers are busy, a little at a time.
    missing = [name for name in _NEEDED_AT_THE_END if name not in sys.modules]
    if missing and progress.state == "running" and progress.cells_per_second:
        import_module(missing[0])


def _borrow_cluster(client: Client, cluster: ExitStack, meter: Meter) -> Pool:
    from distributed import Client

    from tcellsweep.cluster.pool import Pool

    if not isinstance(client, Client) or client.asynchronous or client.status != "running":
        raise invalid("client", client, "it must be an open, synchronous distributed.Client")
    pool = cluster.enter_context(Pool(client))
    pool.check_workers()
    if link := getattr(client, "dashboard_link", None):
        meter.say(f"Dashboard: {link}")
    return pool


def _start_cluster(
    processes: WorkerProcesses,
    cluster: ExitStack,
    meter: Meter,
    coordinator: Coordinator,
    place: Place,
) -> Pool:
    from tcellsweep.cluster.certificates import throwaway_credentials
    from tcellsweep.cluster.scheduler import LocalScheduler
    from tcellsweep.dashboard.routes import pages
    from tcellsweep.dashboard.sweeps import OneSweep

    # Loopback is open to every user of the machine, and a scheduler runs what it is sent.
    credentials = throwaway_credentials()
    addresses = Address("tls", LOOPBACK, 0), Address("http", LOOPBACK, 0)
    scheduler = LocalScheduler(*addresses, pages(OneSweep(coordinator, place)), credentials)
    cluster.enter_context(scheduler).pool.local_complaints = processes.complaints
    cluster.callback(processes.close)  # Before the scheduler, which would wait for them.
    processes.join(scheduler.address, credentials)
    meter.say(f"Dashboard: {scheduler.dashboard_link}")
    return scheduler.pool
