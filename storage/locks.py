"""One writer for each folder: two writers of a chunk would lose values without a sign."""

import errno
import os
import socket
from contextlib import suppress
from pathlib import Path
from typing import Protocol

import psutil

from tcellsweep.storage.errors import BusyError, CubeError
from tcellsweep.storage.lease import Lease, holder_of

with suppress(ImportError):  # Windows only reads cubes.
    import fcntl

_descriptors: set[int] = set()


class WriterLock(Protocol):
    """Taken when it is made; a BusyError says that another writer has it."""

    def check(self) -> None:
        """Raise if the lock has been lost."""

    def release(self) -> None: ...


class FolderLock:
    """The operating system's lock where there is one, and always a lease.

    The first ends with its process, however that ends. But a network file system may lack it, or
    grant it on every node at once, and the lease covers both.
    """

    def __init__(self, path: Path, place: object) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        self._path, self._place = path, place
        self._descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
        _descriptors.add(self._descriptor)
        file = _LeaseFile(path.with_suffix(".lease"))
        try:
            self._lease = Lease(file, place, self._lock(file))
        except BaseException:
            self._unlock()
            raise

    def check(self) -> None:
        # The lock is on a file; if that was deleted, another cube may be there by now.
        with suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(self._descriptor), self._path.stat()):
                return self._lease.check()
        raise CubeError(f"{self._place} was moved or deleted while it was written.")

    def release(self) -> None:
        self._lease.release()
        self._unlock()

    def _lock(self, file: "_LeaseFile") -> str | None:
        """The name of the lock that was granted, if it keeps others out."""
        try:
            fcntl.flock(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno in (errno.EAGAIN, errno.EACCES):
                raise BusyError(self._place, holder_of(file.read())) from None
            return None
        with self._path.open("r+b") as rival, suppress(OSError):
            fcntl.flock(rival, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return None  # This file system says yes to everyone.
        # A share that is mounted twice may have a lock for each mount, and then two devices.
        status = os.fstat(self._descriptor)
        return f"{_kernel()} {status.st_dev} {status.st_ino}"

    def _unlock(self) -> None:
        with suppress(OSError):
            fcntl.flock(self._descriptor, fcntl.LOCK_UN)
        _descriptors.discard(self._descriptor)
        os.close(self._descriptor)


class _LeaseFile:
    """Rewritten in place: that needs no free space, and NFS shows it to the next reader at once."""

    def __init__(self, path: Path) -> None:
        self._path = path

    def read(self) -> bytes | None:
        with suppress(FileNotFoundError):
            return self._path.read_bytes()
        return None

    def write(self, data: bytes, *, only_if_absent: bool) -> None:
        flags = os.O_WRONLY | os.O_CREAT | (os.O_EXCL if only_if_absent else 0)
        with os.fdopen(os.open(self._path, flags, 0o666), "wb", buffering=0) as file:
            try:
                file.truncate(file.write(data))
            except OSError:
                if not os.fstat(file.fileno()).st_size:  # Others would wait for it to expire.
                    self.remove()
                raise

    def remove(self) -> None:
        self._path.unlink()


def _kernel() -> str:
    """Containers on one host share it, so a restarted one need not wait for its old lease."""
    with suppress(OSError):
        return Path("/proc/sys/kernel/random/boot_id").read_text(encoding="ascii").strip()
    return f"{socket.gethostname()} {psutil.boot_time()}"


def _forget_locks() -> None:
    """A forked child would otherwise keep its parent's locks alive after the parent's death."""
    while _descriptors:
        os.close(_descriptors.pop())


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_locks)
