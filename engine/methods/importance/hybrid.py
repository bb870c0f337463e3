"""`is_hybrid`: the paper's section 4.4. Z is not tilted, and W is tilted as if Z were its mean."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tcellsweep.engine.laws.terms.class_law import TiltedClass
from tcellsweep.engine.laws.terms.saddlepoint import solve_tilt
from tcellsweep.engine.methods.base import Sampler, Sampling, term_blocks
from tcellsweep.engine.methods.importance.terms import TermSampler, TermTable, objection
from tcellsweep.engine.methods.statistics.alias import fresh_state
from tcellsweep.engine.methods.statistics.tally import Draws
from tcellsweep.engine.model.copies.base import is_fixed
from tcellsweep.engine.model.copies.fixed import FixedCopies
from tcellsweep.engine.model.parameters import Point
from tcellsweep.engine.model.system import System, build_system


class HybridSampler(Sampler):
    def __init__(self, system: System) -> None:
        self.theta = solve_tilt(system).theta
        self._parts, self._log_mgf = [], 0.0
        for row, antigens in system.classes.items():
            for part in antigens.split():
                at_mean = TiltedClass(
                    replace(part, copies=FixedCopies(part.copies.mean)), self.theta
                )
                self._parts.append((row, part, TermTable(at_mean, system.threshold)))
                self._log_mgf += at_mean.log_mgf
        self.largest_batch = max(1, 2**21 // system.terms)

    def draw(self, rng: np.random.Generator, size: int) -> Draws:
        totals, tilted_sums = np.zeros((3, size)), np.zeros(size)
        for row, antigens, table in self._parts:
            for samples, _, shape in term_blocks(size, antigens.count):
                terms = table.sums(fresh_state(rng), shape[0] * shape[1], 1).reshape(shape)
                relative_copies = antigens.copies.draw(rng, shape) / antigens.copies.mean
                tilted_sums[samples] += terms.sum(axis=1)
                totals[row, samples] += (terms * relative_copies).sum(axis=1)
        # The weight undoes the tilt that was applied, which saw E Z * W and not G.
        return Draws(totals, self._log_mgf - self.theta * tilted_sums)


def _is_algorithm_1(system: System) -> bool:
    return all(is_fixed(antigens.copies) for antigens in system.classes.values())


def _sampler(systems: Sequence[System]) -> Sampler:
    (system,) = systems
    return TermSampler(solve_tilt(system)) if _is_algorithm_1(system) else HybridSampler(system)


def _stream_key(point: Point) -> Point:
    return point.replace(method="is_terms") if _is_algorithm_1(build_system(point)) else point


METHOD = Sampling(_sampler, _stream_key, objection=objection)
