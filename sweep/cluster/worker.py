"""One worker process. Its parent writes the settings to standard input and keeps that open."""

import asyncio
import gc
import json
import os
import queue
import sys
import threading
from pathlib import Path
from typing import Any


async def work(address: str, tls: str | None = None, host: str | None = None) -> None:
    """Serve a scheduler until the connection ends; the parent then starts a new process."""
    import dask
    from distributed import Worker

    from tcellsweep.cluster.addresses import LOOPBACK, Address
    from tcellsweep.cluster.identity import RESOURCE_AMOUNT, engine_identity
    from tcellsweep.cluster.settings import DASK_SETTINGS, quiet_dask
    from tcellsweep.cluster.tls import load_security

    with dask.config.set(DASK_SETTINGS), quiet_dask():
        worker = Worker(
            address,
            # Left to itself, a Dask worker listens on every interface.
            host=host or Address.of_service(address, tls=bool(tls)).interface_towards(),
            nthreads=1,
            memory_limit=0,
            resources={engine_identity(): RESOURCE_AMOUNT},
            security=load_security(Path(tls) if tls else None, "worker"),
            dashboard_address=f"{LOOPBACK}:0",
        )
        await worker
        await worker.finished()


def _follow_parent(settings: "queue.SimpleQueue[dict[str, Any]]") -> None:
    with os.fdopen(sys.stdin.fileno(), "rb", buffering=0) as parent:
        for line in parent:
            settings.put(json.loads(line))
    os._exit(0)  # The parent has died, perhaps by SIGKILL.


def main() -> None:
    settings: queue.SimpleQueue[dict[str, Any]] = queue.SimpleQueue()
    threading.Thread(target=_follow_parent, args=[settings], daemon=True).start()
    # Import while the parent is still starting the scheduler; collecting garbage would double it.
    gc.disable()
    import distributed  # noqa: F401

    import tcellsweep.work.tasks  # noqa: F401
    from tcellsweep.point import estimate

    estimate(z_f=1000, g_act=400, samples=1)  # Loads the kernels.

    gc.freeze()
    gc.enable()
    try:
        asyncio.run(work(**settings.get()))
    except (OSError, RuntimeError) as error:
        print(f"A worker could not start: {error.__cause__ or error}", file=sys.stderr)
    os._exit(1)


if __name__ == "__main__":
    main()
