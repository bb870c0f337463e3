"""Which of a sweep's cells a cube still lacks."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tcellsweep.engine.evidence import SAMPLES_POSITION, Evidence
from tcellsweep.engine.methods import METHODS
from tcellsweep.engine.model import Point
from tcellsweep.spec.sweep import Sweep, layout_of
from tcellsweep.storage.cube import Cube
from tcellsweep.storage.header import Header
from tcellsweep.storage.schema import Status
from tcellsweep.work.records import request_of

Cells = NDArray[np.intp]


class Groups(NamedTuple):
    """Cells of one method, cut into consecutive groups that each share a random stream."""

    method: str
    cells: Cells
    ends: Cells
    """The groups' bounds, plus any constant: taking a part must not cost a pass over all."""

    @property
    def number(self) -> int:
        return self.ends.size - 1

    @property
    def bounds(self) -> Cells:
        """Group i is cells[bounds[i]:bounds[i + 1]]."""
        return self.ends - int(self.ends[0])

    def part(self, first: int, stop: int) -> "Groups":
        cells = self.cells[self.ends[first] - self.ends[0] : self.ends[stop] - self.ends[0]]
        return Groups(self.method, cells, self.ends[first : stop + 1])


class Points(NamedTuple):
    """Many cells' parameters, in a form that is quick to make and to send."""

    columns: list[Any]
    """An array for each parameter that varies, and a plain value for each other one."""
    length: int

    def unpack(self) -> list[Point]:
        columns = [
            c.tolist() if isinstance(c, np.ndarray) else [c] * self.length for c in self.columns
        ]
        return list(map(Point._make, zip(*columns, strict=True)))


class Plan:
    """A sweep, the cube that will hold it, and the work between them."""

    def __init__(self, sweep: Sweep, header: Header, stored: Cube | None) -> None:
        self.sweep = sweep
        self.cube = cube = stored.resized(header.layout) if stored else Cube.empty(header)
        assert header.seed is not None
        self.request = request = request_of(sweep, header.seed, header.layout.composition)
        self._axes = {name: np.array(labels) for name, labels in cube.layout.axes.items()}

        cells = cube.layout.cells_of(layout_of(sweep))
        status, samples = cube.column("status")[cells], cube.column("samples")[cells]
        # A finished cell without samples was settled by a formula, and cannot be refined.
        lacking = samples > 0
        if request.rel_error is not None:
            precise = cube.column("squared_relative_error")[cells] <= request.rel_error**2
            precise &= cube.column("unreliable")[cells] == 0
            doubtful = precise & lacking & (samples < request.limit)
            precise[doubtful] = self._would_have_stopped(cells[doubtful])
            lacking &= ~precise
        missing = (status == Status.PENDING) | (status == Status.FAILED)
        self.to_do: Cells = cells[missing | (lacking & (samples < request.limit))]
        at_limit = lacking & (samples >= request.limit) & (request.rel_error is not None)
        self.newly_capped: Cells = cells[at_limit & (status == Status.DONE)]
        """Cells that miss `rel_error` but already have `max_samples`: only their status changes."""

    def points(self, cells: Cells) -> Points:
        layout = self.cube.layout
        positions = dict(zip(layout.axes, np.unravel_index(cells, layout.shape), strict=True))
        columns = [
            self._axes[name][positions[name]]
            if len(layout.labels(name)) > 1
            else layout.labels(name)[0]
            for name in Point._fields
        ]
        return Points(columns, cells.size)

    def groups(self) -> list[Groups]:
        """The cells to do, method by method."""
        found = []
        for position, method in enumerate(map(str, self.cube.layout.labels("method"))):
            cells = self.to_do[self._positions(self.to_do, "method")[0] == position]
            bounds = np.arange(cells.size + 1)
            if METHODS[method].shares_samples:
                thresholds, stride = self._positions(cells, "g_act")
                streams = cells - thresholds * stride
                order = np.argsort(streams, kind="stable")
                cells = cells[order]
                bounds = np.append(np.unique(streams[order], return_index=True)[1], cells.size)
            if cells.size:
                found.append(Groups(method, cells, bounds))
        return found

    def _would_have_stopped(self, cells: Cells) -> NDArray[np.bool_]:
        """A fresh run stops only after a whole batch, so one that was cut short does not count."""
        checkpoints = self.cube.records[:, self.cube.layout.record.checkpoint]
        stopped = checkpoints[cells, SAMPLES_POSITION] == self.cube.column("samples")[cells]
        for i in np.flatnonzero(~stopped):
            stopped[i] = self.request.is_precise(Evidence.from_numbers(checkpoints[cells[i]]))
        return np.asarray(stopped)

    def _positions(self, cells: Cells, name: str) -> tuple[Cells, int]:
        """The cells' positions along an axis, and that axis's stride."""
        layout = self.cube.layout
        if name not in layout.axes:
            return np.zeros_like(cells), 0
        axis = list(layout.axes).index(name)
        stride = int(np.prod(layout.shape[axis + 1 :], dtype=np.intp))
        return cells // stride % layout.shape[axis], stride
