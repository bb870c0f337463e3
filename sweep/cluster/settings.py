"""The Dask settings of the schedulers and workers that this package starts."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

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
    "distributed.worker.http.routes": ["distributed.http.health"],
}


@contextmanager
def quiet_dask() -> Iterator[None]:
    """Dask logs every coming and going, with tracebacks; the coordinator reports what matters.

    A user who has turned Dask's logging up to DEBUG keeps it.
    """
    loggers = [logging.getLogger(name) for name in ("distributed", "distributed.client", "bokeh")]
    levels = [logger.level for logger in loggers]
    if levels[0] != logging.DEBUG:
        for logger in loggers:
            logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
