"""The law of one antigen class under a tilt, which reweights each term Y by
exp(theta Y) / E exp(theta Y).

That is equation (35). Tilting every term tilts their sum, and makes a rare total a typical one.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tcellsweep.engine.compiled import LEAST_EXPONENT, Floats
from tcellsweep.engine.laws.terms.moments import fixed_moments, tilted_moments
from tcellsweep.engine.laws.terms.quadrature import FULL_NODES, Rates, Rule
from tcellsweep.engine.model.antigens import AntigenClass
from tcellsweep.engine.model.copies.base import CopyNumbers, is_fixed

NEGLIGIBLE = 1e-18  # A tilted probability that may be dropped.
_JUMP_SLOPES = 5, 15  # Over the range of one term.
_SPLITS = 5, 3  # Of each panel, to make up for three nodes in it, or for a few more.


class TermAtoms(NamedTuple):
    """A discrete stand-in for one tilted term, its log E exp(theta Y), and their number."""

    values: Floats
    masses: Floats
    log_mgf: float
    terms: float


class ClassLaw(ABC):
    """`log_mgf`, `mean` and `variance` are the class total's K(theta), K'(theta) and K''(theta)."""

    antigens: AntigenClass
    count: int
    theta: float
    log_mgf: float
    mean: float
    variance: float

    @property
    @abstractmethod
    def blocks(self) -> "Sequence[TiltedClass]":
        """Its terms, in parts that are alike."""

    @property
    @abstractmethod
    def term_range(self) -> tuple[float, float]: ...

    @abstractmethod
    def log_mgf_beyond(self, slope: float) -> float:
        """K(theta + slope) - K(theta), but for a negligible probability."""

    def total_range(self, tail: float) -> tuple[float, float]:
        """Chernoff bounds that the class total passes with probability at most `tail` each."""
        lowest, highest = self.term_range
        low, high = self.count * lowest, self.count * highest
        if self.count == 1 or self.variance == 0:
            return low, high
        surprise = -math.log(tail)
        # The best slope is near the Gaussian one, or smaller where single large terms rule.
        gaussian = math.sqrt(2 * surprise / self.variance)
        jumps = [
            k / (highest - lowest) for k in _JUMP_SLOPES if k / (highest - lowest) < gaussian / 4
        ]

        def bound(slope: float) -> float:
            return (self.log_mgf_beyond(slope) + surprise) / slope

        return (
            max(low, bound(-gaussian), bound(-3 * gaussian)),
            min(high, *map(bound, (*jumps, gaussian / 3, gaussian))),
        )


class TiltedClass(ClassLaw):
    """Of equal antigens."""

    def __init__(self, antigens: AntigenClass, theta: float) -> None:
        self.antigens = antigens
        self.count = antigens.count
        self.theta = theta
        self._tilt = theta * antigens.scale
        self.rates = Rates(antigens.dwell, antigens.stimulation, antigens.cap)
        self._rule = self.rates.standard_rule(self._tilt * self._copies_at_peak())
        self._masses, log_mgf, mean, variance = self._integrate(self._rule, self._tilt)
        self.log_mgf = self.count * log_mgf if theta else 0.0
        self.mean = self.count * antigens.scale * mean
        self.variance = self.count * antigens.scale**2 * variance

    @cached_property
    def rate_range(self) -> tuple[float, float]:
        """Bounds on W, but for a negligible probability."""
        edges = self._support.edges
        nearest_peak = min(max(self.rates.stimulation.peak_time, edges[0]), edges[-1])
        rates = self.rates.at(np.concatenate((edges, [nearest_peak])))
        return float(rates.min()), float(rates.max())

    @cached_property
    def likely_copies(self) -> Floats:
        """The values of scale * Z, but for a negligible probability."""
        if is_fixed(self.antigens.copies):
            return np.array([self.antigens.scale * self.antigens.copies.mean])
        tilts = self._tilt * np.array(self.rate_range)
        return self.antigens.scale * self.antigens.copies.tilted_laws(tilts, 1.0)[0]

    @property
    def term_range(self) -> tuple[float, float]:
        copies, (lowest, highest) = self.likely_copies, self.rate_range
        return float(copies[0] * lowest), float(copies[-1] * highest)

    @property
    def blocks(self) -> "Sequence[TiltedClass]":
        return [self]

    @property
    def pole(self) -> "TiltedClass":
        """The terms that reach w's peak most often."""
        return self

    def chance_below(self, value: float) -> list[tuple[float, float]]:
        """Numbers of terms, each with roughly the probability that one of them is below `value`."""
        return [(self.count, self._mass_below(value, self._masses, 1.0))]

    def term_moment(self, power: int) -> float:
        """Roughly, E Y^power."""
        return float((self._masses * (self.likely_copies[-1] * self._rule.rates) ** power).sum())

    def log_mgf_beyond(self, slope: float) -> float:
        log_mgf = self._integrate(self._support, self._tilt + slope * self.antigens.scale)[1]
        return self.count * (log_mgf - self._supported_log_mgf)

    def atoms(self, cuts: Floats, nodes_each: int, spacing: float) -> list[TermAtoms]:
        """Quadrature nodes for each kind of term, `nodes_each` of them between any two `cuts` in W.

        Random copy numbers are resolved to about `spacing`, as a distance between terms.
        """
        rule = self._cut_rule(cuts, nodes_each)
        masses, log_mgf, _, _ = self._integrate(rule, self._tilt)
        paired = self._paired(rule, masses, self.antigens.copies, spacing)
        return [TermAtoms(*paired, log_mgf, self.count)]

    def copy_values(self, spacing: float) -> int:
        """How many values of Z `atoms` pairs with each node."""
        if is_fixed(self.antigens.copies):
            return 1
        tilts = self._tilt * np.array(self.rate_range)
        copy_spacing = spacing / (self.antigens.scale * self.rate_range[1])
        return self.antigens.copies.tilted_laws(tilts, copy_spacing)[0].size

    def _copies_at_peak(self) -> float:
        """The tilted mean of Z where W is largest."""
        copies = self.antigens.copies
        if is_fixed(copies):
            return copies.mean
        at_peak = np.array([self._tilt * self.antigens.stimulation.largest])
        return float(copies.cumulants(at_peak)[1, 0])

    def _cut_rule(self, cuts: Floats, nodes_each: int) -> Rule:
        edges = self._support.edges
        if nodes_each < FULL_NODES:
            edges = self.rates.split_panels(edges, _SPLITS[nodes_each > 3])
        return self.rates.rule(self.rates.cut_panels(edges, cuts), nodes_each)

    def _paired(
        self, rule: Rule, masses: Floats, law: CopyNumbers, spacing: float
    ) -> tuple[Floats, Floats]:
        """The values and masses of scale * Z * W."""
        scale = self.antigens.scale
        if is_fixed(law):
            return rule.rates * (scale * law.mean), masses
        copies, laws = law.tilted_laws(
            self._tilt * rule.rates, spacing / (scale * self.rate_range[1])
        )
        laws *= masses[:, None]
        return np.multiply.outer(rule.rates, scale * copies).ravel(), laws.ravel()

    def _mass_below(self, value: float, masses: Floats, size: float) -> float:
        copies = size * self.antigens.copies.cumulants(self._tilt * self._rule.rates)[1]
        # A mean of m copies leaves none with a probability of at most exp(-m).
        none = (
            0.0 if is_fixed(self.antigens.copies) else np.exp(-np.minimum(copies, -LEAST_EXPONENT))
        )
        small = self.antigens.scale * copies * self._rule.rates < value
        return min(1.0, float((masses * np.where(small, 1.0, none)).sum()))

    @cached_property
    def _supported_log_mgf(self) -> float:
        return self._integrate(self._support, self._tilt)[1]

    @cached_property
    def _support(self) -> Rule:
        """The standard rule without the empty panels at its ends."""
        panel_masses = self._masses.reshape(-1, FULL_NODES).sum(axis=1)
        kept = np.flatnonzero(panel_masses * self.count > NEGLIGIBLE)
        first, stop = kept[0], kept[-1] + 1
        nodes = slice(first * FULL_NODES, stop * FULL_NODES)
        rule = self._rule
        return Rule(rule.edges[first : stop + 1], rule.rates[nodes], rule.log_masses[nodes])

    def _integrate(self, rule: Rule, tilt: float) -> tuple[Floats, float, float, float]:
        copies = self.antigens.copies
        if is_fixed(copies):
            return fixed_moments(rule.rates, rule.log_masses, copies.mean, tilt)
        return tilted_moments(rule.rates, rule.log_masses, copies.cumulants(tilt * rule.rates))
