"""A claim that its holder keeps rewriting. Rivals watch it, so clocks need not agree."""

import json
import os
import socket
import threading
import time
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any, Protocol

import psutil

from tcellsweep.storage.errors import BusyError, CubeError

_RENEWAL_SECONDS = 2.0
_EXPIRY_SECONDS = 15.0


class LeaseFile(Protocol):
    def read(self) -> bytes | None: ...

    def write(self, data: bytes, *, only_if_absent: bool) -> None: ...

    def remove(self) -> None: ...


class Lease:
    """Taken when it is made, after a wait of at most the expiry; or else a BusyError.

    `held` names the operating system's lock that the caller has as well, if there is one.
    """

    def __init__(self, file: LeaseFile, place: object, held: str | None = None) -> None:
        self._file, self._place = file, place
        self._claim: dict[str, Any] = {"id": uuid.uuid4().hex, "lock": held}
        self._claim |= {"machine": _machine(), "pid": os.getpid()}
        self._turn = threading.Lock()  # Or `check` could read half of a renewal.
        self._released = threading.Event()
        if not self._create():
            self._take_over()
        self._renewer = threading.Thread(target=self._renew, name="lease", daemon=True)
        self._renewer.start()

    def check(self) -> None:
        if not self._is_held():
            raise CubeError(f"Another writer has taken over {self._place}.")

    def release(self) -> None:
        self._released.set()
        self._renewer.join()
        with suppress(Exception):  # A lease that cannot be removed expires.
            self.check()
            self._file.remove()

    def _create(self) -> bool:
        # Stores and their proxies report a lost race in many ways, or ignore the condition, or
        # refuse it. So only what can be read back counts.
        if self._file.read() is None:
            with suppress(Exception):
                self._write(only_if_absent=True)
        return self._is_held()

    def _take_over(self) -> None:
        seen, deadline = self._file.read(), time.monotonic() + _EXPIRY_SECONDS
        # We have the very lock that the holder had, so it is dead and has no other heir.
        is_heir = self._claim["lock"] and _parse(seen).get("lock") == self._claim["lock"]
        is_heir = is_heir and not _is_alive(_parse(seen))
        while seen is not None and not is_heir and _is_alive(_parse(seen)) is not False:
            if time.monotonic() > deadline:
                break
            time.sleep(_RENEWAL_SECONDS / 4)
            if (latest := self._file.read()) not in (seen, None):
                raise BusyError(self._place, holder_of(latest))
            seen = latest
        self._write(only_if_absent=False)
        if not is_heir:
            time.sleep(_RENEWAL_SECONDS / 2)  # Of two that take over at once, the later one wins.
        if not self._is_held():
            raise BusyError(self._place, holder_of(self._file.read()))

    def _renew(self) -> None:
        while not self._released.wait(_RENEWAL_SECONDS):
            with suppress(Exception):  # The holder's own `check` reports a lost lease.
                self.check()
                self._write(only_if_absent=False)

    def _is_held(self) -> bool:
        with self._turn:
            return bool(_parse(self._file.read()).get("id") == self._claim["id"])

    def _write(self, *, only_if_absent: bool) -> None:
        data = json.dumps(self._claim | {"renewed": time.time()}).encode()
        with self._turn:
            self._file.write(data, only_if_absent=only_if_absent)


def holder_of(data: bytes | None) -> str:
    claim = _parse(data)
    host = str(claim.get("machine")).partition(" ")[0]
    return f"process {claim['pid']} on {host}" if "pid" in claim else "unknown"


def _parse(data: bytes | None) -> dict[str, Any]:
    try:
        return dict(json.loads(data or b""))
    except (TypeError, ValueError):
        return {}


def _machine() -> str:
    """Names the set of processes whose ids this one can look up; containers differ in it."""
    namespace = Path("/proc/self/ns/pid")
    inode = namespace.stat().st_ino if namespace.exists() else 0
    return f"{socket.gethostname()} {psutil.boot_time()} {inode}"


def _is_alive(claim: dict[str, Any]) -> bool | None:
    """None for a holder that this process cannot look up."""
    if claim.get("machine") != _machine():
        return None
    try:
        os.kill(claim["pid"], 0)  # Unlike /proc, this also finds the processes of other users.
        return bool(psutil.Process(claim["pid"]).status() != psutil.STATUS_ZOMBIE)
    except ProcessLookupError:
        return False
    except (PermissionError, psutil.Error):
        return True
