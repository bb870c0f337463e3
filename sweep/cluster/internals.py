"""What the client's side uses of Dask beyond its documentation. Look here after an upgrade."""

import asyncio
import logging
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import distributed.utils
from distributed import Client, Future

from tcellsweep.cluster import remote
from tcellsweep.cluster.identity import engine_identity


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


async def identity_of(client: Client, address: str) -> str:
    try:
        return str(await _run(client, address, engine_identity))
    except OSError:
        raise
    except Exception as error:  # Dask reports a failed import as a plain Exception.
        return f"no usable tcellsweep ({error})"


async def busy_seconds(client: Client, address: str) -> float:
    return float(await _run(client, address, remote.busy_seconds))


async def grant_resource(client: Client, address: str, name: str, amount: float) -> None:
    await _run(client, address, remote.grant, name, amount)


async def revoke_resource(client: Client, address: str, name: str) -> None:
    """On the scheduler alone, so that it works for a worker that does not answer."""
    await _scheduler(client).set_resources(worker=address, resources={name: 0})


async def tell_worker(client: Client, address: str, message: str) -> None:
    """Through the standard library, as that worker may lack this package."""
    await _run(client, address, logging.getLogger("distributed.worker").error, "%s", message)


async def declare_backlog(client: Client, core_seconds: float, valid_seconds: float) -> None:
    """Have an adaptive cluster count work that has not been submitted yet.

    A declaration expires, since this client may be killed.
    """
    await client.run_on_scheduler(remote.declare, client.id, core_seconds, valid_seconds)


async def _run(client: Client, address: str, function: Callable[..., Any], *given: Any) -> Any:
    return (await client.run(function, *given, workers=[address]))[address]


def _scheduler(client: Client) -> Any:
    return client.scheduler
