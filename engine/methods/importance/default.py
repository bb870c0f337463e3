"""`is`, the default: it picks the sampler that suits the model."""

import math
from collections.abc import Sequence
from contextlib import suppress

from tcellsweep.engine.laws.errors import TooFineError
from tcellsweep.engine.methods import exact
from tcellsweep.engine.methods.base import BatchSampler, Sampler, Sampling
from tcellsweep.engine.methods.importance import class_totals, surviving_totals
from tcellsweep.engine.methods.importance.jumps import JumpSampler
from tcellsweep.engine.methods.importance.terms import distinct_terms
from tcellsweep.engine.methods.population.bias import bias_of
from tcellsweep.engine.methods.population.design import design_for
from tcellsweep.engine.methods.population.readouts import readout_for
from tcellsweep.engine.methods.population.sampler import PopulationSampler
from tcellsweep.engine.methods.statistics.tally import KnownSurvival
from tcellsweep.engine.model.parameters import Point
from tcellsweep.engine.model.system import System, build_system

_POOR_EFFICIENCY = 0.012
_MOST_DISTINCT = 2000


def sampler(systems: Sequence[System]) -> BatchSampler:
    if _needs_population(systems[0]):
        return PopulationSampler(systems)
    return totals_sampler(systems[0])


def totals_sampler(system: System) -> Sampler:
    """The paper's tilt, unless its tables predict that it wastes nearly all samples."""
    if system.is_reweighted:
        return surviving_totals.sampler(system)
    usual = class_totals.sampler(system)
    tilted, has_tables = usual.tilted, isinstance(usual, class_totals.ClassTotalSampler)
    assert tilted is not None
    is_doubtful = tilted.theta and (usual.efficiency < _POOR_EFFICIENCY or not has_tables)
    if is_doubtful and tilted.log_chernoff_bound > -600 and distinct_terms(system) < _MOST_DISTINCT:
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


def _needs_population(system: System) -> bool:
    return system.selection is not None and not system.selection.depends_on_one_total


def _shared_axes(point: Point) -> tuple[str, ...]:
    is_shared = point.g_thy < math.inf and _needs_population(build_system(point))
    return ("z_f", "g_act") if is_shared else ()


def _prepare(system: System) -> KnownSurvival | None:
    if not (system.selection and system.selection.threshold and _needs_population(system)):
        return exact.survival_of(system)
    if not system.impossible:
        # Either may have no answer, which must be this cell's alone and not its population's.
        readout_for(system, design := design_for(system.selection))
        bias_of(system, design)
    return None


METHOD = Sampling(sampler, shared_axes=_shared_axes, objection=lambda system: "", prepare=_prepare)
