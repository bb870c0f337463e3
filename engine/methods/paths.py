"""Which path a model takes through the numerics. docs/numerics.md has the map."""

import math
from enum import Enum
from functools import lru_cache

from tcellsweep.engine.laws.convolution.selected import without_harmless_selection
from tcellsweep.engine.laws.terms.saddlepoint import bulk_of, untilted_class
from tcellsweep.engine.model.antigens import FOREIGN, AntigenClass
from tcellsweep.engine.model.parameters import Point
from tcellsweep.engine.model.system import System

_SMALL_TOTAL = 1 / 32  # Deviations; about a step of the background's first lattice.
_HARDLY_EVER = 1e-12  # Far below the error that `exact` states.


class Path(Enum):
    BACKGROUND = "convolution of the self background, or inversion where that is too rough"
    SURVIVORS = "convolution of the survivors' background"
    MEETINGS = "convolution of the background of the strongest meeting"
    INVERSION = "inversion, cell by cell"
    CLASS_TOTALS = "tilted class totals, or jumps where those would waste samples"
    SURVIVING_TOTALS = "tilted class totals of survivors"
    POPULATION = "sampled T-cells"
    ONLY = "its only path"


def path_of(method: str, system: System) -> Path:
    """It follows from the model. A cell leaves it only where its own error or efficiency asks."""
    if method == "exact" and system.meetings > 1:
        return Path.MEETINGS
    if method == "exact" and system.is_reweighted:
        return Path.SURVIVORS
    if method == "exact":
        return Path.BACKGROUND if _is_smooth(self_classes(system)) else Path.INVERSION
    if method != "is":
        return Path.ONLY
    selection = system.selection
    if (
        selection
        and selection.threshold
        and (selection.meetings > 1 or not selection.depends_on_one_total)
    ):
        return Path.POPULATION
    return Path.SURVIVING_TOTALS if system.is_reweighted else Path.CLASS_TOTALS


def outline(point: Point) -> Point:
    """One that takes the same path, without the work of solving for its thresholds."""
    return point.replace(g_thy=1.0) if point.deleted else without_harmless_selection(point)


def self_classes(system: System) -> tuple[AntigenClass, ...]:
    """As they are without foreign antigen."""
    return tuple(c.scaled(1.0) for row, c in system.classes.items() if row != FOREIGN)


@lru_cache(maxsize=64)
def _is_smooth(classes: tuple[AntigenClass, ...]) -> bool:
    """Whether S is hardly ever so small that it could show the peaks of single copies."""
    small = min([bulk_of(classes, 0)[1] * _SMALL_TOTAL, *(c.cap for c in classes[:1])])
    blocks = (block for c in classes for block in untilted_class(c).blocks)
    parts = [part for block in blocks for part in block.chance_below(small)]
    return math.prod(chance**count for count, chance in parts) < _HARDLY_EVER
