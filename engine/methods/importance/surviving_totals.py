"""`is` where survival depends on one total A: class totals again, with A drawn from the survivors.

The law of A is that of the lifelong classes under a gentle tilt, times s(a) and the rest of the
tilt. So no sample is spent on a T-cell that dies, and the survival itself is known without
sampling.
"""

import numpy as np

from tcellsweep.engine.compiled import TINY, Floats
from tcellsweep.engine.laws.accuracy import TooFineError
from tcellsweep.engine.laws.convolution.selected import TiltedSurvivors, tilt_survivors
from tcellsweep.engine.laws.terms.class_law import NEGLIGIBLE
from tcellsweep.engine.laws.transform.totals import LatticeLaw, add_laws
from tcellsweep.engine.methods.base import Sampler
from tcellsweep.engine.methods.importance.class_totals import ClassTotalSampler, WeighedLattice
from tcellsweep.engine.methods.importance.terms import TermSampler
from tcellsweep.engine.methods.statistics.tally import Draws
from tcellsweep.engine.model.system import System


class SurvivorTotals(ClassTotalSampler):
    _tilted: TiltedSurvivors

    def draw(self, rng: np.random.Generator, size: int) -> Draws:
        return _weighed(self._tilted, super().draw(rng, size).totals)

    def _weigh(self, step: float, laws: dict[int, LatticeLaw]) -> WeighedLattice:
        tilted, laws = self._tilted, dict(laws)
        first, masses = add_laws([laws.pop(row) for row in tilted.lifelong])
        totals = (first + np.arange(masses.size, dtype=np.float64)) * step
        rest = tilted.theta - tilted.classes[tilted.lifelong[0]].theta
        logs = np.log(np.maximum(masses, TINY)) + tilted.log_share(totals, step) + rest * totals
        masses = np.exp(logs - logs.max())
        last = int(np.flatnonzero(masses > NEGLIGIBLE)[-1])
        selected = LatticeLaw(first, masses[: last + 1] / masses.sum())
        return super()._weigh(step, {tilted.lifelong[0]: selected} | laws)


class SurvivorTerms(TermSampler):
    _tilted: TiltedSurvivors

    def draw(self, rng: np.random.Generator, size: int) -> Draws:
        return _weighed(self._tilted, super().draw(rng, size).totals)


def sampler(system: System) -> Sampler:
    tilted = tilt_survivors(system)
    try:
        found: Sampler = SurvivorTotals(tilted)
    except TooFineError:
        found = SurvivorTerms(tilted)
    found.bias, found.is_revised = tilted.bias, True
    return found


def _weighed(tilted: TiltedSurvivors, totals: Floats) -> Draws:
    """Classes that were drawn one by one, without regard to survival."""
    logs = tilted.log_share(totals[tilted.lifelong].sum(axis=0))
    for row, law in tilted.classes.items():
        logs += law.log_mgf - law.theta * totals[row]
    return Draws(totals, logs)
