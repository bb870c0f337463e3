"""One worker process. Its parent writes the settings to standard input and keeps that open."""

import asyncio
import gc
import json
import os
import pkgutil
import queue
import shutil
import sys
import threading
import traceback
from pathlib import Path
from typing import Any


async def work(folder: Path, address: str, credentials: list[str] | None, host: str | None) -> None:
    """Serve a scheduler until the connection ends; the parent then starts a new process."""
    from distributed import Worker

    from tcellsweep.cluster.addresses import LOOPBACK, Address
    from tcellsweep.cluster.identity import RESOURCE_AMOUNT, engine_identity
    from tcellsweep.cluster.processes import JOINED
    from tcellsweep.cluster.settings import own_configuration, quiet_dask
    from tcellsweep.cluster.tls import Credentials, dask_security

    service = Address.of_service(address, tls=bool(credentials))
    with own_configuration, quiet_dask:
        worker = Worker(
            address,
            # Left to itself, a Dask worker listens on every interface.
            host=Address(service.scheme, host or service.interface_towards(), 0).bracketed_host,
            nthreads=1,
            memory_limit=0,
            resources={engine_identity(): RESOURCE_AMOUNT},
            security=dask_security(Credentials(*credentials) if credentials else None),
            dashboard_address=f"{LOOPBACK}:0",
            local_directory=str(folder),
        )
        await worker
        (folder / JOINED).touch()
        await worker.finished()


def _follow_parent(settings: "queue.SimpleQueue[dict[str, Any]]", folder: Path) -> None:
    with os.fdopen(sys.stdin.fileno(), "rb", buffering=0) as parent:
        for line in parent:
            settings.put(json.loads(line))
    shutil.rmtree(folder, ignore_errors=True)
    os._exit(0)  # The parent has died, perhaps by SIGKILL.


def _start(folder: Path, warm_up: str) -> None:
    settings: queue.SimpleQueue[dict[str, Any]] = queue.SimpleQueue()
    threading.Thread(target=_follow_parent, args=[settings, folder], daemon=True).start()
    # Import while the parent is still starting the scheduler; collecting garbage would double it.
    gc.disable()
    import distributed  # noqa: F401

    pkgutil.resolve_name(warm_up)()
    gc.freeze()
    gc.enable()
    asyncio.run(work(folder, **settings.get()))


def main() -> None:
    try:
        _start(Path(sys.argv[1]), sys.argv[2])
    except BaseException as error:
        # The parent reports the last line, and Dask wraps a cause in "Worker failed to start".
        text = traceback.format_exception_only(error.__cause__ or error)
        print(" ".join("".join(text).split()), flush=True)
    os._exit(1)


if __name__ == "__main__":
    main()
