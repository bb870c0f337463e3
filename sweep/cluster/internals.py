"""What a client asks of Dask beyond its documentation, and what it does if that has changed."""

import asyncio
import logging
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import distributed.utils
from distributed import Client, Future

from tcellsweep.cluster import remote
from tcellsweep.cluster.identity import engine_identity
from tcellsweep.cluster.undocumented import using

_OFFLOAD = "Dask-Offload"


class NotFetchedError(Exception):
    """A task has finished, but the scheduler could not get its result from the worker."""


def event_loop(client: Client) -> asyncio.AbstractEventLoop:
    with using("client"):
        loop: asyncio.AbstractEventLoop = client.loop.asyncio_loop  # type: ignore[union-attr]
    return loop


def recover_from_fork() -> None:
    """In a forked child, Dask's one shared executor still counts on a thread of the parent's."""
    if not any(thread.name.startswith(_OFFLOAD) for thread in threading.enumerate()):
        distributed.utils._offload_executor = ThreadPoolExecutor(1, _OFFLOAD)


async def describe_workers(client: Client) -> dict[str, dict[str, Any]]:
    """Like `Client.scheduler_info`, but never an old answer in place of an error."""
    with using("client"):
        return dict((await _connected(client).scheduler.identity(n_workers=-1))["workers"])


async def fetch(client: Client, future: "Future[Any]", turns: asyncio.Semaphore) -> Any:
    """Like awaiting `future`, which would retry an unreachable worker for ever."""
    await future.exception()
    if future.status not in ("error", "cancelled"):
        with using("fetching"):
            try:
                async with turns:
                    reply = await _connected(client).scheduler.gather(keys=[future.key])
            except OSError as error:
                raise NotFetchedError from error
            if reply["status"] != "OK":
                raise NotFetchedError
            return reply["data"][future.key]
    return await future


async def holders(client: Client, futures: "list[Future[Any]]") -> dict[Any, str]:
    """By key, the worker that runs each task, or has its result. Tasks without one are left out."""
    running = await client.processing()
    finished = await client.who_has([future for future in futures if not future.cancelled()])
    found = {key: address for address, held in running.items() for key in held}
    found |= {key: addresses[0] for key, addresses in finished.items() if addresses}
    return {future.key: found[future.key] for future in futures if future.key in found}


async def identity_of(client: Client, address: str) -> str:
    try:
        return str(await _run(client, address, engine_identity))
    except OSError:
        raise
    except Exception as error:  # Dask reports a failed import as a plain Exception.
        return f"no usable tcellsweep ({error})"


async def busy_seconds(client: Client, address: str) -> float:
    with using("task times"):
        return float(await _run(client, address, remote.busy_seconds))
    return 0.0


async def grant_resource(client: Client, address: str, name: str, amount: float) -> None:
    with using("admission"):
        await _run(client, address, remote.grant, name, amount)


async def revoke_resource(client: Client, address: str, name: str) -> None:
    """On the scheduler alone, so that it works for a worker that does not answer."""
    await _connected(client).scheduler.set_resources(worker=address, resources={name: 0})


async def tell_worker(client: Client, address: str, message: str) -> None:
    """Through the standard library, as that worker may lack this package."""
    await _run(client, address, logging.getLogger("distributed.worker").error, "%s", message)


async def declare_backlog(client: Client, core_seconds: float, valid_seconds: float) -> None:
    """Have an adaptive cluster count work that has not been submitted yet.

    A declaration expires, since this client may be killed.
    """
    with using("backlog"):
        await _connected(client).run_on_scheduler(
            remote.declare, client.id, core_seconds, valid_seconds
        )


async def _run(client: Client, address: str, function: Callable[..., Any], *given: Any) -> Any:
    return (await _connected(client).run(function, *given, workers=[address]))[address]


def _connected(client: Client) -> Any:
    """While a client reconnects it lacks parts, which must not pass for a change in Dask."""
    if client.scheduler is None:
        raise ConnectionError("the Dask scheduler is away")
    return client
