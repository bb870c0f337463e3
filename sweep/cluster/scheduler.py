"""A Dask scheduler in this process, with the caller's pages on its HTTP server."""

import asyncio
import errno
import socket
import tempfile
import threading
from concurrent.futures import Future
from contextlib import ExitStack, closing
from typing import Self

import dask
from distributed import Client
from tornado import web

from tcellsweep.cluster import internals, settings
from tcellsweep.cluster.addresses import Address
from tcellsweep.cluster.dask_scheduler import Operations, SweepScheduler
from tcellsweep.cluster.pool import Pool
from tcellsweep.cluster.tls import Credentials, dask_security

_CLOSING_SECONDS = 20.0


class LocalScheduler:
    """Runs on a thread of its own, so the caller may have an event loop, as a notebook does.

    Once entered, `address` and `dashboard` hold the ports that were really bound.
    """

    def __init__(
        self,
        address: Address,
        dashboard: Address,
        pages: web.Application,
        credentials: Credentials | None,
        operations: Operations | None = None,
    ) -> None:
        self.address, self.dashboard = address, dashboard
        self._pages, self._operations = pages, operations or {}
        self._security = dask_security(credentials)
        self._stop: Future[None] = Future()
        self._resources = ExitStack()

    def __enter__(self) -> Self:
        for address in (self.address, self.dashboard):
            check_port_is_free(address)
        if self.address.port and self.address[1:] == self.dashboard[1:]:
            raise ValueError(
                f"the scheduler and the dashboard cannot share port {self.address.port}"
            )
        internals.recover_from_fork()
        # Dask reads its configuration as it starts; after that it is the caller's again.
        with ExitStack() as resources, settings.own_configuration:
            resources.enter_context(settings.quiet_dask)
            resources.enter_context(settings.many_descriptors)
            # Dask's own choice is a folder that any user may have made first.
            folder = tempfile.TemporaryDirectory(prefix="tcellsweep-", ignore_cleanup_errors=True)
            started: Future[None] = Future()
            arguments = resources.enter_context(folder), started
            thread = threading.Thread(target=self._serve, args=arguments, daemon=True)
            thread.start()
            resources.callback(thread.join, _CLOSING_SECONDS)
            resources.callback(self._stop.set_result, None)
            started.result()

            inside = str(self.address.from_this_machine())
            client = Client(inside, security=self._security, set_as_default=False)
            resources.enter_context(closing(client))
            client.sync(internals.describe_workers, client)  # Raises if Dask has changed too much.
            self.pool = resources.enter_context(Pool(client, may_adapt=False))
            self._resources = resources.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()

    @property
    def dashboard_link(self) -> str:
        return f"{self.dashboard.from_this_machine()}/sweeps"

    def _serve(self, folder: str, started: Future[None]) -> None:
        try:
            asyncio.run(self._run_scheduler(folder, started))
        except BaseException as error:
            if not started.done():
                started.set_exception(error)

    async def _run_scheduler(self, folder: str, started: Future[None]) -> None:
        scheduler = SweepScheduler(
            self._pages,
            self._operations,
            folder,
            protocol=self.address.scheme,
            host=self.address.bracketed_host,
            port=self.address.port,
            security=self._security,
            dashboard_address=[(self.dashboard.host, self.dashboard.port)],
        )
        async with scheduler:
            if self.dashboard.port not in (0, scheduler.http_port):  # Taken since the check.
                raise ValueError(f"port {self.dashboard.port} is busy")
            has_tls = dask.config.get("distributed.scheduler.dashboard.tls.cert", None)
            scheme = "https" if has_tls else "http"
            self.dashboard = self.dashboard._replace(scheme=scheme, port=scheduler.http_port)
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
