"""What the client's side uses of Dask beyond its documentation. Look here after an upgrade.

Functions that run on a scheduler or a worker are nested, so that they travel by value, even to a
process that lacks this package.
"""

import asyncio
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import distributed.utils
from distributed import Client, Future


class NotFetchedError(Exception):
    """A task has finished, but the scheduler could not get its result from the worker."""


def event_loop(client: Client) -> asyncio.AbstractEventLoop:
    loop: asyncio.AbstractEventLoop = client.loop.asyncio_loop  # type: ignore[union-attr]
    return loop


def recover_from_fork() -> None:
    """In a forked child, Dask's one shared executor still counts on a thread of the parent's."""
    if not all(thread.is_alive() for thread in distributed.utils._offload_executor._threads):
        distributed.utils._offload_executor = ThreadPoolExecutor(1, "Dask-Offload")


async def describe_workers(client: Client) -> dict[str, dict[str, Any]]:
    """Like `Client.scheduler_info`, but never an old answer in place of an error."""
    return dict((await _scheduler(client).identity(n_workers=-1))["workers"])


async def fetch(client: Client, future: "Future[Any]") -> Any:
    """Like awaiting `future`, which would retry an unreachable worker for ever."""
    await future._state.wait()  # type: ignore[union-attr]
    if future.status in ("error", "cancelled"):
        return await future
    try:
        reply = await _scheduler(client).gather(keys=[future.key])
    except OSError as error:
        raise NotFetchedError from error
    if reply["status"] != "OK":
        raise NotFetchedError
    return reply["data"][future.key]


async def holders(client: Client, keys: list[str]) -> dict[str, str]:
    """The worker that runs each task, or has its result. Tasks without one are left out."""
    running, finished = await client.processing(), await _scheduler(client).who_has(keys=keys)
    found = {key: address for address, held in running.items() for key in held}
    found |= {key: addresses[0] for key, addresses in finished.items() if addresses}
    return {key: found[key] for key in keys if key in found}


async def examine_worker(client: Client, address: str) -> tuple[str, float]:
    """A worker's engine identity, and how many seconds its oldest running task has taken."""

    def examine(dask_worker: Any) -> tuple[str, float]:
        from distributed.metrics import time

        try:
            from tcellsweep.cluster.identity import engine_identity

            found = engine_identity()
        except ImportError as error:
            found = f"no usable tcellsweep ({error})"
        starts = [task.start_time for task in dask_worker.state.executing if task.start_time]
        return found, time() - min(starts) if starts else 0.0

    found, seconds = (await client.run(examine, workers=[address]))[address]
    return found, seconds


async def grant_resource(client: Client, address: str, name: str, amount: float) -> None:
    async def grant(dask_worker: Any) -> None:
        await dask_worker.set_resources(**{name: amount})

    await client.run(grant, workers=[address])


async def revoke_resource(client: Client, address: str, name: str) -> None:
    """On the scheduler alone, so that it works for a worker that does not answer."""
    await _scheduler(client).set_resources(worker=address, resources={name: 0})


async def tell_worker(client: Client, address: str, message: str) -> None:
    def log() -> None:
        import logging

        logging.getLogger("distributed.worker").error("%s", message)

    await client.run(log, workers=[address])


async def declare_backlog(client: Client, core_seconds: float, valid_seconds: float) -> None:
    """Have an adaptive cluster count work that has not been submitted yet.

    It asks its scheduler for `adaptive_target`, which is wrapped for as long as any client has a
    backlog. A declaration expires, since that client may be killed.
    """
    owner = client.id

    def declare(dask_scheduler: Any) -> None:
        import math
        import time

        import dask

        scheduler = dask_scheduler
        backlogs = getattr(scheduler.handlers["adaptive_target"], "backlogs", {})
        backlogs[owner] = core_seconds, time.monotonic() + valid_seconds

        def target(target_duration: Any = None) -> int:
            work = sum(seconds for seconds, end in backlogs.values() if end > time.monotonic())
            duration = target_duration or dask.config.get("distributed.adaptive.target-duration")
            threads = scheduler.total_nthreads / len(scheduler.workers) if scheduler.workers else 1
            wanted = math.ceil(work / dask.utils.parse_timedelta(duration) / threads)
            return max(wanted, int(scheduler.adaptive_target(target_duration)))

        vars(target)["backlogs"] = backlogs
        if not core_seconds:
            del backlogs[owner]
        scheduler.handlers["adaptive_target"] = target if backlogs else scheduler.adaptive_target

    await client.run_on_scheduler(declare)


def _scheduler(client: Client) -> Any:
    return client.scheduler
