"""The jobs under a service's root folder."""

import shutil
import threading
import uuid
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Self

from tcellsweep.cluster.pool import Pool
from tcellsweep.service.jobs import ServedJob
from tcellsweep.service.names import check_name, name_of, refuse_namesake
from tcellsweep.spec.sweep import Sweep
from tcellsweep.spec.values import invalid, suggestion
from tcellsweep.storage.cube import Cube
from tcellsweep.storage.errors import BusyError
from tcellsweep.storage.locks import FolderLock
from tcellsweep.storage.places import Folder
from tcellsweep.storage.reading import StoredRows, read_cube
from tcellsweep.text.progress import Progress


class Registry:
    """Cubes are ROOT/NAME.zarr, and what is left to do for them is in ROOT/.jobs/NAME.json."""

    def __init__(self, root: Path) -> None:
        self._root = root
        self._files = root / ".jobs"
        self._jobs: dict[str, ServedJob] = {}
        self._adding = threading.Lock()
        self._loaded: tuple[bytes, Cube] | None = None
        self._loading = threading.Lock()
        self._ready = threading.Event()
        self._closed = False
        self._pool: Pool
        self._address = ""

    def __enter__(self) -> Self:
        try:
            self.lock = FolderLock(self._files / "service.lock", self._root)
        except BusyError as error:
            raise ValueError(
                f"root: another service is already using {self._root} ({error.holder})"
            ) from None
        return self

    def __exit__(self, *_: object) -> None:
        self.lock.release()

    def start(self, pool: Pool, address: str) -> None:
        self._pool, self._address = pool, address
        self._empty_trash()
        names = filter(None, map(name_of, sorted(self._files.glob("*.json"))))
        self._jobs = {name: self._new_job(name) for name in names}
        # Side by side, since each may have to wait for the lease of a killed service.
        with ThreadPoolExecutor(16) as threads:
            list(threads.map(lambda job: job.restore(pool), self._jobs.values()))
        self._ready.set()

    def stop(self) -> None:
        with self._adding:
            self._closed = True
            self._ready.set()
        with ThreadPoolExecutor() as threads:
            list(threads.map(ServedJob.stop, self._jobs.values()))

    def submit(self, name: str, sweep: Sweep, *, overwrite: bool) -> None:
        check_name(name)
        self._ready.wait()
        with self._adding:
            if self._closed:
                raise OSError("The service is shutting down.")
            if (job := self._jobs.get(name)) is None:
                job = self._new_job(name)
                refuse_namesake(name, job.place.root, job.file, self._jobs)
                job.submit(sweep, self._pool, overwrite=overwrite)
                self._jobs[name] = job  # Listed only once it is accepted.
                return
        if not job.submit(sweep, self._pool, overwrite=overwrite):  # It has just been deleted.
            self.submit(name, sweep, overwrite=overwrite)

    def delete(self, name: str) -> None:
        trash = self._files / f"{uuid.uuid4().hex}.deleted"
        job = self.job(name)
        with self._adding:
            job.delete(trash)
            if self._jobs.get(name) is job:
                del self._jobs[name]
        with self._loading:
            self._loaded = None
        self._empty_trash()

    def job(self, name: str) -> ServedJob:
        self._ready.wait()
        if (job := self._jobs.get(name)) is None:
            hint = (
                suggestion(str(name), sorted(self._jobs)[:50]) if self._jobs else "it has none yet"
            )
            raise invalid("name", name, f"the service has no sweep of that name; {hint}")
        return job

    def progress(self) -> list[Progress]:
        self._ready.wait()
        return [job.progress for _, job in sorted(self._jobs.copy().items())]

    def cube(self, name: str) -> Cube:
        job = self.job(name)
        if cube := job.live_cube:
            return cube
        # The dashboard asks for the same finished cube many times in a row. Only one is kept.
        with self._loading:
            document = job.place.read("zarr.json") or b""
            if self._loaded is None or self._loaded[0] != document:
                self._loaded = None
                self._loaded = document, read_cube(job.place)
            return self._loaded[1]

    def rows(self, name: str) -> Cube | StoredRows:
        job = self.job(name)
        return job.live_cube or StoredRows(job.place)

    def loading_code(self, name: str) -> str:
        code = f"cube = ts.connect({self._address!r}).job({name!r}).result(partial=True)"
        return code + ("  # with TCELLSWEEP_TLS set" if self._address.startswith("tls") else "")

    def _empty_trash(self) -> None:
        for folder in self._files.glob("*.deleted"):
            shutil.rmtree(folder, ignore_errors=True)

    def _new_job(self, name: str) -> ServedJob:
        return ServedJob(name, Folder(self._root / f"{name}.zarr"), self._files / f"{name}.json")
