"""From a T-cell's tails in one meeting to those of its strongest: t becomes 1 - (1 - t)^N.

That holds for true tails. So a lattice's are taken to those, and back, to the order 4. The
lattice's error in t shows in its fourth difference, and is carried along as a doubt.
"""

import math

import numpy as np

from tcellsweep.engine.compiled import Floats, kernel

MARGIN = 2  # Points that are lost at the end.
_LINEAR, _CERTAIN = 1e-9, 40.0  # N t. Below one it is the chance; above the other, that is 1.


@kernel
def over_a_life(tails: Floats, meetings: float, lost_cumulant: float) -> tuple[Floats, Floats]:
    """The tails, which are 1 before their first point; and by how much they may be off."""
    size = tails.shape[1] - MARGIN
    lives, doubts = np.empty((tails.shape[0], size)), np.empty((tails.shape[0], size))
    once, ever = np.ones(size + 2 * MARGIN), np.empty(size + 2)
    for t_cell in range(tails.shape[0]):
        once[MARGIN:] = tails[t_cell]
        for k in range(ever.size):
            true = once[k + 1] + (once[k] - 2 * once[k + 1] + once[k + 2]) / 24
            ever[k] = min(meetings * true, 1.0)
            if _LINEAR < meetings * true < _CERTAIN and true < 1:
                ever[k] = -math.expm1(meetings * math.log1p(-true))
        for k in range(size):
            lives[t_cell, k] = ever[k + 1] - (ever[k] - 2 * ever[k + 1] + ever[k + 2]) / 24
            fourth = once[k] + once[k + 4] - 4 * (once[k + 1] + once[k + 3]) + 6 * once[k + 2]
            error = meetings * abs(fourth) * lost_cumulant / 24
            sure = min(max(0.0, meetings * once[k + 2] - error), _CERTAIN)
            doubts[t_cell, k] = min(error, 1.0) * (math.exp(-sure) if sure > _LINEAR else 1.0)
    return lives, doubts
