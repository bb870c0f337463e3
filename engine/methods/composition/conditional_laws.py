"""The laws of the class totals, given activation.

Given G >= x, a class total has its own law times the chance that the others make up the rest. That
is a sum over one lattice for its moments and histogram, and over two for a joint histogram.
"""

import math
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from tcellsweep.engine.compiled import TINY, Floats
from tcellsweep.engine.laws.accuracy import SMALLEST_TAIL, TooFineError
from tcellsweep.engine.laws.convolution.interpolation import read_tails
from tcellsweep.engine.laws.convolution.measures import (
    SMOOTH_STEPS,
    Measure,
    measure_of,
    shows_stairs,
)
from tcellsweep.engine.laws.convolution.sums import tails_of_sum
from tcellsweep.engine.laws.convolution.survivors import survivors_at
from tcellsweep.engine.laws.convolution.tails import EXACT_ORDER, MOST_POINTS, NOTHING, Tails, add
from tcellsweep.engine.laws.terms.saddlepoint import TiltedSystem
from tcellsweep.engine.laws.transform.totals import precise_law
from tcellsweep.engine.methods.composition.sums import JOINT_BINS, Frame
from tcellsweep.engine.model.antigens import FOREIGN

_UNDERFLOWING = 1e-200  # Below it only tilted masses keep their digits.
_PARTS = 16  # Of a joint histogram's bin.
_OVERHANG, _RIPPLES = 1200, 256  # Points past x, for the windows of a measure; and past g_thy.
_NO_SHARE, _FITS, _PAST_THE_LAST = 1e-10, 20, 1.01  # Of a probability; turns; on the last atom.


class ConditionalLaws:
    """The classes' measures, and their masses given activation, at one step."""

    def __init__(self, tilted: TiltedSystem, step: float, frame: Frame, probability: float) -> None:
        system = tilted.system
        self._system, self._x = system, system.threshold
        selection = system.selection if system.is_reweighted else None
        self._coupled = list(selection.lifelong) if selection and not selection.fresh else []
        self._bound = system.self_share * selection.threshold if selection else math.inf
        if selection:
            step = self._bound / (math.ceil(self._bound / step) + 0.5)
        self._step, self._top = step, math.ceil(self._x / step) + _OVERHANG
        self.measures: dict[int, Measure] = {}
        self._tails: dict[int, Tails] = {}
        self._chances: dict[int, Floats] = {}
        """Of survival, by the points of each class that has one lattice."""
        for row, antigens in system.classes.items():
            if selection and row in selection.lifelong:
                self._add_lifelong(row)
            elif probability < _UNDERFLOWING and not selection:
                self._add(row, *_typical_masses(tilted, row, step))
            else:
                shown, negligible = (frame.lowest[row], frame.highest[row]), _NO_SHARE * probability
                self.measures[row] = measure_of(
                    antigens, step, EXACT_ORDER, self._top, shown, negligible
                )
                self._tails[row] = tails_of_sum(
                    [antigens], step, EXACT_ORDER, self._top + 1, for_one_cell=True
                )
        self._rests = {k: self._chance_of_the_rest(k, m.values) for k, m in self.measures.items()}
        self.given = {k: _weighed(m, self._rests[k]) for k, m in self.measures.items()}

    def refine(self, tilted: TiltedSystem, frame: Frame) -> None:
        """Give the classes that have one lattice a finer one, where that would show as stairs."""
        for row, chances in self._chances.items():
            shown, coarse = (frame.lowest[row], frame.highest[row]), self.measures[row].values
            if shows_stairs(self._step, shown):
                with suppress(TooFineError):
                    fine = self._finer(tilted, row, shown)
                    weights = np.interp(fine.values, coarse, chances)
                    rests = np.interp(fine.values, coarse, self._rests[row])
                    self.given[row] = _weighed(fine, weights * rests)
                    self.measures[row] = _weighed(fine, weights)

    def moments(self) -> Floats:
        """The means, and the standard deviations."""
        moments = np.zeros((2, 3))
        for row, (values, masses, _) in self.given.items():
            mean = (values * masses).sum()
            moments[:, row] = mean, math.sqrt(max(0.0, (masses * (values - mean) ** 2).sum()))
        return moments

    def histogram(self, row: int, edges: Floats) -> Floats:
        below = self.given[row].below(edges[1:-1]) if row in self.given else np.ones(edges.size - 2)
        masses = np.maximum(np.diff(below, prepend=0, append=1), 0)
        return np.asarray(masses / masses.sum())

    def joint_histogram(self, pair: tuple[int, int], edges: Floats) -> Floats:
        margins = [self.histogram(row, edges[row]).reshape(-1, 2).sum(axis=1) for row in pair]
        if not all(row in self.measures for row in pair):
            return np.asarray(np.outer(*margins))
        (one, bins, masses), (other, other_bins, other_masses) = (
            self._parts(row, edges[row]) for row in pair
        )
        chances = self._chance_of_the_third(pair, one[:, None], other[None, :])
        places = np.add.outer(bins * JOINT_BINS, other_bins).ravel()
        joint = np.bincount(
            places, (np.outer(masses, other_masses) * chances).ravel(), JOINT_BINS**2
        )
        joint = joint.reshape(JOINT_BINS, JOINT_BINS)
        for _ in range(_FITS):  # The margins are known more finely.
            joint *= (margins[0] / np.maximum(joint.sum(axis=1), TINY))[:, None]
            joint *= margins[1] / np.maximum(joint.sum(axis=0), TINY)
        return np.asarray(joint / joint.sum())

    def _add_lifelong(self, row: int) -> None:
        """All of its range that a survivor can have; weighted by s if that depends on it alone."""
        system, step = self._system, self._step
        assert system.selection is not None
        if self._coupled:
            top = round(self._bound / step) + _RIPPLES
            tails = tails_of_sum(
                [system.classes[row]], step, EXACT_ORDER, top + 1, for_one_cell=True
            )
            first, masses = tails.first - 1, tails.masses(tails.first - 1, max(top, tails.first))
            self._add(row, first, masses)
        else:
            survivors = survivors_at(system.selection, step / system.self_share)
            self._add(row, survivors.first, survivors.masses, survivors.chances)

    def _add(self, row: int, first: int, masses: Floats, chances: Floats | None = None) -> None:
        self._chances[row] = chances = np.ones(masses.size) if chances is None else chances
        self._tails[row] = Tails.of_masses(first, masses * chances)
        self.measures[row] = _weighed(Measure.on_lattice(first, masses, self._step), chances)

    def _finer(self, tilted: TiltedSystem, row: int, shown: tuple[float, float]) -> Measure:
        if self._system.is_reweighted:
            top = round(self._bound / self._step) + _OVERHANG
            return measure_of(
                self._system.classes[row], self._step, EXACT_ORDER, top, shown, math.inf
            )
        step = (shown[1] - shown[0]) / SMOOTH_STEPS
        return Measure.on_lattice(*_typical_masses(tilted, row, step), step)

    def _chance_of_the_rest(self, row: int, values: Floats) -> Floats:
        if self._coupled:
            return self._chance_under_the_bound(row, values)
        rest = NOTHING
        for other in sorted(self._tails.keys() - {row}):
            rest = add(rest, self._tails[other], 2 * MOST_POINTS)
        return self._read(rest, self._x - values)

    def _chance_under_the_bound(self, row: int, values: Floats) -> Floats:
        """Where survival is a bound on the sum of the coupled classes."""
        system, step = self._system, self._step
        assert system.selection is not None
        if row == FOREIGN:
            survivors = survivors_at(system.selection, step / system.self_share)
            alive = Tails.of_masses(survivors.first, survivors.masses * survivors.chances)
            return self._read(alive, self._x - values)
        others = [self.measures[other] for other in self._coupled if other != row]
        other = others[0] if others else Measure(np.zeros(1), np.ones(1), np.ones(1))
        sums = values[0] + other.values[0] + step * np.arange(values.size + other.values.size - 1)
        spared = self._read(NOTHING, sums - self._bound)
        reached = self._read(self._tails.get(FOREIGN, NOTHING), self._x - sums)
        return np.correlate(spared * reached, other.masses, "valid")

    def _chance_of_the_third(self, pair: tuple[int, int], one: Floats, other: Floats) -> Floats:
        (third,) = {0, 1, 2} - set(pair)
        tails = self._tails.get(third, NOTHING)
        points = np.arange(tails.first - 1, tails.first + tails.values.size + 1)
        table = np.minimum.accumulate(np.clip(np.concatenate([[1], tails.values, [0]]), 0, 1))

        def beyond(totals: Floats) -> Floats:
            return np.asarray(np.interp(totals / self._step + 0.5, points, table))

        chances = beyond(self._x - one - other)
        if not self._coupled:
            return chances
        room = self._bound - (pair[0] in self._coupled) * one - (pair[1] in self._coupled) * other
        return (
            np.maximum(chances - beyond(room), 0)
            if third in self._coupled
            else chances * (room > 0)
        )

    def _parts(self, row: int, edges: Floats) -> tuple[Floats, NDArray[np.intp], Floats]:
        """Of fine intervals of a class's range: their middles, joint bins, and masses."""
        measure = self.measures[row]
        inner = np.linspace(edges[0], edges[-1], JOINT_BINS * _PARTS + 1)
        outer = np.geomspace(
            edges[-1], max(edges[-1], measure.values.max()) * _PAST_THE_LAST, 4 * _PARTS
        )
        cuts = np.union1d(np.append(inner, outer), np.linspace(0, edges[0], 4 * _PARTS))
        # From above, where differences of a distribution function would lose the digits.
        mirrored = Measure(-measure.values[::-1], measure.masses[::-1], measure.widths[::-1])
        masses = -np.diff(np.append(measure.masses.sum(), mirrored.below(-cuts[1:])))
        middles = (cuts[1:] + cuts[:-1]) / 2
        bins = np.clip(np.searchsorted(edges[::2], middles) - 1, 0, JOINT_BINS - 1)
        return middles, bins, np.maximum(masses, 0)

    def _read(self, tails: Tails, totals: Floats) -> Floats:
        positions = np.clip(
            totals / self._step + 0.5,
            tails.first - 2 * EXACT_ORDER,
            min(tails.top, tails.first + tails.values.size + 3 * EXACT_ORDER) - EXACT_ORDER - 1,
        )
        return read_tails(tails, positions)


def _weighed(measure: Measure, weights: Floats) -> Measure:
    masses = measure.masses * weights
    if not masses.sum() > SMALLEST_TAIL:
        raise TooFineError
    return measure._replace(masses=masses / masses.sum())


def _typical_masses(tilted: TiltedSystem, row: int, step: float) -> tuple[int, Floats]:
    """A first point, and untilted masses up to a factor, of the totals that the tilt favours."""
    first, masses = precise_law(tilted.classes[row], step, _NO_SHARE)
    rare = int(np.argmax(np.cumsum(masses) > _NO_SHARE))
    return first + rare, masses[rare:] * np.exp(
        -tilted.theta * step * np.arange(masses.size - rare)
    )
