"""The one writer of a cube: its lock, and the thread that saves."""

import math
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import Self

import numpy as np
from numpy.typing import NDArray

from tcellsweep.storage.cube import Cube
from tcellsweep.storage.errors import DamagedCubeError, OutageError
from tcellsweep.storage.locks import WriterLock
from tcellsweep.storage.places import DOCUMENT, PRIVATE, Place
from tcellsweep.storage.reading import is_published, read_records
from tcellsweep.storage.root import Root, attributes, read_root
from tcellsweep.storage.schema import Records
from tcellsweep.storage.stored import StoredCube
from tcellsweep.storage.systems import require_posix

_OUTAGE_SECONDS = 300.0
_RETRY_SECONDS = 2.0


class CubeWriter:
    """Holds a cube's lock until it is closed. `stored` is what was there, unless overwritten.

    A cube that cannot be written can still be looked at; `refusal` is then what `begin` raises.
    """

    def __init__(self, place: Place, *, overwrite: bool = False) -> None:
        require_posix("Writing a cube")
        self.place = place
        self._existing_root(overwrite)  # Refuse a foreign folder before putting a lock in it.
        self._lock: WriterLock | None = None
        self.refusal: OSError | None = None
        try:
            with _explaining(place):
                self._lock = place.lock()
        except OSError as error:
            self.refusal = error
        try:
            self._root = self._existing_root(overwrite)
            self.stored = read_records(place, self._root) if self._root and not overwrite else None
        except BaseException:
            self._release()
            raise
        # All writing happens here, where Ctrl-C cannot cut it short and sampling need not wait.
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="cube-writer")
        self._writing: Future[None] | None = None
        self._writing_since = 0.0
        self._output: StoredCube | None = None
        self._gives_up_at = math.inf
        self._abandoned = threading.Event()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def seconds_writing(self) -> float:
        """How long the write that is under way has taken."""
        is_busy = self._writing is not None and not self._writing.done()
        return time.monotonic() - self._writing_since if is_busy else 0.0

    @property
    def notices(self) -> list[str]:
        """What has become of arrays that users had stored here."""
        return self._output.notices if self._output else []

    def is_published(self, cube: Cube) -> bool:
        root = self._root
        if root is None or cube is not self.stored or cube.header != root.header:
            return False
        if not attributes(self.place.read(f"{PRIVATE}/{DOCUMENT}")):  # As release 1.0.0 left it.
            return False
        return is_published(self.place, root, cube)

    def begin(self, cube: Cube, long_names: Mapping[str, str]) -> None:
        """Make `cube` the stored one: the same that was there, a larger one, or a new one."""
        if self.refusal:
            raise self.refusal
        output, stored, self.stored = StoredCube(self.place, cube, long_names), self.stored, None
        self._in_background(lambda: output.begin(self._root, stored))
        self._wait()
        self._output = output

    def update(self, cells: NDArray[np.intp], records: Records) -> None:
        assert self._output is not None
        self._output.update(cells, records)

    def flush(self) -> None:
        """Start saving what has changed, unless the last flush is still under way."""
        if self._output and (self._writing is None or self._writing.done()):
            self._wait()
            self._in_background(self._output.flush)

    def close(self) -> None:
        try:
            if output := self._output:
                with suppress(OSError):  # What that flush could not save is tried again.
                    self._wait()
                self._in_background(output.close)
                self._wait()
        finally:
            # After the last write, even if a second Ctrl-C ends the wait for it.
            self._abandoned.set()
            self._thread.submit(self._release)
            self._thread.shutdown()

    def _release(self) -> None:
        if self._lock:
            self._lock.release()

    def _existing_root(self, overwrite: bool) -> Root | None:
        try:
            root = read_root(self.place)
        except DamagedCubeError:
            if not overwrite:
                raise
            return None
        return root

    def _in_background(self, write: Callable[[], None]) -> None:
        self._writing_since = time.monotonic()
        self._writing = self._thread.submit(self._persist, write)

    def _persist(self, write: Callable[[], None]) -> None:
        """Wait out an outage, unless it comes at the start, when no result is at stake."""
        assert self._lock is not None
        with _explaining(self.place):
            while True:
                try:
                    self._lock.check()  # Each time, as the lease may have expired meanwhile.
                    write()
                except OutageError:
                    self._gives_up_at = min(self._gives_up_at, time.monotonic() + _OUTAGE_SECONDS)
                    is_hopeless = not self._output or time.monotonic() > self._gives_up_at
                    if is_hopeless or self._abandoned.wait(_RETRY_SECONDS):
                        raise
                else:
                    self._gives_up_at = math.inf
                    return

    def _wait(self) -> None:
        if self._writing:
            self._writing.result()


@contextmanager
def _explaining(place: Place) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        message = (
            f"The cube at {place} cannot be written: {error.strerror or error}. "
            "What was saved is safe; run the sweep again to go on"
        )
        raise (OSError(error.errno, message) if error.errno else OSError(message)) from error
