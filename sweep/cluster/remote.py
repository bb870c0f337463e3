"""The functions that run on a worker or a scheduler, outside any task.

They stand at the top of a module, so that they travel by name. A nested one would travel as
bytecode, which crashes a process of another minor version of Python.
"""

import math
import time
from typing import Any

import dask
from dask.utils import parse_timedelta


def busy_seconds(dask_worker: Any) -> float:
    """How long the oldest running task has taken."""
    now = time.time()
    return max((now - (t.start_time or now) for t in dask_worker.state.executing), default=0.0)


async def grant(name: str, amount: float, dask_worker: Any) -> None:
    await dask_worker.set_resources(**{name: amount})


def declare(owner: str, core_seconds: float, valid_seconds: float, dask_scheduler: Any) -> None:
    """An adaptive cluster asks for `adaptive_target`, which is wrapped while there is a backlog."""
    scheduler = dask_scheduler
    plain_target = scheduler.adaptive_target
    backlogs = getattr(scheduler.handlers["adaptive_target"], "backlogs", {})
    backlogs[owner] = core_seconds, time.monotonic() + valid_seconds

    def target(target_duration: Any = None) -> int:
        work = sum(seconds for seconds, end in backlogs.values() if end > time.monotonic())
        duration = target_duration or dask.config.get("distributed.adaptive.target-duration")
        threads = [worker.nthreads for worker in scheduler.workers.values()] or [1]
        wanted = math.ceil(work / parse_timedelta(duration) * len(threads) / sum(threads))
        return max(wanted, int(plain_target(target_duration)))

    vars(target)["backlogs"] = backlogs
    if not core_seconds:
        del backlogs[owner]
    scheduler.handlers["adaptive_target"] = target if backlogs else plain_target
