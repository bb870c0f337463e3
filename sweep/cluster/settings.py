"""The settings of the whole process that a scheduler or a worker needs changed while it runs.

The process may be a user's. So each is put back by the last of the threads that needed it.
"""

import logging
import resource
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module
from typing import Any

import dask
import distributed  # noqa: F401 (declares its defaults, and sets its log levels)

from tcellsweep.cluster.undocumented import using

DASK_SETTINGS = {
    # Notice a host that is cut off within half a minute, not Dask's five.
    "distributed.scheduler.worker-ttl": "30s",
    "distributed.comm.timeouts.connect": "10s",
    "distributed.comm.timeouts.tcp": "15s",
    # Every sample of the profiler takes the GIL from a task.
    "distributed.worker.profile.interval": "200ms",
    # With a worker on every core, whatever Dask does on a timer is taken from them.
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "2s",
    "distributed.worker.memory.monitor-interval": "10s",
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.admin.system-monitor.gil.enabled": False,
}
# Only pages that read: no proxy to the workers, and no API that retires them.
_ROUTES = {
    "distributed.worker.http.routes": ["distributed.http.health"],
    "distributed.scheduler.http.routes": [
        "distributed.http.scheduler.prometheus",
        "distributed.http.scheduler.info",
        "distributed.http.scheduler.json",
        "distributed.http.health",
        "distributed.http.statics",
    ],
}
# What a site may rely on for every Dask process. The rest of a user's configuration is meant for
# other clusters: an `idle-timeout` or a `lifetime` would end ours.
_RESPECTED = (
    "distributed.comm.tls",
    "distributed.scheduler.dashboard",
    "distributed.scheduler.preload",
    "distributed.worker.preload",
)
_MOST_DESCRIPTORS = 2**20


class _Shared:
    """A change that lasts from the first entry to the last exit, in whichever threads."""

    def __init__(self, change: Callable[[], Iterator[None]]) -> None:
        self._change = contextmanager(change)
        self._lock, self._users, self._undo = threading.Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._undo.enter_context(self._change())
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._undo.close()


@_Shared
def own_configuration() -> Iterator[None]:
    restored = {}
    with using("defaults"):
        defaults = dask.config.merge(*dask.config.defaults)["distributed"]
        restored = {
            key: value
            for key, value in _flattened("distributed", defaults)
            if not key.startswith(_RESPECTED) and dask.config.get(key, value) != value
        }
    routes = {key: list(filter(_has_routes, modules)) for key, modules in _ROUTES.items()}
    with dask.config.set(restored | DASK_SETTINGS | routes):
        yield


@_Shared
def quiet_dask() -> Iterator[None]:
    """Dask logs every coming and going, with tracebacks; the coordinator reports what matters.

    A user who has turned Dask's logging up to DEBUG keeps it.
    """
    loggers = [logging.getLogger(name) for name in ("distributed", "distributed.client", "bokeh")]
    with ExitStack() as undo:
        for logger in loggers if loggers[0].level != logging.DEBUG else ():
            undo.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL)
        yield


@_Shared
def many_descriptors() -> Iterator[None]:
    """Every worker costs the scheduler a few sockets, and the usual soft limit is 1,024."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = _MOST_DESCRIPTORS if hard == resource.RLIM_INFINITY else hard
    # macOS has a limit of its own below the hard one, and refuses what exceeds it.
    while soft != resource.RLIM_INFINITY and wanted > soft and not _limit_descriptors(wanted, hard):
        wanted = wanted * 3 // 4
    try:
        yield
    finally:
        _limit_descriptors(soft, hard)


def _has_routes(module: str) -> bool:
    with using("Dask's pages"):
        return bool(import_module(module).routes)
    return False


def _limit_descriptors(soft: int, hard: int) -> bool:
    with suppress(OSError, ValueError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (soft, hard))
        return True
    return False


def _flattened(key: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, Mapping) and value:
        for name, inner in value.items():
            yield from _flattened(f"{key}.{name}", inner)
    else:
        yield key, value
