"""Dask's scheduler, changed in ways that it does not document."""

import resource
import socket
import sys
import threading
import time
from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress
from functools import cached_property
from typing import Any

import dask
from distributed import Scheduler
from tornado import web
from tornado.ioloop import IOLoop

from tcellsweep.cluster.undocumented import using, warn_once

Operations = Mapping[str, Callable[..., Awaitable[Any]]]

# Named one by one, since others act: /hardware starts benchmarks on every worker.
_READING_PAGES = ("status", "workers", "tasks", "system", "profile", "graph", "groups")
_DESCRIPTORS_PER_WORKER = 5
_SPARE_DESCRIPTORS = 100
_HEARTBEAT_SECONDS = 2.0
_CONSTRUCTING = threading.Lock()  # Two threads would each restore the other's setting.


class SweepScheduler(Scheduler):
    """It also answers `operations`, and serves `pages`."""

    def __init__(
        self, pages: web.Application, operations: Operations, folder: str, **options: Any
    ) -> None:
        with _CONSTRUCTING, dask.config.set({"temporary-directory": folder}):
            super().__init__(dashboard=False, **options)
        # Dask puts it there for uploads, ahead of the user's modules.
        with suppress(AttributeError, ValueError):
            sys.path.remove(self.local_directory)
        with using("requests"):
            self.handlers.update(operations)
        with using("dashboard"):
            self.http_application.applications += [pages, _DaskPages(self)]

    @property
    def http_port(self) -> int:
        return int(self.identity()["services"]["dashboard"])

    async def listen(self, *arguments: Any, **options: Any) -> None:
        """On a wildcard address, Dask names itself by its route to a public DNS server, and warns
        where there is none. Workers are told the address anyway, so the host name will do."""
        listen: Any = super().listen
        try:
            await listen(*arguments, default_host=socket.gethostname(), **options)
        except TypeError:
            await listen(*arguments, **options)

    def heartbeat_worker(self, **report: Any) -> Any:
        """Dask's rate costs each of few workers 1% of its core, and many a third of this one."""
        reply = super().heartbeat_worker(**report)
        with suppress(LookupError, TypeError):
            # Dask waits for ten of its own intervals before it gives a worker up.
            reply["heartbeat-interval"] = max(2 * reply["heartbeat-interval"], _HEARTBEAT_SECONDS)
        return reply

    async def add_worker(self, comm: Any, **details: Any) -> None:
        """Turn away the worker that would leave no descriptor to answer anyone with."""
        limit = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
        room = max(1, (limit - _SPARE_DESCRIPTORS) // _DESCRIPTORS_PER_WORKER)
        if len(self.workers) < room or limit == resource.RLIM_INFINITY:
            await super().add_worker(comm, **details)
            return
        message = (
            f"The scheduler is full: its limit of {limit:,} open files allows {room:,} "
            "workers. Raise that limit (ulimit -Hn, or LimitNOFILE for systemd)."
        )
        warn_once(message)
        await comm.write({"status": "error", "message": message, "time": time.time()})


class _DaskPages(web.Application):
    """Mounts them at their first request: loading Bokeh takes longer than a small sweep does.

    Dask's /sitemap.json fails on Bokeh's routes, and sees only these, which answer in their place
    if they cannot be mounted.
    """

    def __init__(self, scheduler: Scheduler) -> None:
        super().__init__([(f"/{name}", _Unavailable) for name in _READING_PAGES])
        self._scheduler = scheduler

    def find_handler(self, request: Any, **options: Any) -> Any:
        find = self._mounted.find_handler if self._mounted else super().find_handler
        return find(request, **options)

    @cached_property
    def _mounted(self) -> Any:
        with using("Dask's pages"):
            from distributed.dashboard.core import BokehApplication
            from distributed.dashboard.scheduler import applications

            pages = BokehApplication(
                {f"/{name}": applications[f"/{name}"] for name in _READING_PAGES},
                self._scheduler,
                template_variables={"pages": ["sweeps", *_READING_PAGES, "info"], "plots": []},
            )
            pages.initialize(IOLoop.current())
            pages.add_handlers(r".*", [(r"/", web.RedirectHandler, {"url": "status"})])
            pages.start()
            return pages
        return None


class _Unavailable(web.RequestHandler):
    def get(self) -> None:
        self.set_status(501)
        self.set_header("Content-Type", "text/plain; charset=utf-8")
        self.write("Dask's own pages do not work with the installed Dask and Bokeh. See /sweeps.")
