"""One writer for each cube: two writers of a chunk would lose values without a sign."""

import json
import os
import socket
import threading
import time
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any, Protocol

import filelock
import psutil

from tcellsweep.storage.errors import CubeError

_RENEWAL_SECONDS = 2.0
_EXPIRY_SECONDS = 15.0


class WriterLock(Protocol):
    """Taken when it is made; a CubeError says that another writer has it."""

    def check(self) -> None:
        """Raise if the lock has been lost."""

    def release(self) -> None: ...


def _busy(place: object) -> CubeError:
    return CubeError(
        f"Another writer is working on the cube at {place}. Wait for it to end, or stop it."
    )


class FolderLock:
    """A lock of the operating system, which ends with its process however that ends."""

    def __init__(self, path: Path, place: object) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        self._lock = filelock.FileLock(path, blocking=False, thread_local=False)
        try:
            self._lock.acquire()
        except filelock.Timeout:
            raise _busy(place) from None
        self._path, self._place, self._held = path, place, path.stat()

    def check(self) -> None:
        # The lock is on a file; if that was deleted, another cube may be there by now.
        with suppress(FileNotFoundError):
            if os.path.samestat(self._held, self._path.stat()):
                return
        raise CubeError(f"The cube at {self._place} was moved or deleted while it was written.")

    def release(self) -> None:
        self._lock.release()


class Lease:
    """An object that its writer keeps rewriting. It is watched, so clocks need not agree."""

    def __init__(self, files: Any, key: str, place: object) -> None:
        self._files, self._key, self._place = files, key, place
        self._owner = {"id": uuid.uuid4().hex, "machine": _machine(), "pid": os.getpid()}
        self._released = threading.Event()
        try:
            self._write("create")
        except FileExistsError:
            self._take_over()
        self._renewer = threading.Thread(target=self._renew, name="cube-lease", daemon=True)
        self._renewer.start()

    def check(self) -> None:
        if self._read().get("id") != self._owner["id"]:
            raise CubeError(f"Another writer has taken over the cube at {self._place}.")

    def release(self) -> None:
        self._released.set()
        self._renewer.join()
        with suppress(Exception):  # A lease that cannot be removed expires.
            self.check()
            self._files.rm_file(self._key)

    def _take_over(self) -> None:
        held, deadline = self._read(), time.monotonic() + _EXPIRY_SECONDS
        while held and not _has_died(held) and time.monotonic() < deadline:
            time.sleep(_RENEWAL_SECONDS / 4)
            if (latest := self._read()) not in (held, {}):
                raise _busy(self._place)
            held = latest
        self._write("overwrite")
        time.sleep(_RENEWAL_SECONDS / 2)  # Of two that take over at once, the later one wins.
        if self._read().get("id") != self._owner["id"]:
            raise _busy(self._place)

    def _renew(self) -> None:
        while not self._released.wait(_RENEWAL_SECONDS):
            with suppress(Exception):  # The writer's own `check` reports a lost lease.
                self.check()
                self._write("overwrite")

    def _read(self) -> dict[str, Any]:
        try:
            return dict(json.loads(self._files.cat_file(self._key)))
        except (FileNotFoundError, ValueError):
            return {}

    def _write(self, mode: str) -> None:
        lease = self._owner | {"renewed": time.time()}
        self._files.pipe_file(self._key, json.dumps(lease).encode(), mode=mode)


def _machine() -> str:
    """Names the set of processes whose ids this one can look up; containers differ in it."""
    namespace = Path("/proc/self/ns/pid")
    inode = namespace.stat().st_ino if namespace.exists() else 0
    return f"{socket.gethostname()} {psutil.boot_time()} {inode}"


def _has_died(lease: dict[str, Any]) -> bool:
    return lease["machine"] == _machine() and not psutil.pid_exists(lease["pid"])
