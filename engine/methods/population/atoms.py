"""The rates that a sampled T-cell can have.

W is replaced by atoms: two in each narrow interval, with that interval's first three moments. A
pool of any size is then a row of counts.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tcellsweep.engine.compiled import TINY, Floats
from tcellsweep.engine.laws.terms.quadrature import UNTILTED_STEEPNESS, Rates
from tcellsweep.engine.model.antigens import AntigenClass

Counts = NDArray[np.int64]

_MOST_INTERVALS = 2**13  # A pool is a row of twice as many counts.
_WIDTH, _FEW = 1.5, 20  # Steps of a term, for few antigens; more need the fourth root less.
_NODES, _NO_MASS, _NO_SPREAD = 6, 1e-200, 1e-30  # Of the quadrature, and against 0 / 0.


class RateAtoms(NamedTuple):
    """The rates are in units of the lattice's step."""

    rates: Floats
    chances: Floats

    @classmethod
    def of(cls, antigens: AntigenClass, step: float) -> "RateAtoms":
        """So narrow that the fourth moments of a presenting cell's terms do not count."""
        width = _WIDTH * step * min(1.0, (_FEW / antigens.count) ** 0.25) / antigens.copies.mean
        width = max(width, antigens.cap / _MOST_INTERVALS)
        law = Rates(antigens.dwell, antigens.stimulation, antigens.cap)
        edges = law.split_panels(law.standard_rule(UNTILTED_STEEPNESS).edges, 2)
        rule = law.rule(law.cut_panels(edges, np.arange(width, antigens.cap, width)), _NODES)
        masses = np.exp(rule.log_masses)
        rates, masses = rule.rates[masses > _NO_MASS], masses[masses > _NO_MASS]
        interval = np.unique(rates // width, return_inverse=True)[1]
        mass = np.bincount(interval, masses)
        mean = np.bincount(interval, masses * rates) / mass
        second, third = (
            np.bincount(interval, masses * ((rates - mean[interval]) / width) ** k) / mass
            for k in (2, 3)
        )
        lean = third / (2 * (second := np.maximum(second, _NO_SPREAD)))
        reach = np.sqrt(second + lean**2)
        offsets = np.column_stack([lean - reach, lean + reach])
        shares = np.abs(offsets[:, ::-1]) / (2 * reach[:, None])
        chances = (mass[:, None] * shares).ravel()
        rates = np.maximum(mean[:, None] + width * offsets, 0).ravel()
        return cls(rates / step, chances / chances.sum())

    def log_ratios(self, log_factors: Floats) -> Floats:
        """Of the law that is reweighted by those factors, to this one."""
        peak = (log_factors + np.log(np.maximum(self.chances, TINY))).max()
        log_total = float(peak + math.log((self.chances * np.exp(log_factors - peak)).sum()))
        return log_factors - log_total

    def divergence(self, log_factors: Floats) -> float:
        """Kullback and Leibler's, of that law from this one."""
        ratios = self.log_ratios(log_factors)
        return float((np.exp(np.log(np.maximum(self.chances, TINY)) + ratios) * ratios).sum())
