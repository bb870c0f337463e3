"""`is` where one term can jump past the threshold, and the paper's tilt would waste its samples.

That tilt favours a total by exp(theta total), and so favours most the sizes far beyond x. Here each
class total gets a tilt t of its own, constant from x on, and the three are drawn independently. The
mean squared weight is least where

    t(total)^2 is in proportion to E[1 / (the others' t); the others make up x - total],

which a few turns through the classes reach, starting from the law given activation.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tcellsweep.engine.compiled import TINY, Floats, Words
from tcellsweep.engine.laws.accuracy import SAMPLER_GAP, SMALLEST_TAIL, TooFineError
from tcellsweep.engine.laws.convolution.measures import Measure, measure_of
from tcellsweep.engine.laws.convolution.sums import tails_of_sum
from tcellsweep.engine.laws.convolution.tails import Tails, convolve_tails
from tcellsweep.engine.laws.terms.saddlepoint import TiltedSystem
from tcellsweep.engine.methods.base import NUMBERS_AT_ONCE, Sampler
from tcellsweep.engine.methods.composition.mixture import Mixture
from tcellsweep.engine.methods.composition.sums import Frame
from tcellsweep.engine.methods.statistics.alias import alias_table, draw_indices, fresh_state
from tcellsweep.engine.methods.statistics.tally import Draws, Tally
from tcellsweep.engine.model.antigens import AntigenClass
from tcellsweep.engine.model.system import System

_POINTS = (341, 1022, 3065, 9194, 27581)  # Each step is a third of the last, with x at a midpoint.
_LAST_GAP = 3e-3  # At the finest step. It is then stated as error.
_TURNS = 3  # More hardly lower the variance.
_USUAL_SAMPLES = 10_000  # With so many, the stated error is the gap.
_NO_SHARE, _OVERHANG = 1e-9, 1024  # Of a probability; points past x, for the windows of a measure.


class _Masses(NamedTuple):
    """On a lattice whose last point is the first at or past x, and holds all that lies beyond."""

    masses: dict[int, Floats]
    probability: float
    gap: float = 0.0
    """The relative change from the lattice before."""


class JumpSampler(Sampler):
    largest_batch = 2**21
    is_revised = True

    def __init__(self, tilted: TiltedSystem) -> None:
        self._tilted, self._system, self.theta = tilted, tilted.system, tilted.theta
        masses, self.probability, gap = _settled_totals(tilted.system)
        # A lone class has no variance at all. So that its error is the lattice's, and not 0:
        self._added_variance = max(gap, SAMPLER_GAP / 4) ** 2 * _USUAL_SAMPLES
        self._rests = {row: _rest(masses, row) / self.probability for row in masses}
        self._tilts = dict(self._rests)
        for row in list(masses) * _TURNS:
            weighed = {k: _over(masses[k], tilt) for k, tilt in self._tilts.items()}
            tilt = np.sqrt(_rest(weighed, row))
            if (masses[row] * self._rests[row])[tilt == 0].sum() > _NO_SHARE:
                raise TooFineError  # Underflow would hide totals that count.
            self._tilts[row] = tilt / (masses[row] * tilt).sum()
        self._tables = {row: alias_table(masses[row] * tilt) for row, tilt in self._tilts.items()}
        self._log_weights = {
            row: -np.log(np.maximum(tilt, TINY)) for row, tilt in self._tilts.items()
        }
        log_square = 2 * math.log((masses[row] * tilt).sum())
        log_square += sum(math.log(weighed[k].sum()) for k in masses if k != row)
        self.efficiency = min(1.0, math.exp(2 * math.log(self.probability) - log_square))

    def tally(
        self, rng: np.random.Generator, size: int, thresholds: Sequence[float]
    ) -> list[Tally]:
        tally, needed = Tally(), next(iter(self._tilts.values())).size - 1
        for start in range(0, size, NUMBERS_AT_ONCE):
            count = min(NUMBERS_AT_ONCE, size - start)
            points = {row: _draw(table, rng, count) for row, table in self._tables.items()}
            logs = np.sum([self._log_weights[row][drawn] for row, drawn in points.items()], axis=0)
            tally = tally.merge(
                Tally.of_hits(count, logs[np.sum(list(points.values()), axis=0) >= needed])
            )
        return [
            tally._replace(squares=tally.squares + self._added_variance * tally.total**2 / size)
        ]

    def draw(self, rng: np.random.Generator, size: int) -> Draws:
        return self._mixture.draw(rng, size)

    def frame(self, system: System) -> Frame:
        """With no variance that a sample could miss, since the mixture makes every class jump."""
        frame = Frame.around(self._tilted, self._tilted)._replace(variance=np.zeros(3))
        for row, (measure, _, chances) in self._atoms.items():
            given = np.maximum(measure.masses, 0) * chances
            frame.centre[row] = (given * measure.values).sum() / given.sum()
        return frame

    @cached_property
    def _mixture(self) -> Mixture:
        return Mixture(self._atoms)

    @cached_property
    def _atoms(self) -> dict[int, tuple[Measure, Floats, Floats]]:
        atoms, bins = {}, Frame.around(self._tilted, self._tilted)
        for row, tilt in self._tilts.items():
            step = self._system.threshold / (tilt.size - 1.5)
            antigens, shown = self._system.classes[row], (bins.lowest[row], bins.highest[row])
            measure = measure_of(
                antigens, step, 2, tilt.size + _OVERHANG, shown, _NO_SHARE * self.probability
            )
            places = measure.values / step, np.arange(tilt.size)
            atoms[row] = measure, np.interp(*places, tilt), np.interp(*places, self._rests[row])
        return atoms


def _settled_totals(system: System) -> _Masses:
    coarse = _totals(system, _POINTS[0])
    for points in _POINTS[1:]:
        fine = _totals(system, points)
        gap = abs(coarse.probability / fine.probability - 1)
        if gap <= (SAMPLER_GAP if points < _POINTS[-1] else _LAST_GAP):
            return fine._replace(gap=gap)
        coarse = fine
    raise TooFineError


def _totals(system: System, points: int) -> _Masses:
    step = system.threshold / (points - 0.5)
    tails = {row: _true_tails(antigens, step, points) for row, antigens in system.classes.items()}
    masses = {
        row: np.maximum(-np.diff(tail, prepend=1, append=0), 0) for row, tail in tails.items()
    }
    row = next(iter(masses))
    probability = float((masses[row] * _rest(masses, row)).sum())
    if not probability > SMALLEST_TAIL:
        raise TooFineError
    return _Masses(masses, probability)


def _true_tails(antigens: AntigenClass, step: float, points: int) -> Floats:
    """From the point 1 on. Four points keep a term's variance, where they give no negative mass."""
    for order in (4, 2):
        # Row by row, since the atoms that a table's rows share have signs.
        total = tails_of_sum(antigens.split(), step, order, points + 1, for_one_cell=True)
        tails = total.between(0, points + 1)
        if (
            abs(tails[0] - 1) < _NO_SHARE
            and (np.diff(tails) <= _NO_SHARE * np.abs(tails[1:])).all()
        ):
            break
    return np.clip(tails[1:], 0, 1)


def _rest(measures: dict[int, Floats], row: int) -> Floats:
    """For each point of one class, the share of the others' measure that makes up the rest."""
    rest = np.zeros(measures[row].size - 1)
    for other in sorted(measures.keys() - {row}):
        rest = convolve_tails(Tails.of_masses(0, measures[other]).values, rest, 0, rest.size)
    return np.append(rest[::-1], 1.0)


def _over(masses: Floats, tilt: Floats) -> Floats:
    """A total that cannot lead to activation is never drawn, and has no weight."""
    return np.where(tilt > 0, masses / np.maximum(tilt, TINY), 0.0)


def _draw(table: Words, rng: np.random.Generator, size: int) -> NDArray[np.intp]:
    return draw_indices(table, fresh_state(rng), size).astype(np.intp)
