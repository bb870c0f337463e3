"""One named cube of the service, and the requests that are waiting to be worked into it."""

import json
import logging
import threading
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path

from tcellsweep.analysis.ranges import REMARKED_ON, remarks
from tcellsweep.audit import suspects
from tcellsweep.cluster.pool import Pool
from tcellsweep.spec.sweep import Sweep
from tcellsweep.storage.cube import Cube
from tcellsweep.storage.files import write_atomically
from tcellsweep.storage.places import Folder
from tcellsweep.storage.reading import StoredRows, read_cube
from tcellsweep.storage.writer import CubeWriter
from tcellsweep.text.progress import Progress, progress_from
from tcellsweep.work.coordinator import Coordinator
from tcellsweep.work.growth import fit
from tcellsweep.work.ledger import Ledger

logger = logging.getLogger("tcellsweep")


class ServedJob:
    """Its file holds the unfinished requests, from which a restarted service goes on."""

    def __init__(self, name: str, place: Folder, file: Path) -> None:
        self.name, self.place, self.file = name, place, file
        self._requests: list[Sweep] = []
        self._last = Progress(name, "waiting", 0, 0)
        self._coordinator: Coordinator | None = None
        self._thread: threading.Thread | None = None
        self._stopping = False
        self._retired = False
        self._commands = threading.Lock()  # Submit, cancel and stop take turns.
        self._state = threading.Lock()  # Between a command and the job's thread.

    @property
    def progress(self) -> Progress:
        if (coordinator := self._coordinator) is None:
            return self._last
        # Only `_last` may say that the job has ended, as only then is the cube closed.
        progress = coordinator.progress
        progress = replace(progress, state="running") if progress.finished else progress
        if (queued := len(self._requests) - 1) > 0 and not progress.message:
            progress = replace(progress, message=f"Later submissions waiting: {queued}.")
        return progress

    @property
    def live_cube(self) -> Cube | None:
        coordinator = self._coordinator
        return coordinator.cube if coordinator else None

    def restore(self, pool: Pool) -> None:
        with self._commands, self._state:
            try:
                saved = json.loads(self.file.read_bytes())
                self._last = progress_from(saved["progress"])
                self._requests = [Sweep(**request) for request in saved["requests"]]
                if self._requests:
                    self._start(self._open(self._requests[0]), pool)
            except (KeyError, OSError, TypeError, ValueError) as error:
                self._end("failed", f"It could not be resumed: {error}")
            if not self._coordinator:
                with suppress(OSError, ValueError):  # Whoever asks for its cube will hear of that.
                    if not suspects.is_sound(StoredRows(self.place).header):
                        self._last = _with_notes(self._last, _suspects_in(read_cube(self.place)))

    def submit(self, sweep: Sweep, pool: Pool, *, overwrite: bool) -> bool:
        """False if the job has been stopped or deleted."""
        with self._commands:
            if self._retired:
                return False
            if overwrite:
                self._cancel()
            with self._state:
                if self._coordinator:
                    self._enqueue(sweep, self._coordinator.cube)
                    return True
                ledger = self._open(sweep, overwrite=overwrite)
                # Requests that an error held up are still owed.
                owed = [request for request in self._requests if request != sweep]
                try:
                    self._save(
                        [sweep, *owed], replace(self._last, state="waiting", total=sweep.cells)
                    )
                except OSError:
                    ledger.close()
                    raise
                self._start(ledger, pool)
                return True

    def delete(self, trash: Path) -> None:
        """The cube is moved to `trash` in one step, so a crash leaves all of it or nothing."""
        with self._commands:
            if self._coordinator:
                raise ValueError(f"{self.progress}. Cancel it first, or let it end.")
            if self._retired:
                return
            if self.place.root.is_symlink():
                self.place.root.unlink()
            elif self.place.root.exists():
                # It refuses a folder that is no cube, and a cube that another writer has.
                with CubeWriter(self.place, overwrite=True) as writer:
                    if writer.refusal:
                        raise writer.refusal
                    self.place.root.rename(trash)
            self.file.unlink(missing_ok=True)
            self._retired = True

    def cancel(self) -> None:
        with self._commands:
            self._cancel()

    def stop(self) -> None:
        """Flush and close the cube, leaving the requests for the next start."""
        with self._commands:
            self._retired = True
            self._halt()

    def _cancel(self) -> None:
        with self._state:
            if not self._requests:
                return
            # Saved first, so that a crash while stopping cannot bring the job back.
            self._write([], replace(self.progress, state="cancelled"))
            self._stopping = True
        self._halt()
        if self._requests:
            self._end("cancelled", "")
        self._save([], self._last)

    def _open(self, sweep: Sweep, *, overwrite: bool = False) -> Ledger:
        if self.place.root.is_symlink():
            raise ValueError(
                f"name = {self.name!r}: its cube is a link, which could leave the root"
            )
        return Ledger(sweep, self.place, overwrite=overwrite)

    def _enqueue(self, sweep: Sweep, cube: Cube) -> None:
        header = cube.header
        for request in [*self._requests[1:], sweep]:  # Refuse now what would be refused later.
            header = fit(request, header, self.place).header
        if sweep not in self._requests:
            self._save([*self._requests, sweep], self.progress)

    def _start(self, ledger: Ledger, pool: Pool) -> None:
        self._stopping = False
        self._coordinator = Coordinator(self.name, ledger)
        self._thread = threading.Thread(target=self._work, args=[ledger, pool], name=self.name)
        self._thread.start()

    def _halt(self) -> None:
        with self._state:
            self._stopping = True
            if self._coordinator:
                self._coordinator.stop()
        if self._thread:
            self._thread.join()

    def _work(self, ledger: Ledger, pool: Pool) -> None:
        """Work through the requests, of which the first is open in `ledger`."""
        failure: Progress | None = None
        while coordinator := self._coordinator:
            try:
                with ledger:
                    logger.info("%s", coordinator.progress)
                    coordinator.run(pool)
                outcome = coordinator.progress
                if outcome.state == "failed":
                    failure = outcome
                elif outcome.finished and failure and ledger.cube.failures:
                    outcome = failure  # A later request must not hide it.
                outcome = _with_remarks(outcome, ledger.cube)
                with self._state:
                    self._conclude(outcome)
                    if self._stopping or not self._requests:
                        self._coordinator = None
                        return
                    ledger = self._open(self._requests[0])
                    self._coordinator = Coordinator(self.name, ledger)
            except Exception as error:
                with self._state:
                    self._last = coordinator.progress
                    self._end("failed", str(error))
                    self._coordinator = None
                    return

    def _conclude(self, outcome: Progress) -> None:
        self._last = outcome
        if outcome.finished:
            self._requests = self._requests[1:]
            logger.info("%s", outcome)
        if not self._stopping:
            self._save(self._requests, outcome)

    def _end(self, state: str, message: str) -> None:
        self._last = replace(self._last, state=state, message=message)
        logger.info("%s", self._last)

    def _save(self, requests: list[Sweep], progress: Progress) -> None:
        self._write(requests, progress)
        self._requests, self._last = requests, progress

    def _write(self, requests: list[Sweep], progress: Progress) -> None:
        saved = {"requests": [r.to_dict() for r in requests], "progress": asdict(progress)}
        write_atomically(self.file, json.dumps(saved).encode())


def _with_remarks(outcome: Progress, cube: Cube) -> Progress:
    """Those that a local run prints at its end."""
    if outcome.state != "done":
        return outcome
    notes = remarks(cube.to_dataset(*REMARKED_ON), pending=False)
    return _with_notes(outcome, *notes, _suspects_in(cube))


def _suspects_in(cube: Cube) -> str:
    return suspects.warning(cube, "this job")


def _with_notes(outcome: Progress, *notes: str) -> Progress:
    new = (note for note in notes if note not in outcome.message)
    return replace(outcome, message=" ".join(filter(None, [outcome.message, *new])))
