"""What a run would do and cost, without writing anything."""

import time
from collections import Counter
from typing import NamedTuple

import numpy as np

from tcellsweep.engine.cells.group import Group
from tcellsweep.engine.methods.paths import outline, path_of
from tcellsweep.engine.model.system import build_system
from tcellsweep.spec.sweep import Sweep
from tcellsweep.storage.places import Place
from tcellsweep.storage.reading import read_cube
from tcellsweep.storage.root import read_root
from tcellsweep.work.growth import plan_for
from tcellsweep.work.plan import Groups, Plan
from tcellsweep.work.records import restore
from tcellsweep.work.tasks import CellsTask, solve_curves

_PILOTS = 12
_PILOT_SECONDS = 0.03


class Forecast(NamedTuple):
    to_do: int
    cube_cells: int
    core_seconds: float
    stored_bytes: int
    """Before compression: the records, and the variables that repeat them."""
    paths: Counter[str]
    """How many of the cells to do take each."""


def forecast(sweep: Sweep, place: Place | None, *, overwrite: bool = False) -> Forecast:
    stored = read_cube(place) if place and read_root(place) and not overwrite else None
    plan, _ = plan_for(sweep, stored, place)
    plan.cube.records[plan.outdated], seconds = 0, 0.0
    for groups in plan.groups():
        picks = np.random.default_rng(0).choice(groups.number, min(_PILOTS, groups.number), False)
        # The first one also loads the kernels, and counts only if there is no other.
        times = [
            _time_group(plan, groups.part(k, k + 1))
            for k in (picks[0], *(picks[1:] if picks[1:].size else picks))
        ]
        seconds += groups.number * float(np.mean(times[1:]))
    layout = plan.cube.layout
    size = layout.nbytes + 8 * layout.cells * layout.record.values.stop
    return Forecast(plan.to_do.size, layout.cells, seconds, size, _paths(plan))


def _paths(plan: Plan) -> Counter[str]:
    (distinct, model_of), paths = plan.models(), Counter[str]()
    for point, cells in zip(plan.points(distinct).unpack(), np.bincount(model_of), strict=True):
        path = path_of(point.method, build_system(outline(point)))
        paths[f"{point.method}: {path.value}"] += int(cells)
    return paths


def _time_group(plan: Plan, groups: Groups) -> float:
    """Begin a group on this machine, and extrapolate from there."""
    if groups.then is not None:
        record, points = plan.cube.layout.record, plan.points(groups.cells)
        outcome = solve_curves(CellsTask(plan.request, record, points, groups.bounds, None, 0))
        left = plan.leftovers(groups, groups.cells[record.column(outcome.records, "status") == 0])
        return outcome.seconds + (left.number and left.number * _time_group(plan, left.part(0, 1)))
    checkpoints = plan.cube.records[groups.cells, plan.cube.layout.record.checkpoint]
    group = Group(list(map(restore, plan.points(groups.cells).unpack(), checkpoints)), plan.request)
    started = time.perf_counter()
    seconds_per_sample = group.advance(_PILOT_SECONDS)
    seconds = time.perf_counter() - started
    if drawn := [c.checkpoint.tally.samples for c in group.unfinished if c.checkpoint]:
        seconds += max(0, group.expected_samples() - min(drawn)) * seconds_per_sample
    return seconds
