"""Which of a sweep's cells a cube still lacks."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tcellsweep.audit.suspects import outdated
from tcellsweep.engine.cells.checkpoint import Checkpoint, samples_in
from tcellsweep.engine.cells.streams import FIRST_BATCH
from tcellsweep.engine.laws.convolution.selected import without_harmless_selection
from tcellsweep.engine.methods import METHODS
from tcellsweep.engine.methods.base import SHAREABLE, Formula
from tcellsweep.engine.model.parameters import Point
from tcellsweep.spec.grid import table_of
from tcellsweep.spec.sweep import Sweep
from tcellsweep.storage.cube import Cube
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
    is_formula: bool = False
    """Whether they are for `tasks.solve_curves`."""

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

    def singly(self, cells: Cells) -> "Groups":
        return Groups(f"{self.kind}, singly", cells, np.arange(cells.size + 1))


class Points(NamedTuple):
    """Many cells' parameters, in a form that is quick to make and to send."""

    common: dict[str, Any]
    varying: dict[str, NDArray[Any]]
    length: int

    def at(self, index: int) -> Point:
        return Point(
            **self.common, **{k: column[index].item() for k, column in self.varying.items()}
        )

    def unpack(self) -> list[Point]:
        return list(map(self.at, range(self.length)))

    def column(self, name: str) -> NDArray[Any]:
        return (
            self.varying[name] if name in self.varying else np.full(self.length, self.common[name])
        )


class Plan:
    """A sweep, the cube that will hold it, and the work between them."""

    def __init__(self, sweep: Sweep, cube: Cube, cells: Cells, seed: int) -> None:
        self.sweep, self.cube, self.cells = sweep, cube, cells.size
        self.request = request = request_of(sweep, seed, cube.layout)
        self._table = table_of(cube.layout)
        self._axes = {name: np.array(labels) for name, labels in cube.layout.axes.items()}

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
        if request.selection and request.rel_error is not None:
            is_spent[lacking] |= self._are_hopeless(cells[lacking])
        self.to_do: Cells = cells[missing | (lacking & ~is_spent)]
        at_limit = lacking & is_spent & (request.rel_error is not None)
        self.newly_capped: Cells = cells[at_limit & (status == Status.DONE)]
        """Cells that miss `rel_error` but can take no more samples: only their status changes."""

    def points(self, cells: Cells) -> Points:
        layout = self.cube.layout
        positions = dict(zip(layout.axes, np.unravel_index(cells, layout.shape), strict=True))
        varying = {k: labels[positions[k]] for k, labels in self._axes.items() if labels.size > 1}
        common: dict[str, Any] = {**layout.single_values, "peptides": self._table}
        return Points(common, varying, cells.size)

    def models(self) -> tuple[Cells, Cells]:
        """A cell of each model that has work left, and for each cell to do, which that is."""
        return np.unique(self.cube.layout.firsts(self.to_do, SHAREABLE), return_inverse=True)

    def groups(self) -> list[Groups]:
        """The cells to do, by their method and by what it lets them share."""
        distinct, model_of = self.models()
        kinds = [
            (p.method, METHODS[p.method].shared_axes(without_harmless_selection(p)))
            for p in self.points(distinct).unpack()
        ]
        found = []
        for method, shared in dict.fromkeys(kinds):
            cells = self.to_do[np.array([kind == (method, shared) for kind in kinds])[model_of]]
            found.append(self._grouped(method, cells, shared))
        return found

    def _grouped(self, method: str, cells: Cells, shared: tuple[str, ...]) -> Groups:
        firsts = (layout := self.cube.layout).firsts(cells, shared)
        order = np.argsort(firsts, kind="stable")
        _, starts, sizes = np.unique(firsts[order], return_index=True, return_counts=True)
        places = np.arange(cells.size) - np.repeat(starts, sizes)
        starts = np.flatnonzero(places % _MOST_CELLS_IN_A_GROUP == 0)
        is_formula = bool(shared) and isinstance(METHODS[method], Formula)
        groups = Groups(
            " ".join([method, *shared]), cells[order], np.append(starts, cells.size), is_formula
        )
        return groups.singly(cells) if is_formula and layout.composition else groups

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
