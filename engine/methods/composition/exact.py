"""What an activation is made of, without sampling: the step is halved until the moments settle."""

import math

import numpy as np

from tcellsweep.engine.compiled import Floats
from tcellsweep.engine.laws.accuracy import UNSEEN_ERROR, TooFineError
from tcellsweep.engine.laws.terms.saddlepoint import TiltedSystem
from tcellsweep.engine.methods.composition.conditional_laws import ConditionalLaws
from tcellsweep.engine.methods.composition.sums import BINS, PAIRS, Frame

_WANTED_CHANGE = 1e-6  # Relative, of each moment between two steps.
_LARGEST_CHANGE = 1e-3  # Beyond it they are left out.
_STEPS = 6  # Each half of the last.
# The first step resolves the tilted law, x, the untilted law if that is cheap, and the weight.
_PER_TILTED_DEVIATION, _FEWEST_TO_X, _PER_DEVIATION, _MOST_TO_X = 24, 128, 12, 512
_SLOPE_PER_STEP = 0.25  # Theta times the step.


def exact_composition(tilted: TiltedSystem, log_probability: float) -> dict[str, float | Floats]:
    """The cube's variables; without those that no step settles."""
    system, frame = tilted.system, Frame.around(tilted, tilted)
    edges = np.linspace(frame.lowest, frame.highest, BINS + 1, axis=1)
    deviation = math.sqrt(TiltedSystem(system, 0.0).variance)
    step = min(
        math.sqrt(tilted.variance) / _PER_TILTED_DEVIATION,
        (system.threshold or math.inf) / _FEWEST_TO_X,
        max(deviation / _PER_DEVIATION, system.threshold / _MOST_TO_X),
    )
    step = min(step, _SLOPE_PER_STEP / tilted.theta) if tilted.theta else step
    lattice, change, before = None, np.full((2, 3), np.inf), None
    for halvings in range(_STEPS):
        try:
            lattice = ConditionalLaws(tilted, step / 2**halvings, frame, math.exp(log_probability))
        except TooFineError:
            break
        moments = lattice.moments()
        if before is not None:
            change = np.abs(moments - before)
        before = moments
        if (change <= _WANTED_CHANGE * moments).all():
            break
    is_settled = before is not None and (change[0] <= _LARGEST_CHANGE * before.sum(axis=0)).all()
    if lattice is None or before is None or not is_settled:
        return {"bin_edges": edges}
    lattice.refine(tilted, frame)
    return {
        "conditional_mean": before[0] + [0, 0, system.known],
        "conditional_mean_error": change[0] + 10 * UNSEEN_ERROR * before[0],
        "conditional_std": before[1],
        "bin_edges": edges,
        "histogram": np.array([lattice.histogram(row, edges[row]) for row in range(3)]),
        "joint_histogram": np.array([lattice.joint_histogram(pair, edges) for pair in PAIRS]),
    }
