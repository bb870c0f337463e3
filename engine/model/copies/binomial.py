"""The extended model, equation (4): copy numbers are binomial, with the basic model's means."""

import math
from dataclasses import dataclass

import numpy as np

from tcellsweep.engine.compiled import Floats, kernel
from tcellsweep.engine.model.copies.base import CopyNumbers, Sizes, Variant
from tcellsweep.engine.model.copies.fixed import FixedCopies

_NEGLIGIBLE_LOG = 50.0  # Of a probability beside the largest: 2e-22.
_FEWEST_NODES = 6  # Of a Gauss rule, which is then of the twelfth order.
_MOST_NODES = 48  # Evenly spaced values are quicker from there on.
_LOG_UNLIKELY, _DEVIATIONS = 28, 10  # That is 1e-12; and a first guess at the likely values.


@dataclass(frozen=True, slots=True)
class BinomialCopies:
    trials: int
    p: float

    @property
    def mean(self) -> float:
        return self.trials * self.p

    @property
    def largest(self) -> float:
        return float(self.trials)

    @property
    def smallest_likely(self) -> float:
        # Chernoff: P(Z <= mean - d) <= exp(-d^2 / (2 mean)).
        return max(1.0, self.mean - math.sqrt(2 * _LOG_UNLIKELY * self.mean))

    def cumulants(self, tilts: Floats) -> Floats:
        return _cumulants(tilts, float(self.trials), self.p)

    def tilted_laws(self, tilts: Floats, spacing: float) -> tuple[Floats, Floats]:
        _, means, variances = self.cumulants(tilts)
        margins = _DEVIATIONS * np.sqrt(variances) + 2 * _DEVIATIONS
        first = max(0, math.floor((means - margins).min()))
        last = min(self.trials, math.ceil((means + margins).max()))
        values = np.arange(first, last + 1.0)
        # Ratios of neighbours stay accurate where log-gamma of many trials would not.
        ratios = (self.trials - values[:-1]) / values[1:] * (self.p / (1 - self.p))
        log_pmf = np.append(0.0, np.cumsum(np.log(ratios)))
        lowest, highest = (log_pmf + tilt * (values - first) for tilt in (tilts.min(), tilts.max()))
        likely = slice(
            np.argmax(lowest > lowest.max() - _NEGLIGIBLE_LOG),
            values.size - np.argmax(highest[::-1] > highest.max() - _NEGLIGIBLE_LOG),
        )
        values, log_pmf = values[likely], log_pmf[likely]
        # Two values per standard deviation give every moment to rounding (Poisson summation).
        stride = max(1, int(min(spacing, math.sqrt(variances.min()) / 2)))
        values, log_pmf = values[::stride].copy(), log_pmf[::stride]
        laws = np.multiply.outer(tilts, values - first)
        laws += log_pmf
        laws -= laws.max(axis=1, keepdims=True)
        np.exp(laws, out=laws)
        laws /= laws.sum(axis=1, keepdims=True)
        return values, laws

    def quadratures(self, sizes: Floats, spacing: float) -> tuple[Floats, Floats]:
        # With n nodes, a wave of a radian per `spacing` errs by s^2n n! / (2n)! at a deviation s.
        variance = self.mean * sizes.max() * (1 - self.p) / spacing**2
        if (nodes := math.ceil(_FEWEST_NODES + 0.7 * variance)) <= _MOST_NODES:
            return self._gauss_rules(sizes, nodes)
        laws = [self.resized(size).tilted_laws(np.zeros(1), 2 * spacing) for size in sizes]
        values, chances = np.zeros((2, sizes.size, max(own.size for own, _ in laws)))
        for row, (own, own_chances) in enumerate(laws):
            values[row, : own.size], chances[row, : own.size] = own, own_chances[0]
        return values, chances

    def _gauss_rules(self, sizes: Floats, nodes: int) -> tuple[Floats, Floats]:
        """Golub and Welsch's eigenproblem, for the recurrence of Krawtchouk's polynomials."""
        trials, p = np.rint(self.trials * sizes)[:, None], self.p
        k = np.arange(min(nodes, int(trials.max()) + 1))
        matrices = np.zeros((sizes.size, k.size, k.size))
        matrices[:, k, k] = k * (1 - 2 * p)  # Less the mean, which would cost digits.
        matrices[:, k[1:], k[:-1]] = np.sqrt(k[1:] * p * (1 - p) * np.maximum(trials - k[:-1], 0))
        offsets, vectors = np.linalg.eigh(matrices)
        return np.clip(trials * p + offsets, 0, trials), vectors[:, 0] ** 2

    def resized(self, size: float) -> "BinomialCopies":
        return BinomialCopies(round(self.trials * size), self.p)

    def draw(self, rng: np.random.Generator, shape: tuple[int, int], sizes: Sizes = 1.0) -> Floats:
        trials = np.rint(self.trials * sizes).astype(np.int64)
        return rng.binomial(trials, self.p, shape).astype(np.float64)


def _law(mean: float, p: float) -> CopyNumbers:
    trials = round(mean / p)
    if not math.isclose(trials, mean / p, rel_tol=1e-10):
        raise ValueError(f"it is {mean / p:.12g}, but must be a whole number of binomial trials")
    return FixedCopies(float(mean)) if p == 1 else BinomialCopies(trials, p)


VARIANT = Variant(_law, lambda copies, p: np.maximum(1, np.rint(copies / p)) * p)


@kernel
def _cumulants(tilts: Floats, trials: float, p: float) -> Floats:
    rows = np.empty((3, tilts.size))
    for i in range(tilts.size):
        if tilts[i] < 30.0:
            growth = math.expm1(tilts[i])
            log_mgf = math.log1p(p * growth)
            success, failure = p * (1.0 + growth), 1.0 - p
        else:
            success, failure = p, (1.0 - p) * math.exp(-tilts[i])
            log_mgf = tilts[i] + math.log(success + failure)
        share = 1.0 / (success + failure)
        rows[0, i] = trials * log_mgf
        rows[1, i] = trials * success * share
        rows[2, i] = trials * success * share * failure * share
    return rows
