"""`ss`: simple sampling, equation (13). With no table or quadrature, it checks the others."""

from collections.abc import Sequence

import numpy as np

from tcellsweep.engine.methods.base import Sampler, Sampling, term_blocks
from tcellsweep.engine.methods.simple.literal import MOST_ANTIGENS, LiteralSampler, antigens_of
from tcellsweep.engine.methods.statistics.tally import Draws
from tcellsweep.engine.model.system import System

_MOST_MEETINGS = 10**6  # As for rounds. One T-cell of the default model then takes half a minute.


class SimpleSampler(Sampler):
    theta = 0.0

    def __init__(self, system: System) -> None:
        self._system = system
        self.largest_batch = max(1, 2**22 // (system.terms + 8))

    def draw(self, rng: np.random.Generator, size: int) -> Draws:
        totals = np.zeros((3, size))
        for row, antigens in self._system.classes.items():
            sizes = antigens.sizes
            for samples, terms, shape in term_blocks(size, antigens.count):
                times = antigens.dwell.draw(rng, shape)
                copies = antigens.copies.draw(rng, shape, 1.0 if sizes is None else sizes[terms])
                totals[row, samples] += antigens.scale * antigens.stimulation.totals(times, copies)
        return Draws(totals, np.zeros(size))


def _sampler(systems: Sequence[System]) -> Sampler:
    selection = systems[0].selection
    return LiteralSampler(systems[0], selection) if selection else SimpleSampler(systems[0])


def _objection(system: System) -> str:
    if system.selection and antigens_of(system.selection) > MOST_ANTIGENS:
        return f"it draws every antigen of a T-cell, and has room for {MOST_ANTIGENS:,}; use 'is'"
    if system.meetings > _MOST_MEETINGS:
        return f"it goes through every meeting, and takes at most {_MOST_MEETINGS:,}; use 'is'"
    return ""


METHOD = Sampling(
    _sampler, shared_axes=lambda point: ("g_act", "p_self", "tau_f"), objection=_objection
)
