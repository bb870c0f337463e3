"""Everything that leans on parts of Dask that it does not document. Look here after an upgrade."""

import asyncio
import socket
from collections.abc import Awaitable, Callable
from typing import Any

from distributed import Client, Scheduler
from distributed.comm.core import connect
from distributed.security import Security


class SelfContainedScheduler(Scheduler):
    """On a wildcard address, Dask names itself by its route to a public DNS server, and warns
    where there is none. Workers are told the address anyway, so the host name will do."""

    async def listen(self, *arguments: Any, **options: Any) -> None:
        await super().listen(*arguments, default_host=socket.gethostname(), **options)  # type: ignore[no-untyped-call]


def event_loop(client: Client) -> asyncio.AbstractEventLoop:
    loop: asyncio.AbstractEventLoop = client.loop.asyncio_loop  # type: ignore[union-attr]
    return loop


async def describe_workers(client: Client) -> dict[str, dict[str, Any]]:
    """Like `Client.scheduler_info`, but never an old answer in place of an error."""
    identity = await client.scheduler.identity(n_workers=-1)  # type: ignore[union-attr]
    return dict(identity["workers"])


def resource_granter() -> Callable[..., Awaitable[str]]:
    """A function for `Client.run`. It is nested so that it travels by value, even to a worker
    on which this package is missing."""

    async def grant(wanted: str, amount: float, dask_worker: Any) -> str:
        try:
            from tcellsweep.cluster.identity import engine_identity

            found = engine_identity()
        except ImportError as error:
            found = f"no usable tcellsweep ({error})"
        if found == wanted:
            await dask_worker.set_resources(**{wanted: amount})
        else:
            import logging

            logging.getLogger("distributed.worker").error(
                "This worker gets no tcellsweep tasks: it has %s, and they need %s", found, wanted
            )
        return found

    return grant


def add_operation(scheduler: Scheduler, name: str, handler: Callable[..., Awaitable[Any]]) -> None:
    scheduler.handlers[name] = handler


async def call_operation(
    address: str, security: Security, name: str, request: str, connect_seconds: float
) -> Any:
    """Call an `add_operation` handler. Only plain data travels, in both directions."""
    options = security.get_connection_args("client")
    comm = await connect(address, timeout=connect_seconds, **options)
    try:
        message = {"op": name, "request": request, "reply": True, "close": True}
        await comm.write(message, serializers=["msgpack"])
        return await comm.read(deserializers=["msgpack"])
    finally:
        comm.abort()


def attach(scheduler: Scheduler, name: str, value: object) -> None:
    """Make `value` available to the scheduler's HTTP handlers."""
    scheduler.http_application.settings[name] = value


def http_port(scheduler: Scheduler) -> int:
    return int(scheduler.http_server.port)  # type: ignore[attr-defined]


def mount_dask_pages_on_demand(scheduler: Scheduler, extra_page: str) -> None:
    """Serve Dask's own pages, with a link to `extra_page`, from their first request on.

    Loading Bokeh for them takes longer than a small sweep does.
    """
    application = scheduler.http_application

    class Placeholder:
        def find_handler(self, request: Any, **options: Any) -> Any:
            from distributed.dashboard import scheduler as pages

            application.applications.remove(self)
            original = pages.template_variables

            def with_link(scheduler: Scheduler) -> dict[str, Any]:
                variables: dict[str, Any] = original(scheduler)
                return variables | {"pages": [extra_page, *variables["pages"]]}

            pages.template_variables = with_link
            try:
                pages.connect(application, scheduler.http_server, scheduler, prefix="/")
            finally:
                pages.template_variables = original
            return application.find_handler(request, **options)

    application.applications.append(Placeholder())
