"""Every part of a library that this package uses and the library does not promise.

A test looks each one up. It is a path from a module or from a live object, or a name in a script.
"""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib.metadata import version
from typing import NamedTuple


class Use(NamedTuple):
    parts: str
    loss: str = ""
    """What follows if one is gone. Without this, nothing can be done."""


USES = {
    "client": Use("Client.loop.asyncio_loop Client.scheduler Scheduler.handlers.identity"),
    "requests": Use("Scheduler.handlers"),
    "admission": Use("Worker.set_resources"),  # Only of a worker that plain Dask has started.
    "fetching": Use("Scheduler.handlers.gather", "a worker out of reach can hold up a sweep"),
    "task times": Use(
        "Worker.state.executing distributed.worker_state_machine:TaskState.start_time",
        "a worker that is stuck in a task is waited for",
    ),
    "backlog": Use(
        "Scheduler.handlers.adaptive_target Scheduler.adaptive_target",
        "an adaptive cluster grows only with the tasks in flight",
    ),
    "defaults": Use("dask.config:defaults", "your Dask configuration applies to our scheduler"),
    "cores": Use("dask.system:CPU_COUNT", "the default number of workers ignores quotas"),
    "dashboard": Use("Scheduler.http_application.applications", "there is no dashboard"),
    "Dask's pages": Use(
        "distributed.dashboard.core:BokehApplication distributed.dashboard.scheduler:applications "
        "distributed.http.health:routes distributed.http.statics:routes "
        "distributed.http.scheduler.info:routes distributed.http.scheduler.json:routes "
        "distributed.http.scheduler.prometheus:routes",
        "some of Dask's own pages are missing",
    ),
    # These need no `using`: their absence raises nothing, or is handled in another layer.
    "exclusion": Use("Scheduler.handlers.set_resources", "a faulty worker slows a sweep down"),
    "forks": Use("distributed.utils:_offload_executor", "a sweep in a forked process may hang"),
    "scheduler": Use(
        "Scheduler.local_directory distributed:Scheduler.listen distributed:Scheduler.add_worker "
        "distributed:Scheduler.heartbeat_worker",
        "it behaves as Dask's own",
    ),
    "kernel cache": Use(
        "numba.core.caching:NullCache.load_overload numba.core.caching:NullCache.save_overload "
        "numba.core.serialize:dumps Dispatcher._cache Dispatcher.targetctx.refresh "
        "Dispatcher.targetctx.codegen Codegen.magic_tuple FunctionCache.cache_path "
        "FunctionCache._impl.rebuild FunctionCache._impl.reduce FunctionCache._impl.check_cachable",
        "every process compiles its kernels",
    ),
    "plots": Use(
        "bokeh/server/static/js/bokeh.min.js#doFormat "
        "bokeh/server/static/js/bokeh-api.min.js#figure",
        "the page says that it cannot draw",
    ),
}


class MissingPartError(RuntimeError):
    """The installed Dask lacks something that cannot be done without."""


@contextmanager
def using(name: str) -> Iterator[None]:
    """If a part has gone, the rest of the block is skipped with one warning; or it is an error."""
    use = USES[name]
    try:
        yield
    except (AttributeError, ImportError, LookupError, TypeError) as error:
        changed = f"A part of Dask {version('distributed')} does not work as expected ({error!r})"
        if not use.loss:
            raise MissingPartError(
                f"{changed}. Upgrade tcellsweep, or install an older dask and distributed."
            ) from error
        warn_once(f"{changed}, so {use.loss}. Results are not affected.")


@cache
def warn_once(message: str) -> None:
    logging.getLogger("tcellsweep").warning("%s", message)
