"""`ss`: simple sampling. It uses no table and no quadrature, so it checks all the others."""

import math

import numpy as np

from tcellsweep.engine.compiled import Floats, kernel
from tcellsweep.engine.methods.base import Draws, Sampler, Sampling, term_blocks
from tcellsweep.engine.model import System


class SimpleSampler(Sampler):
    theta = 0.0

    def __init__(self, system: System) -> None:
        self._system = system
        self.largest_batch = max(1, 2**22 // (system.terms + 8))

    def draw(self, rng: np.random.Generator, size: int) -> Draws:
        totals = np.zeros((3, size))
        for row, antigens in self._system.classes.items():
            for samples, shape in term_blocks(size, antigens.count):
                times, copies = antigens.dwell.draw(rng, shape), antigens.copies.draw(rng, shape)
                totals[row, samples] += antigens.scale * _stimulation(times, copies)
        return Draws(totals, np.zeros(size))


@kernel
def _stimulation(times: Floats, copies: Floats) -> Floats:
    """The sum of Z w(T) along each row."""
    sums = np.empty(times.shape[0])
    for i in range(times.shape[0]):
        total = 0.0
        for j in range(times.shape[1]):
            inverse = 1.0 / times[i, j]
            if inverse < 700.0:  # Beyond it w is below 1e-301.
                total += copies[i, j] * inverse * math.exp(-inverse)
        sums[i] = total
    return sums


METHOD = Sampling(SimpleSampler, lambda point: point._replace(g_act=0.0), shares_samples=True)
