"""The mergeable summary of weighted samples: the estimate (15), and its squared error (38)."""

import math
from typing import NamedTuple, Self

import numpy as np

from tcellsweep.engine.compiled import Floats


class Tally(NamedTuple):
    """Sums of the hits' weights, in units of exp(log_scale) so that nothing underflows."""

    samples: int = 0
    hits: int = 0
    log_scale: float = 0.0
    total: float = 0.0
    squares: float = 0.0

    @classmethod
    def of_hits(cls, samples: int, log_weights: Floats) -> Self:
        if not log_weights.size:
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
