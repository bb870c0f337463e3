"""How far a population's lattice may move a cell, however many T-cells are drawn.

The step suits the survivors' far tail. It can be too long for a threshold near 0, where few or weak
antigens pile the law of S up. That shows without sampling in the law of all T-cells, taken once on
the population's lattice and once on a better one.
"""

import math
from functools import lru_cache
from typing import NamedTuple

from tcellsweep.engine.laws.accuracy import LARGEST_BIAS, NoAnswerError, TooFineError
from tcellsweep.engine.laws.convolution.sums import tails_of_sum
from tcellsweep.engine.laws.convolution.tails import EXACT_ORDER, MOST_POINTS, Tails
from tcellsweep.engine.methods import exact
from tcellsweep.engine.methods.population.design import design_for
from tcellsweep.engine.methods.population.readouts import (
    Readout,
    Span,
    needs_no_lattice,
    readout_for,
    readout_on,
)
from tcellsweep.engine.methods.population.responses import FRESH_ORDER
from tcellsweep.engine.model.antigens import FOREIGN, AntigenClass
from tcellsweep.engine.model.selection import Selection
from tcellsweep.engine.model.system import System

_UNSEEN = 3e-4  # What the atoms and the lumps add, where no tail is steep.
_FEWEST_STEPS = 3  # Closer to 0, a better lattice is as blind.
_BEYOND_REACH = 1e-26  # Here the end of the lattice shows, which the sampler counts.
_FEWEST_SPARED = 1e-3  # In one round. Below it few cells have a result.
_ASIDE, _SHORTEST, _MARGIN = 0.4, 512, 16  # Steps: to a second place, of a table, below it.


class Probe(NamedTuple):
    """How a cell is read from a T-cell, and relative errors that count as standard errors."""

    readout: Readout
    bias: float
    log_survival_bias: float


def probe_for(system: System) -> Probe:
    """Or a NoAnswerError, if the lattice says next to nothing about this cell."""
    assert system.selection is not None
    readout = readout_for(system, design := design_for(system.selection))
    laws = _laws_of(system.selection, Span.of(design)._replace(reach=design.unselected_reach))
    thymus = math.hypot(laws.thymic_bias, _UNSEEN)
    if needs_no_lattice(system):
        return Probe(readout, 0.0, thymus)
    chance, gap = laws.compare(system.classes.get(FOREIGN), system.self_share, system.threshold)
    # Selection keeps the low totals, and so their error weighs more.
    own = gap / (chance * laws.spared) if chance > _BEYOND_REACH else 0.0
    bias = math.hypot(own, min(laws.thymic_bias, laws.thymic_effect), _UNSEEN)
    if bias > LARGEST_BIAS:
        raise NoAnswerError("the lattice does not resolve this threshold")
    return Probe(readout, bias, thymus)


class _UnselectedLaws:
    def __init__(self, selection: Selection, span: Span) -> None:
        self._classes, self._span = selection.classes, span
        self._tails: dict[tuple[float, int, int], Tails] = {}
        deaths, gap = (
            self.compare(None, 1.0, selection.threshold) if selection.has_thymus else (0, 0)
        )
        self.spared = max(1 - deaths, _FEWEST_SPARED)
        hazard = self.spared * -math.log1p(-min(deaths, 1 - _FEWEST_SPARED))
        self.thymic_bias = gap / hazard if deaths > _BEYOND_REACH else 0.0
        self.thymic_effect = selection.rounds * gap / self.spared
        """A bound on the share of survivors that it adds or removes."""

    def compare(self, foreign: AntigenClass | None, q: float, x: float) -> tuple[float, float]:
        """P(q S + F >= x), and by how much the population's lattice misses it."""
        step = q * self._span.step
        # At one place the two may agree by luck.
        pairs = [
            (self._better(foreign, q, place), self._on(self._span, foreign, q, place))
            for place in (x, x + _ASIDE * step)
        ]
        gap = max(abs(better - own) for better, own in pairs)
        return pairs[0][0], gap

    def _better(self, foreign: AntigenClass | None, q: float, x: float) -> float:
        step, _, origin, reach = self._span
        if x < _FEWEST_STEPS * q * step and origin < 0:
            classes = {row: c.scaled(q) for row, c in self._classes.items()}
            system = System(classes | ({FOREIGN: foreign} if foreign else {}), x, q)
            return 0.0 if system.impossible else math.exp(exact.evaluate(system)[0])
        try:
            return self._on(
                Span(step / 2, EXACT_ORDER, 2 * origin - _MARGIN, 2 * reach), foreign, q, x
            )
        except TooFineError:
            return self._on(Span(step, EXACT_ORDER, origin - _MARGIN, reach), foreign, q, x)

    def _on(self, span: Span, foreign: AntigenClass | None, q: float, x: float) -> float:
        first, weights, certain = readout_on(span, foreign, q, x)
        stop = first + weights.size
        # Few lengths serve all cells, and each cell's follows from itself alone.
        top = span.origin + max(_SHORTEST, 1 << (stop - span.origin).bit_length())
        top = max(stop, min(top, span.origin + MOST_POINTS // 2))
        # Lumps keep what four points would lose of many small terms.
        key = span.step, max(span.order, FRESH_ORDER), top
        if key not in self._tails:
            self._tails[key] = tails_of_sum(self._classes.values(), *key, for_one_cell=True)
        return certain + float((weights * self._tails[key].between(first, stop)).sum())


_laws_of = lru_cache(maxsize=4)(_UnselectedLaws)
