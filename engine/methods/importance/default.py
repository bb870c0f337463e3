"""`is`, the default: it picks the sampler that suits the model."""

import math
from collections.abc import Sequence
from contextlib import suppress

from tcellsweep.engine.compiled import LEAST_EXPONENT
from tcellsweep.engine.laws.accuracy import TooFineError
from tcellsweep.engine.methods import exact
from tcellsweep.engine.methods.base import SHAREABLE, BatchSampler, Sampler, Sampling
from tcellsweep.engine.methods.importance import class_totals, surviving_totals
from tcellsweep.engine.methods.importance.jumps import JumpSampler
from tcellsweep.engine.methods.importance.terms import distinct_terms
from tcellsweep.engine.methods.paths import Path, path_of
from tcellsweep.engine.methods.population.bias import probe_for
from tcellsweep.engine.methods.population.sampler import PopulationSampler
from tcellsweep.engine.methods.statistics.tally import KnownSurvival
from tcellsweep.engine.model.parameters import Point
from tcellsweep.engine.model.system import System, build_system

_POOR_EFFICIENCY = 0.012  # Just below any in the paper's range, which keeps its sampler.
_MOST_DISTINCT = 2000  # Copy numbers; jumps take each by itself.


def sampler(systems: Sequence[System]) -> BatchSampler:
    if path_of("is", systems[0]) is Path.POPULATION:
        return PopulationSampler(systems)
    return totals_sampler(systems[0])


def totals_sampler(system: System) -> Sampler:
    """The paper's tilt, unless its tables predict that it wastes nearly all samples."""
    if path_of("is", system) is Path.SURVIVING_TOTALS:
        return surviving_totals.sampler(system)
    usual = class_totals.sampler(system)
    tilted, has_tables = usual.tilted, isinstance(usual, class_totals.ClassTotalSampler)
    assert tilted is not None
    is_doubtful = tilted.theta and (usual.efficiency < _POOR_EFFICIENCY or not has_tables)
    if (
        is_doubtful
        and tilted.log_chernoff_bound > LEAST_EXPONENT
        and distinct_terms(system) < _MOST_DISTINCT
    ):
        with suppress(TooFineError):
            other = JumpSampler(tilted)
            # Without tables, the mean weight is a lower bound on the paper's efficiency.
            efficiency = (
                usual.efficiency
                if has_tables
                else other.probability / math.exp(tilted.log_chernoff_bound)
            )
            if efficiency < min(_POOR_EFFICIENCY, other.efficiency / 2):
                return other
    return usual


def _shared_axes(point: Point) -> tuple[str, ...]:
    is_shared = (point.g_thy < math.inf or point.meetings > 1) and path_of(
        "is", build_system(point)
    ) is Path.POPULATION
    return SHAREABLE if is_shared else ()


def _prepare(system: System) -> KnownSurvival | None:
    if path_of("is", system) is not Path.POPULATION:
        return exact.survival_of(system)
    if not system.impossible:
        probe_for(system)  # It may have no answer, which must not spread to its population.
    return None


METHOD = Sampling(sampler, shared_axes=_shared_axes, objection=lambda system: "", prepare=_prepare)
