"""One run's entries in a cube: results, checkpoints, failures, and the run itself."""

import platform
import time
from dataclasses import replace
from datetime import UTC, datetime
from functools import cache
from importlib.metadata import version
from typing import Any, Self

import numpy as np

from tcellsweep.audit.suspects import SOUND, is_sound
from tcellsweep.engine.cells.checkpoint import are_revised, samples_in
from tcellsweep.spec.grid import long_names, table_of
from tcellsweep.spec.sweep import Sweep, layout_of, require_sweep, specification_of
from tcellsweep.storage.layout import Json
from tcellsweep.storage.places import Place
from tcellsweep.storage.schema import Records, Status
from tcellsweep.storage.writer import CubeWriter
from tcellsweep.text.numbers import plural
from tcellsweep.version import VERSION
from tcellsweep.work.growth import plan_for
from tcellsweep.work.plan import Cells

_MOST_FAILURE_MESSAGES = 1000
_SLOW_WRITE_SECONDS = 20.0


class Ledger:
    """Opens the cube for a sweep, or refuses before anything has changed."""

    def __init__(self, sweep: Sweep, place: Place, *, overwrite: bool = False) -> None:
        require_sweep(sweep)
        self._opened = time.monotonic()
        self._writer = writer = CubeWriter(place, overwrite=overwrite)
        try:
            stored = writer.stored
            self.plan, self._remarks = plan_for(sweep, stored, place)
            self.cube = self.plan.cube
            self._was_sound = stored is None or is_sound(stored.header)
            if count := self.plan.outdated.size:
                self._remarks.append(
                    f"Recomputing {plural(count, 'cell')} that release 1.1.0 may have got wrong, "
                    "or left unfinished or without an answer."
                )
            self.remaining = self.plan.to_do.size
            self.failed = 0
            self.samples = 0.0
            self._is_own_run = bool(self.remaining or self.plan.newly_capped.size)
            if self._is_own_run:
                self._begin_run()
            elif not (writer.refusal or writer.is_published(self.cube)):
                writer.begin(self.cube, long_names())
        except BaseException:
            writer.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def notice(self) -> str:
        return " ".join(filter(None, [*self._remarks, *self._writer.notices]))

    def enter(self, cells: Cells, records: Records) -> None:
        """Store records. Of a pending one only the checkpoint counts, so old results stay."""
        record, before = self.cube.layout.record, self.cube.records[cells]
        unfinished = record.column(records, "status") == Status.PENDING
        self.samples += max(0, self._most_samples(records) - self._most_samples(before))
        records[unfinished, record.values] = before[unfinished, record.values]
        if self.cube.header.format_version < 2 and are_revised(records[:, record.checkpoint]).any():
            self.cube.header = replace(self.cube.header, format_version=2)
        self._writer.update(cells, records)
        self.remaining -= cells.size - int(unfinished.sum())

    def fail(self, cells: Cells, message: str) -> None:
        record, records = self.cube.layout.record, self.cube.records[cells]
        for row in records:
            if record.column(row, "status") == Status.PENDING:  # A failed refinement loses nothing.
                record.pack(row, Status.FAILED, {})
        room = max(0, _MOST_FAILURE_MESSAGES - len(self.cube.failures))
        self.cube.failures = self.cube.failures + [
            {"point": self.cube.layout.point(cell), "message": message} for cell in cells[:room]
        ]
        self._writer.update(cells, records)
        self.remaining -= cells.size
        self.failed += cells.size

    def flush(self) -> None:
        self._writer.flush()

    def delay(self) -> str:
        """What to say while the store is slow to take a write; otherwise nothing."""
        if self._writer.seconds_writing > _SLOW_WRITE_SECONDS:
            return (
                f"Waiting for {self._writer.place} to take a write; new results are not saved yet."
            )
        return ""

    def close(self) -> None:
        if self._is_own_run:
            *earlier, run = self.cube.header.runs
            seconds = round(time.monotonic() - self._opened, 1)
            computed = self.plan.to_do.size - self.remaining - self.failed
            run = run | self._soundness(not self.plan.leaves_outdated)
            runs = [*earlier, run | {"cells_computed": computed, "seconds": seconds}]
            self.cube.header = replace(self.cube.header, runs=runs)
        self._writer.close()

    def _begin_run(self) -> None:
        cube, plan = self.cube, self.plan
        named = {"peptides": repr(table)} if (table := table_of(cube.layout)) else {}
        specification = specification_of(plan.sweep)
        if (own := table_of(layout_of(plan.sweep))) and not table:  # Other models have others.
            specification["models"] = [
                m | {"peptides": own.digest} for m in specification["models"]
            ]
        run = {
            "started": datetime.now(UTC).isoformat(timespec="seconds"),
            "specification": specification | {"seed": cube.header.seed} | named,
            "library_versions": _library_versions(),
            "cells_to_do": self.remaining,
            "cells_computed": None,
        } | ({"remark": " ".join(self._remarks)} if self._remarks else {})
        run |= self._soundness(self._was_sound)  # Otherwise only once the records are saved.
        self._remarks.append(_other_numpy(cube.header.runs))
        cube.header = replace(cube.header, runs=[*cube.header.runs, run])
        self._writer.begin(cube, long_names())
        self._writer.update(plan.outdated, np.zeros((plan.outdated.size, cube.layout.record.size)))

        # Failed cells are about to be tried again, so they are pending and their messages go.
        retried = plan.to_do[cube.column("status")[plan.to_do] == Status.FAILED]
        self._set_status(retried, Status.PENDING)
        self._set_status(plan.newly_capped, Status.MAX_SAMPLES)
        if cube.failures:
            failed = [cube.layout.cell_at(failure["point"]) for failure in cube.failures]
            kept = ~np.isin(failed, plan.to_do)
            cube.failures = [f for f, keep in zip(cube.failures, kept, strict=True) if keep]

    def _soundness(self, is_so: bool) -> Json:
        return {SOUND: is_so} if self.cube.layout.survival else {}

    def _set_status(self, cells: Cells, status: Status) -> None:
        records = self.cube.records[cells]
        self.cube.layout.record.column(records, "status")[:] = status
        self._writer.update(cells, records)

    def _most_samples(self, records: Records) -> float:
        record = self.cube.layout.record
        checkpointed = samples_in(records[:, record.checkpoint])
        return float(np.maximum(record.column(records, "samples"), checkpointed).sum())


@cache
def _library_versions() -> dict[str, Any]:
    libraries = ("numpy", "numba", "distributed", "xarray", "zarr")
    versions = {"tcellsweep": VERSION, "python": platform.python_version()}
    return versions | {name: version(name) for name in libraries}


def _other_numpy(runs: list[Json]) -> str:
    """NumPy may change a generator in any minor release. That is no error, but not silent."""
    before = {run["library_versions"]["numpy"].rsplit(".", 1)[0] for run in runs}
    if others := before - {np.__version__.rsplit(".", 1)[0]}:
        return (
            f"Part of the cube was made with NumPy {min(others)}, and this is {np.__version__}. "
            "All cells are valid, but may not equal those of a single run to the bit."
        )
    return ""
