"""The share of survivors at many thymic thresholds, from the same plain T-cells."""

import math
from typing import NamedTuple

import numpy as np

from tcellsweep.engine.compiled import Floats
from tcellsweep.engine.methods.population.design import design_for
from tcellsweep.engine.methods.population.repertoire import Repertoire
from tcellsweep.engine.methods.population.responses import ORDER
from tcellsweep.engine.model.selection import Selection

_BLOCK = 512


class Shares(NamedTuple):
    survival: Floats
    errors: Floats
    effective: Floats
    """How many T-cells the survivors rest on, or the deaths if those are fewer."""


def survival_at(
    selection: Selection, thresholds: Floats, size: int, rng: np.random.Generator
) -> Shares:
    """The lattice is that of `selection`, so its own threshold should be among the others."""
    responses, _, reach = design_for(selection)
    plain, sums = Repertoire(responses.kinds, []), np.zeros((2, 2, thresholds.size))
    stop = min(reach, math.ceil(thresholds.max() / responses.step) + ORDER)
    for start in range(0, size, _BLOCK):
        count = min(_BLOCK, size - start)
        tails = responses.tails(plain.draw(rng, count)[0], count, max(stop, responses.origin + 1))
        lives = np.array([responses.survivals(tails, threshold) for threshold in thresholds])
        sums += [
            [(chances**power).sum(axis=1) for power in (1, 2)] for chances in (lives, 1 - lives)
        ]
    (mean, square), _ = sums / size
    effective = (sums[:, 0] ** 2 / np.maximum(sums[:, 1], 1e-300)).min(axis=0)
    return Shares(mean, np.sqrt(np.maximum(square - mean**2, 0) / (size - 1)), effective)
