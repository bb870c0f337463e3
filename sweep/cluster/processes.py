"""Worker processes: started, replaced when they die, and never left behind.

They are fresh interpreters and not `multiprocessing` children, which would import the user's
script again and so need a `__main__` guard.
"""

import json
import logging
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections import deque
from contextlib import suppress
from pathlib import Path
from typing import Self

from tcellsweep.cluster.addresses import Address
from tcellsweep.cluster.tls import Credentials
from tcellsweep.cluster.undocumented import using
from tcellsweep.spec.values import Number

JOINED = "joined"  # The file that a worker makes in its folder once the scheduler has accepted it.

_STARTS = 3
_RECENT_SECONDS = 60.0
_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "NUMBA_NUM_THREADS",
)

logger = logging.getLogger("tcellsweep")


def count_workers(given: object, fewest: int = 1) -> int:
    """By default the cores that this process may use, which under Slurm or Docker is not all."""
    if given is not None:
        return int(Number(fewest, 4096, whole=True).parse("workers", given))
    # Slurm confines a job to its cores only where the site has set that up.
    granted = os.environ.get("SLURM_CPUS_PER_TASK", "").strip()
    return min(_cores(), int(granted)) if granted.isdecimal() and int(granted) else _cores()


def _cores() -> int:
    with using("cores"):
        from dask.system import CPU_COUNT

        return int(CPU_COUNT)
    return os.cpu_count() or 1


class WorkerProcesses:
    """They begin to import at `start`, and connect when `join` tells them where.

    A worker whose processes end three times in a row without having joined is given up.
    """

    def __init__(self, count: int, warm_up: str) -> None:
        """Each process first calls the function that `warm_up` names, as "module:name"."""
        self._warm_up = warm_up
        self._settings = b""
        self._closed = threading.Event()
        self._keeper = threading.Thread(target=self._replace_dead, name="workers", daemon=True)
        self._failed_starts = [0] * count
        self._last_error = ""
        self._deaths: deque[tuple[float, str]] = deque(maxlen=_STARTS)
        self._processes: dict[int, _Process] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def start(self) -> None:
        for slot in range(len(self._processes), len(self._failed_starts)):
            self._processes[slot] = _Process(self._warm_up)

    def join(
        self, address: Address, credentials: Credentials | None, host: str | None = None
    ) -> None:
        self.start()
        settings = {"address": str(address), "credentials": credentials, "host": host}
        self._settings = json.dumps(settings).encode() + b"\n"
        for process in self._processes.values():
            process.instruct(self._settings)
        self._keeper.start()

    def complaints(self) -> list[str]:
        lost, count = sum(n >= _STARTS for n in self._failed_starts), len(self._failed_starts)
        which = "The local workers" if lost == count else f"{lost} of {count} local workers"
        if lost:
            return [f"{which} failed to start {_STARTS} times: {self._last_error}"]
        deaths = list(self._deaths)
        if len(deaths) == _STARTS and time.monotonic() - deaths[0][0] < _RECENT_SECONDS:
            return [f"Local workers keep dying, and are replaced: {deaths[-1][1]}."]
        return []

    def check(self) -> None:
        """Raise once every worker has been given up."""
        if min(self._failed_starts, default=0) >= _STARTS:
            raise ChildProcessError(*self.complaints())

    def try_again(self) -> None:
        self._failed_starts = [0] * len(self._failed_starts)

    def close(self) -> None:
        self._closed.set()
        if self._keeper.is_alive():
            self._keeper.join()
        for process in self._processes.values():
            process.popen.kill()  # Workers hold nothing that needs saving.
        while self._processes:
            self._processes.popitem()[1].bury()

    def _replace_dead(self) -> None:
        while not self._closed.wait(0.5):
            for slot in range(len(self._failed_starts)):
                if process := self._processes.get(slot):
                    if process.has_joined():
                        self._failed_starts[slot] = 0
                    if process.popen.poll() is None:
                        continue
                    joined, cause = process.has_joined(), self._processes.pop(slot).bury()
                    if joined:
                        self._deaths.append((time.monotonic(), cause))
                        logger.info("A worker is replaced: %s", cause)
                    else:
                        self._start_failed(slot, cause)
                if self._failed_starts[slot] < _STARTS:
                    try:
                        self._processes[slot] = _Process(self._warm_up)
                        self._processes[slot].instruct(self._settings)
                    except OSError as error:
                        self._start_failed(slot, str(error))

    def _start_failed(self, slot: int, cause: str) -> None:
        if cause != self._last_error:
            logger.info("A worker failed to start: %s", cause)
        self._last_error = cause
        self._failed_starts[slot] += 1


class _Process:
    """One worker, with a folder that no other user can enter, for its output and Dask's files."""

    def __init__(self, warm_up: str) -> None:
        self._folder, self._joined = Path(tempfile.mkdtemp(prefix="tcellsweep-")), False
        environment = os.environ | dict.fromkeys(_THREAD_VARIABLES, "1")
        # Like `import` itself, pass over what is not text.
        paths = [entry for entry in sys.path if entry and isinstance(entry, str)]
        environment["PYTHONPATH"] = os.pathsep.join(paths)
        command = [sys.executable, "-P", "-Wignore", "-m", "tcellsweep.cluster.worker"]
        # The child inherits the mask, which leaves Ctrl-C to this process.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        try:
            with (self._folder / "output").open("wb") as output:
                self.popen = subprocess.Popen(
                    [*command, self._folder, warm_up],
                    bufsize=0,
                    stdin=subprocess.PIPE,
                    stdout=output,
                    stderr=output,
                    env=environment,
                )
        except BaseException:
            shutil.rmtree(self._folder)
            raise
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)

    def instruct(self, settings: bytes) -> None:
        assert self.popen.stdin is not None
        with suppress(BrokenPipeError):  # It has died already, and will be replaced.
            self.popen.stdin.write(settings)

    def has_joined(self) -> bool:
        self._joined = self._joined or (self._folder / JOINED).exists()
        return self._joined

    def bury(self) -> str:
        """Clean up after its end, and say what ended it."""
        self.popen.communicate()
        code, lines = self.popen.returncode, []
        with suppress(OSError):
            lines = (self._folder / "output").read_text("utf-8", "replace").strip().splitlines()
        shutil.rmtree(self._folder, ignore_errors=True)
        ending = f"signal {-code}, {signal.strsignal(-code)}" if code < 0 else f"exit code {code}"
        return f"{lines[-1][:500]} ({ending})" if lines else ending
