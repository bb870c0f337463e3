"""`is`, the default: it picks the sampler that suits the model."""

import math
from collections.abc import Sequence

from tcellsweep.engine.laws.saddlepoint import TiltedSystem, solve_tilt
from tcellsweep.engine.methods import class_totals, exact, surviving_totals
from tcellsweep.engine.methods.base import BatchSampler, Sampler, Sampling
from tcellsweep.engine.methods.population.design import design_for
from tcellsweep.engine.methods.population.sampler import PopulationSampler, readout_for
from tcellsweep.engine.methods.tally import KnownSurvival
from tcellsweep.engine.model.parameters import Point
from tcellsweep.engine.model.system import System, build_system


def sampler(systems: Sequence[System]) -> BatchSampler:
    return (
        PopulationSampler(systems) if _needs_population(systems[0]) else totals_sampler(systems[0])
    )


def totals_sampler(system: System) -> Sampler:
    return (
        surviving_totals.sampler(system) if system.is_reweighted else class_totals.sampler(system)
    )


def tilt(system: System) -> TiltedSystem:
    return surviving_totals.tilt_survivors(system) if system.is_reweighted else solve_tilt(system)


def _needs_population(system: System) -> bool:
    return system.selection is not None and not system.selection.depends_on_one_total


def _shared_axes(point: Point) -> tuple[str, ...]:
    return (
        ("z_f", "g_act")
        if point.g_thy < math.inf and _needs_population(build_system(point))
        else ()
    )


def _prepare(system: System) -> KnownSurvival | None:
    if not (system.selection and system.selection.threshold and _needs_population(system)):
        return exact.survival_of(system)
    if not system.impossible:
        readout_for(system, design_for(system.selection))
    return None


METHOD = Sampling(sampler, shared_axes=_shared_axes, objection=lambda system: "", prepare=_prepare)
