"""Samples for the composition where a term can jump: also far below one step, and far past x.

A class that seldom causes the activation still owes its mean and spread to the times that it does.
So half of the samples have one class lead, with its large totals favoured, while the others keep
their tilts or have none. The weights are those of the whole mixture.
"""

import numpy as np

from tcellsweep.engine.compiled import TINY, Floats
from tcellsweep.engine.laws.convolution.measures import Measure
from tcellsweep.engine.methods.statistics.alias import alias_table, draw_indices, fresh_state
from tcellsweep.engine.methods.statistics.tally import Draws

_PLAIN, _TILTED, _LEADING = range(3)


class Mixture:
    def __init__(self, classes: dict[int, tuple[Measure, Floats, Floats]]) -> None:
        """For each class: its atoms, its tilt there, and the chance that the rest is made up."""
        self._classes = {}
        for row, (measure, tilt, chance) in classes.items():
            factors = np.array([np.ones(tilt.size), tilt, chance * measure.values**2 + TINY])
            laws = np.maximum(measure.masses, 0) * factors
            ratios = factors / laws.sum(axis=1, keepdims=True)
            self._classes[row] = measure, list(map(alias_table, laws)), ratios
        leads = np.eye(len(classes), dtype=bool)
        parts = [np.where(leads, _LEADING, others) for others in (_PLAIN, _TILTED)]
        self._kinds = np.vstack([np.full(len(classes), _TILTED), *parts])
        self._shares = np.append(0.5, np.full(2 * len(classes), 0.25 / len(classes)))

    def draw(self, rng: np.random.Generator, size: int) -> Draws:
        chosen = rng.choice(self._shares.size, size, p=self._shares)
        totals, logs = np.zeros((3, size)), np.log(self._shares)[:, None]
        for kinds, row in zip(self._kinds.T, self._classes, strict=True):
            measure, tables, ratios = self._classes[row]
            each = [draw_indices(table, fresh_state(rng), size).astype(np.intp) for table in tables]
            atoms = np.choose(kinds[chosen], each)
            values, offsets = measure.values[atoms], rng.random(size) - 0.5
            totals[row] = np.where(values > 0, values + offsets * measure.widths[atoms], 0)
            logs = logs + np.log(np.maximum(ratios[:, atoms], TINY))[kinds]
        return Draws(totals, -np.logaddexp.reduce(logs, axis=0))
