"""A Dask scheduler in this process, with the sweeps' pages on its HTTP server."""

import asyncio
import errno
import socket
import threading
from collections.abc import Awaitable, Callable, Mapping
from concurrent.futures import Future
from contextlib import ExitStack, closing
from typing import Any, Self

import dask
from distributed import Client
from distributed.security import Security

from tcellsweep.cluster import internals
from tcellsweep.cluster.addresses import Address
from tcellsweep.cluster.pool import Pool
from tcellsweep.cluster.settings import DASK_SETTINGS, quiet_dask

_ROUTES = "distributed.scheduler.http.routes"

Operations = Mapping[str, Callable[..., Awaitable[Any]]]


class LocalScheduler:
    """Runs on a thread of its own, so the caller may have an event loop, as a notebook does.

    Once entered, `address` and `dashboard` hold the ports that were really bound.
    """

    def __init__(
        self,
        address: Address,
        dashboard: Address,
        sweeps: object,
        security: Security | None = None,
        operations: Operations | None = None,
    ) -> None:
        self.address, self.dashboard = address, dashboard
        self._sweeps, self._operations = sweeps, operations or {}
        self._security = security or Security(require_encryption=False)
        self._stop: Future[None] = Future()
        self._resources = ExitStack()

    def __enter__(self) -> Self:
        for address in (self.address, self.dashboard):
            check_port_is_free(address)
        if self.address.port and self.address[1:] == self.dashboard[1:]:
            raise ValueError(
                f"the scheduler and the dashboard cannot share port {self.address.port}"
            )
        with ExitStack() as resources:
            resources.enter_context(quiet_dask())
            # Without Dask's proxy route, which would let a viewer reach the workers.
            routes = [r for r in dask.config.get(_ROUTES) if r != "distributed.http.proxy"]
            settings = DASK_SETTINGS | {_ROUTES: [*routes, "tcellsweep.dashboard.routes"]}
            resources.enter_context(dask.config.set(settings))

            started: Future[None] = Future()
            thread = threading.Thread(target=self._serve, args=[started], daemon=True)
            thread.start()
            resources.callback(thread.join)
            resources.callback(self._stop.set_result, None)
            started.result()

            inside = str(self.address.from_this_machine())
            client = Client(inside, security=self._security, set_as_default=False)
            self.pool = resources.enter_context(Pool(resources.enter_context(closing(client))))
            self._resources = resources.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()

    @property
    def dashboard_link(self) -> str:
        return f"{self.dashboard.from_this_machine()}/sweeps"

    def _serve(self, started: Future[None]) -> None:
        try:
            asyncio.run(self._run_scheduler(started))
        except BaseException as error:
            if not started.done():
                started.set_exception(error)

    async def _run_scheduler(self, started: Future[None]) -> None:
        scheduler = internals.SelfContainedScheduler(
            protocol=self.address.scheme,
            host=self.address.host,
            port=self.address.port,
            security=self._security,
            dashboard=False,
            dashboard_address=str(self.dashboard).removeprefix("http://"),
        )
        internals.attach(scheduler, "sweeps", self._sweeps)
        internals.mount_dask_pages_on_demand(scheduler, "sweeps")
        for name, handler in self._operations.items():
            internals.add_operation(scheduler, name, handler)
        async with scheduler:
            port = internals.http_port(scheduler)
            if self.dashboard.port not in (0, port):  # Taken since the check; Dask moved on.
                raise ValueError(f"port {self.dashboard.port} is busy")
            self.dashboard = self.dashboard._replace(port=port)
            self.address = self.address._replace(port=int(scheduler.listen_address.split(":")[-1]))
            started.set_result(None)
            await asyncio.wrap_future(self._stop)


def check_port_is_free(address: Address) -> None:
    family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
    try:
        socket.create_server((address.host, address.port), family=family).close()
    except (OSError, OverflowError) as error:
        if getattr(error, "errno", None) == errno.EADDRINUSE:
            raise ValueError(
                f"port {address.port} on {address.host} is busy; choose another, or 0 for any free"
                " one"
            ) from None
        raise ValueError(f"cannot listen on {address.host}, port {address.port}: {error}") from None
