"""Which of a sweep's cells a cube still lacks."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tcellsweep.audit.suspects import outdated
from tcellsweep.engine.cells.checkpoint import Checkpoint, anchors_in, samples_in
from tcellsweep.engine.cells.streams import FIRST_BATCH
from tcellsweep.engine.compiled import Floats
from tcellsweep.engine.methods import METHODS
from tcellsweep.engine.methods.base import SHAREABLE, Formula
from tcellsweep.engine.methods.paths import outline
from tcellsweep.engine.model.parameters import Point
from tcellsweep.spec.grid import table_of, tables_of
from tcellsweep.spec.sweep import Sweep
from tcellsweep.storage.cube import Cube
from tcellsweep.storage.layout import MODEL
from tcellsweep.storage.schema import Status
from tcellsweep.work.records import request_of

Cells = NDArray[np.intp]

_MOST_CELLS_IN_A_GROUP = 1024  # A larger one is split, and draws the same samples again.


class Groups(NamedTuple):
    """Cells of one method, cut into consecutive groups that each share their work."""

    kind: str
    """Groups of one kind cost about the same."""
    cells: Cells
    ends: Cells
    """The groups' bounds, plus any constant: taking a part must not cost a pass over all."""
    then: tuple[str, ...] | None = None
    """For `tasks.solve_curves`: the axes along which the cells that it leaves share their work."""

    @property
    def number(self) -> int:
        return self.ends.size - 1

    @property
    def bounds(self) -> Cells:
        """Group i is cells[bounds[i]:bounds[i + 1]]."""
        return self.ends - int(self.ends[0])

    def part(self, first: int, stop: int) -> "Groups":
        cells = self.cells[self.ends[first] - self.ends[0] : self.ends[stop] - self.ends[0]]
        return self._replace(cells=cells, ends=self.ends[first : stop + 1])


class Points(NamedTuple):
    """Many cells' parameters, in a form that is quick to make and to send."""

    common: dict[str, Any]
    varying: dict[str, NDArray[Any]]
    length: int

    def at(self, index: int) -> Point:
        own = ((name, column.item(index)) for name, column in self.varying.items())
        return Point(**self.common | {name: value for name, value in own if value is not None})

    def unpack(self) -> list[Point]:
        return list(map(self.at, range(self.length)))

    def column(self, name: str, indices: Cells) -> Floats:
        if name in self.varying:
            return self.varying[name][indices].astype(float)
        return np.full(indices.size, getattr(self.at(0), name))


class Plan:
    """A sweep, the cube that will hold it, and the work between them."""

    def __init__(self, sweep: Sweep, cube: Cube, cells: Cells, seed: int) -> None:
        self.sweep, self.cube, self.cells = sweep, cube, cells.size
        self.request = request = request_of(sweep, seed, cube.layout)
        layout, tables = cube.layout, tables_of(cube.layout)
        self._common: dict[str, Any] = layout.single_values | {"peptides": table_of(layout)}
        self._common.pop(MODEL, None)
        self._varying = {
            k: (k, np.array(v)) for k, v in layout.axes.items() if v[1:] and k != MODEL
        }
        for name, values in layout.by_model.items():
            own = (tables.get(str(value)) if name == "peptides" else value for value in values)
            self._varying[name] = MODEL, np.fromiter(own, object, len(values))

        status, samples = cube.column("status")[cells], cube.column("samples")[cells]
        is_outdated = np.isin(cells, all_outdated := outdated(cube))
        status[is_outdated], samples[is_outdated] = Status.PENDING, 0
        self.outdated: Cells = cells[is_outdated]
        """Cells that an earlier release may have got wrong. They are to start afresh."""
        self.leaves_outdated = all_outdated.size > self.outdated.size
        # A finished cell without samples was settled by a formula, and cannot be refined.
        lacking = samples > 0
        if request.rel_error is not None:
            precise = cube.column("squared_relative_error")[cells] <= request.rel_error**2
            precise &= cube.column("unreliable")[cells] == 0
            doubtful = precise & lacking & (samples < request.limit)
            precise[doubtful] = self._would_have_stopped(cells[doubtful])
            lacking &= ~precise
        missing = (status == Status.PENDING) | (status == Status.FAILED)
        is_spent = samples >= request.limit
        if (
            layout.checkpoint_size > Checkpoint.size(layout.composition, False)
            and request.rel_error is not None
        ):
            is_spent[lacking] |= self._are_hopeless(cells[lacking])
        self.to_do: Cells = cells[missing | (lacking & ~is_spent)]
        at_limit = lacking & is_spent & (request.rel_error is not None)
        self.newly_capped: Cells = cells[at_limit & (status == Status.DONE)]
        """Cells that miss `rel_error` but can take no more samples: only their status changes."""

    def points(self, cells: Cells) -> Points:
        layout = self.cube.layout
        varying = {
            k: values[layout.positions(axis, cells)] for k, (axis, values) in self._varying.items()
        }
        return Points(self._common, varying, cells.size)

    def models(self) -> tuple[Cells, Cells]:
        """A cell of each model that has work left, and for each cell to do, which that is."""
        return np.unique(self.cube.layout.firsts(self.to_do, SHAREABLE), return_inverse=True)

    def groups(self) -> list[Groups]:
        """The cells to do, by their method and by what it lets them share."""
        (distinct, model_of), found = self.models(), []
        kinds = [self._kind(point) for point in self.points(distinct).unpack()]
        checkpoints = self.cube.records[:, self.cube.layout.record.checkpoint]
        is_begun = anchors_in(checkpoints)[self.to_do].any(axis=1)
        for kind in dict.fromkeys(kinds):
            name, shared, has_first_pass = kind
            is_own = np.array([other == kind for other in kinds])[model_of]
            is_new = is_own & ~is_begun & has_first_pass
            found.append(self._grouped(f"{name}, curves", self.to_do[is_new], SHAREABLE, shared))
            found.append(self._grouped(name, self.to_do[is_own & ~is_new], shared))
        return [groups for groups in found if groups.number]

    def leftovers(self, groups: Groups, cells: Cells) -> Groups:
        """Those of its cells that `tasks.solve_curves` has not finished."""
        return self._grouped(f"after {groups.kind}", cells, groups.then or ())

    def _kind(self, point: Point) -> tuple[str, tuple[str, ...], bool]:
        """A first pass solves a model's thresholds once, and takes a formula's easy cells."""
        method = METHODS[point.method]
        shared = method.shared_axes(outline(point))
        name = " ".join([point.method, *shared])
        if isinstance(method, Formula):
            return name, (), point.is_calibrated or bool(shared and not self.request.composition)
        return name, shared, point.is_calibrated and shared != SHAREABLE

    def _grouped(
        self, kind: str, cells: Cells, shared: tuple[str, ...], then: tuple[str, ...] | None = None
    ) -> Groups:
        layout = self.cube.layout
        firsts = layout.firsts(cells, shared)
        # A model's groups come in a row, so that a task can use its tables for all of them.
        order = np.lexsort([firsts, layout.firsts(cells, SHAREABLE)])
        starts = np.flatnonzero(np.diff(firsts[order], prepend=-1))
        places = np.arange(cells.size) - np.repeat(starts, np.diff(starts, append=cells.size))
        starts = np.flatnonzero(places % _MOST_CELLS_IN_A_GROUP == 0)
        return Groups(kind, cells[order], np.append(starts, cells.size), then)

    def _are_hopeless(self, cells: Cells) -> NDArray[np.bool_]:
        rows = self.cube.records[cells, self.cube.layout.record.checkpoint]
        is_whole = samples_in(rows) == self.cube.column("samples")[cells]
        found = [
            bool(c and self.request.is_hopeless(c)) for c in map(Checkpoint.from_numbers, rows)
        ]
        return np.asarray(is_whole & np.array(found, bool))

    def _would_have_stopped(self, cells: Cells) -> NDArray[np.bool_]:
        """A fresh run stops only after a whole batch, so one that was cut short does not count."""
        rows = self.cube.records[:, self.cube.layout.record.checkpoint]
        samples = self.cube.column("samples")[cells]
        stopped = samples_in(rows)[cells] == samples
        for i in np.flatnonzero(~stopped):
            checkpoint = Checkpoint.from_numbers(rows[cells[i]])
            # Beyond the first batch there is one, unless xarray has saved the cube without.
            stopped[i] = (
                self.request.is_precise(checkpoint) if checkpoint else samples[i] > FIRST_BATCH
            )
        return np.asarray(stopped)
