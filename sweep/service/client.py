"""Talking to a service."""

import html
import json
import math
import os
import time
import zlib
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

import numpy as np

from tcellsweep.cluster.interrupts import safe_interrupts
from tcellsweep.service.protocol import QUICK_SECONDS, Connection, ServiceError, UnreachableError
from tcellsweep.storage.cube import Cube
from tcellsweep.storage.header import Header
from tcellsweep.text.meter import Meter
from tcellsweep.text.progress import Progress, describe_counts, progress_from

if TYPE_CHECKING:
    import xarray as xr

    from tcellsweep.spec.sweep import Sweep

_POLL_SECONDS = 0.25
_RESTART_SECONDS = 120.0
_PAGE_BYTES = 2**22
_DOWNLOADS = 10


def connect(address: str | None = None, *, tls: str | os.PathLike[str] | None = None) -> "Service":
    """Connect to a service that `tcellsweep serve` runs.

    Parameters
    ----------
    address : str, optional
        By default the variable TCELLSWEEP_ADDRESS, or else ``tcp://127.0.0.1:8786``.
    tls : str or path-like, optional
        A folder made by `tcellsweep certs`; by default the variable TCELLSWEEP_TLS.

    Raises
    ------
    ServiceError
        If the service cannot be reached, or its version is incompatible.
    """
    connection = Connection(address, tls, "client")
    connection.ask("hello", QUICK_SECONDS)
    return Service(connection)


class Service:
    """A handle on a service, from `connect`. It holds nothing open, and its jobs outlive it."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        pass

    def __repr__(self) -> str:
        return f"<tcellsweep.Service at {self._connection.address}>"

    def _repr_html_(self) -> str:
        return _table([job.progress() for job in self.jobs()])

    @safe_interrupts()
    def submit(self, sweep: "Sweep", name: str, *, overwrite: bool = False) -> "Job":
        """Start a sweep and return at once.

        A name that exists resumes, grows or refines that cube, after any work on it that is
        under way; with `overwrite` it replaces the cube.
        """
        from tcellsweep.spec.sweep import require_sweep, what_was_read

        require_sweep(sweep)
        Meter().say(what_was_read(sweep))
        self._connection.ask(
            "submit", name=name, specification=sweep.to_dict(), overwrite=overwrite
        )
        return Job(name, self._connection)

    def job(self, name: str) -> "Job":
        """The job of that name, whoever submitted it."""
        job = Job(name, self._connection)
        job.progress()
        return job

    def jobs(self) -> list["Job"]:
        """All jobs, by name."""
        return [
            Job(job["name"], self._connection)
            for job in self._connection.ask("jobs", QUICK_SECONDS)
        ]


@dataclass(frozen=True, repr=False)
class Job:
    """A named sweep on a service, from `Service.submit` or `Service.job`."""

    name: str
    _connection: Connection

    def __repr__(self) -> str:
        try:
            return f"<tcellsweep.Job {self.progress()}>"
        except ServiceError:
            return f"<tcellsweep.Job {self.name}: the service does not answer>"

    def _repr_html_(self) -> str:
        return _table([self.progress()])

    def progress(self) -> Progress:
        """How far the job has got."""
        return self._progress(QUICK_SECONDS)

    def _progress(self, patience: float) -> Progress:
        return progress_from(self._connection.ask("progress", patience, name=self.name))

    def wait(self, timeout: float | None = None, *, progress: bool = True) -> Progress:
        """Wait until the job is done, has failed or is cancelled, and say which.

        Raises TimeoutError after `timeout` seconds; the job goes on. A service that is
        restarted within two minutes is waited for.
        """
        started = answered = time.monotonic()
        deadline = math.inf if timeout is None else started + timeout
        state = Progress(self.name, "waiting", 0, 0)
        with Meter(enabled=progress) as meter:
            while True:
                patience = min(QUICK_SECONDS, max(1.0, deadline - time.monotonic()))
                try:
                    state, answered = self._progress(patience), time.monotonic()
                except UnreachableError:
                    if time.monotonic() - answered > _RESTART_SECONDS:
                        raise
                    message = f"Waiting for the service at {self._connection.address} to answer."
                    meter.show(replace(state, state="waiting", message=message))
                else:
                    meter.show(state)
                    if state.finished:
                        return state
                if time.monotonic() >= deadline:
                    raise TimeoutError(f"{self.name!r} has not finished after {timeout:g} s")
                time.sleep(_POLL_SECONDS)

    def cancel(self) -> Progress:
        """Stop the job. Finished cells stay, and submitting it again resumes it."""
        return progress_from(self._connection.ask("cancel", name=self.name))

    def delete(self) -> None:
        """Remove the job and its cube for good. A job that has not ended is refused."""
        self._connection.ask("delete", name=self.name)

    @safe_interrupts()
    def result(self, *, partial: bool = False, timeout: float | None = None) -> "xr.Dataset":
        """The cube, over the connection, once the job has ended.

        With `partial`, the cells that are done so far, at once; the others read NaN. Without
        it, a job that was cancelled or has failed raises ServiceError.
        """
        from tcellsweep.analysis.opening import for_users, warn_of_suspects

        if not partial and (state := self.wait(timeout, progress=False)).state != "done":
            raise ServiceError(f"{state}. Use result(partial=True) for the cells that are done.")
        warn_of_suspects(cube := download(self._connection, self.name), f"the job {self.name!r}")
        return for_users(cube.to_dataset())


def download(connection: Connection, name: str) -> Cube:
    """A copy of a job's cube, fetched in pages of whole cells."""
    for _ in range(_DOWNLOADS):
        attrs = connection.ask("header", name=name)
        cube = Cube.empty(Header.from_attrs(attrs, name))
        cube.failures = json.loads(attrs["failures"])
        size = cube.layout.record.size
        rows = max(1, _PAGE_BYTES // (8 * size))
        for first in range(0, cube.layout.cells, rows):
            page = {"first": first, "stop": first + rows, "generation": cube.header.generation}
            if (data := connection.ask("records", name=name, **page)) is None:
                break  # The cube was resized meanwhile.
            part = cube.records[first : first + rows]
            data = zlib.decompressobj().decompress(data, part.nbytes)
            part[...] = np.frombuffer(data, "<f8").reshape(part.shape)
        else:
            return cube
    raise ServiceError(f"The cube of {name!r} keeps being resized; fetch it when it has settled.")


def _table(jobs: list[Progress]) -> str:
    rows = "".join(
        f"<tr><th>{html.escape(job.name)}</th>"
        f'<td><progress value="{job.fraction:.4f}"></progress></td>'
        f"<td>{html.escape(describe_counts(job))}</td><td>{html.escape(job.message)}</td></tr>"
        for job in jobs
    )
    return f"<table>{rows}</table>" if rows else "<p>No sweeps yet.</p>"
