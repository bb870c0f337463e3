"""The mergeable summary of weighted samples: the estimate (15), and its squared error (38)."""

import math
from typing import NamedTuple, Self

import numpy as np

from tcellsweep.engine.compiled import TINY, Floats

_MISSED_T_CELLS = 3  # With so many in its error, no Poisson count is five errors below its mean.


class Draws(NamedTuple):
    """Samples: a row of totals for each antigen class, and each sample's log weight."""

    totals: Floats
    log_weights: Floats


class Tally(NamedTuple):
    """Sums of the hits' weights, in units of exp(log_scale) so that nothing underflows."""

    samples: int = 0
    hits: int = 0
    log_scale: float = 0.0
    total: float = 0.0
    squares: float = 0.0

    @classmethod
    def of_hits(cls, samples: int, log_weights: Floats) -> Self:
        """A weight of 0 is no hit."""
        if not (log_weights := log_weights[log_weights > -math.inf]).size:
            return cls(samples)
        log_scale = float(log_weights.max())
        weights = np.exp(log_weights - log_scale)
        total, squares = float(weights.sum()), float((weights * weights).sum())
        return cls(samples, weights.size, log_scale, total, squares)

    @classmethod
    def from_numbers(cls, numbers: Floats) -> Self:
        samples, hits, *sums = numbers.tolist()
        return cls(int(samples), int(hits), *sums)

    def common_scale(self, other: "Tally") -> tuple[float, float, float]:
        """A scale for both tallies, and the factor that takes each one to it."""
        if not (self.hits and other.hits):
            return (self.log_scale if self.hits else other.log_scale), 1.0, 1.0
        scale = max(self.log_scale, other.log_scale)
        return scale, math.exp(self.log_scale - scale), math.exp(other.log_scale - scale)

    def merge(self, other: "Tally") -> "Tally":
        log_scale, mine, theirs = self.common_scale(other)
        return Tally(
            self.samples + other.samples,
            self.hits + other.hits,
            log_scale,
            mine * self.total + theirs * other.total,
            mine * mine * self.squares + theirs * theirs * other.squares,
        )

    @property
    def log_estimate(self) -> float:
        return self.log_scale + math.log(self.total / self.samples) if self.hits else -math.inf

    @property
    def estimate(self) -> float:
        return math.exp(self.log_scale) * (self.total / self.samples) if self.hits else 0.0

    @property
    def effective_samples(self) -> float:
        """Kish's effective sample size."""
        return self.total * (self.total / self.squares) if self.hits else 0.0

    @property
    def squared_relative_error(self) -> float:
        if not self.hits or self.samples < 2:
            return math.nan
        return max(0.0, self.samples / self.effective_samples - 1) / (self.samples - 1)


class KnownSurvival(NamedTuple):
    """P(survival), where it needs no sampling."""

    share: float = 1.0
    error: float = 0.0
    bias: float = 0.0
    """The estimate's relative error from the lattice of the survivors. More samples leave it."""


class SampledSurvival(NamedTuple):
    """Sums over T-cells of weight w that survive with the chance s, and activate with the chance a.

    The cell's tally holds those of w s a, and its estimate is their ratio to the sum of w s.
    """

    weights: float
    squared_weights: float
    lives: float
    """Of w s."""
    squared_lives: float
    weighted_lives: float
    """Of w times w s."""
    cross: float
    """Of w s times w s a, in the tally's units."""
    bias: float = 0.0
    """The estimate's relative error from a lattice. It is a mean, and more T-cells leave it."""
    log_survival_bias: float = 0.0
    """The same for the logarithm of the survival."""

    def merge(self, other: "SampledSurvival", own: Tally, others: Tally) -> "SampledSurvival":
        """With the cell's tallies of the same T-cells."""
        _, mine, theirs = own.common_scale(others)
        part = theirs * others.total / (mine * own.total + theirs * others.total or 1.0)
        survival_biases = (
            self.lives * self.log_survival_bias + other.lives * other.log_survival_bias
        )
        return SampledSurvival(
            self.weights + other.weights,
            self.squared_weights + other.squared_weights,
            self.lives + other.lives,
            self.squared_lives + other.squared_lives,
            self.weighted_lives + other.weighted_lives,
            mine * self.cross + theirs * other.cross,
            (1 - part) * self.bias + part * other.bias,
            survival_biases / (self.lives + other.lives or 1.0),
        )

    @property
    def share(self) -> float:
        return self.lives / self.weights

    def known(self, most_deaths: float) -> KnownSurvival:
        """The share and its error. No more than `most_deaths` of all T-cells can die."""
        scatter = self.squared_lives - 2 * self.share * self.weighted_lives
        noise = math.sqrt(max(0.0, scatter + self.share**2 * self.squared_weights)) / self.weights
        bias = self.share * math.log(max(self.share, TINY)) * self.log_survival_bias
        # A sample that happens to hold few deaths also shows little scatter.
        missed = min(most_deaths, _MISSED_T_CELLS * self.squared_weights / self.weights**2)
        return KnownSurvival(self.share, math.hypot(noise, bias, missed))

    @property
    def effective_survivors(self) -> float:
        return self.lives * (self.lives / self.squared_lives) if self.squared_lives else 0.0

    def squared_relative_error(self, tally: Tally) -> float:
        """Of the ratio, by the delta method, and with the bias."""
        if not (tally.hits and self.squared_lives) or tally.samples < 2:
            return math.nan
        scatter = 1 / tally.effective_samples + 1 / self.effective_survivors
        scatter -= 2 * self.cross / (tally.total * self.lives)
        return max(0.0, scatter) * tally.samples / (tally.samples - 1) + self.bias**2
