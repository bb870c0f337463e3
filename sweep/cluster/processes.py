"""Worker processes: started, replaced when they die, and never left behind.

They are fresh interpreters and not `multiprocessing` children, which would import the user's
script again and so need a `__main__` guard.
"""

import json
import os
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from typing import Any, Self

from tcellsweep.spec.values import Number

_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "NUMBA_NUM_THREADS",
)


def count_workers(given: object, fewest: int = 1) -> int:
    """By default the cores that this process may use, which under Slurm or Docker is not all."""
    if given is not None:
        return int(Number(fewest, 4096, whole=True).parse("workers", given))
    from dask.system import CPU_COUNT

    return int(CPU_COUNT)


class WorkerProcesses:
    """They start importing at once, and connect when `join` tells them where."""

    def __init__(self, count: int) -> None:
        self._settings = b""
        self._closed = threading.Event()
        self._keeper = threading.Thread(target=self._replace_dead, name="workers", daemon=True)
        self._processes = [self._spawn() for _ in range(count)]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def join(self, **settings: Any) -> None:
        """The arguments are those of `worker.work`."""
        self._settings = json.dumps(settings).encode() + b"\n"
        for process in self._processes:
            self._instruct(process)
        self._keeper.start()

    def close(self) -> None:
        self._closed.set()
        if self._keeper.is_alive():
            self._keeper.join()
        for process in self._processes:
            process.kill()  # Workers hold nothing that needs saving.
        for process in self._processes:
            process.communicate()
        self._processes = []

    def _replace_dead(self) -> None:
        while not self._closed.wait(1.0):
            for slot, process in enumerate(self._processes):
                if process.poll() is not None:
                    process.communicate()
                    self._processes[slot] = self._spawn()
                    self._instruct(self._processes[slot])

    def _instruct(self, process: "subprocess.Popen[bytes]") -> None:
        assert process.stdin is not None
        with suppress(BrokenPipeError):  # It has died already, and will be replaced.
            process.stdin.write(self._settings)

    def _spawn(self) -> "subprocess.Popen[bytes]":
        environment = os.environ | dict.fromkeys(_THREAD_VARIABLES, "1")
        environment["PYTHONPATH"] = os.pathsep.join(filter(None, sys.path))
        command = [sys.executable, "-P", "-m", "tcellsweep.cluster.worker"]
        # The child inherits the mask, which leaves Ctrl-C to this process.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        try:
            return subprocess.Popen(
                command,
                bufsize=0,
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                env=environment,
            )
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
