"""The share of survivors at many thymic thresholds, from the same plain T-cells."""

import math
from typing import NamedTuple

import numpy as np

from tcellsweep.engine.compiled import TINY, Floats
from tcellsweep.engine.methods.population.design import design_for
from tcellsweep.engine.methods.population.repertoire import Repertoire
from tcellsweep.engine.methods.population.responses import T_CELL_ORDER
from tcellsweep.engine.model.selection import Selection


class Shares(NamedTuple):
    survival: Floats
    errors: Floats
    effective: Floats
    """How many T-cells the survivors rest on, or the deaths if those are fewer."""


def survival_at(
    selection: Selection, thresholds: Floats, size: int, rng: np.random.Generator
) -> Shares:
    """The lattice is that of `selection`, so its own threshold should be among the others."""
    responses, _, reach, _ = design_for(selection)
    plain, sums = Repertoire(responses, [], []), np.zeros((2, 2, thresholds.size))
    stop = min(reach, math.ceil(thresholds.max() / responses.step) + 2 * T_CELL_ORDER)
    for start in range(0, size, plain.at_once):
        t_cells, _ = plain.draw(rng, min(plain.at_once, size - start))
        totals = responses.totals(t_cells, max(stop, responses.origin + 1), thresholds)
        lives = np.array([responses.lives(totals, x).chances for x in thresholds])
        sums += [
            [(chances**power).sum(axis=1) for power in (1, 2)] for chances in (lives, 1 - lives)
        ]
    (mean, square), _ = sums / size
    effective = (sums[:, 0] ** 2 / np.maximum(sums[:, 1], TINY)).min(axis=0)
    return Shares(mean, np.sqrt(np.maximum(square - mean**2, 0) / (size - 1)), effective)
