"""What an activation is made of: the law of the class totals, given the event.

The weight exp(-theta G) varies over the event, so the conditional law needs it. The paper leaves
it out; what it prints (section 5.2) is kept here under the name `unweighted`.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple, Self

import numpy as np

from tcellsweep.engine.compiled import Floats
from tcellsweep.engine.laws.terms.saddlepoint import TiltedSystem
from tcellsweep.engine.methods.statistics.tally import Draws, Tally

BINS = 48  # A part of the cube's format.
JOINT_BINS = BINS // 2
PAIRS = ((0, 1), (0, 2), (1, 2))

_MOMENTS = 6
_SUMS = _MOMENTS + 3 * BINS + len(PAIRS) * JOINT_BINS**2
_UNSHOWN, _OVERSHOOT = 1e-4, 12  # Probability in the end bins; factors of e in the weight.


class Frame(NamedTuple):
    """For each class: a centre for its moments, and the ends of its two kinds of histogram.

    They are fixed before any sample is drawn, so that sums can be added up.
    """

    centre: Floats
    lowest: Floats
    highest: Floats
    highest_unweighted: Floats
    variance: Floats
    """The true one of the law that is sampled."""

    @classmethod
    def around(cls, tilted: TiltedSystem, sampled: TiltedSystem) -> Self:
        centre, low, high, variance = np.zeros((4, 3))
        for row, antigens in tilted.classes.items():
            centre[row], (low[row], high[row]) = antigens.mean, antigens.total_range(_UNSHOWN)
            variance[row] = sampled.classes[row].variance
        if (system := tilted.system).selection and system.is_reweighted:
            rows = list(system.selection.lifelong)
            high[rows] = np.minimum(high[rows], system.self_share * system.selection.threshold)
        # A hit must make up what the other classes lack, and one far past x has no weight.
        x, overshoot = (
            tilted.system.threshold,
            _OVERSHOOT / tilted.theta if tilted.theta else math.inf,
        )
        lowest = np.maximum(low, x - (high.sum() - high))
        highest = np.minimum(high, x + overshoot - (low.sum() - low))
        # An absent class gets the range from 0 to 1.
        highest, high = (np.where(end > lowest, end, lowest + 1) for end in (highest, high))
        known = np.array([0, 0, system.known])
        return cls(centre + known, lowest + known, highest + known, high + known, variance)


class Composition(NamedTuple):
    """Mergeable sums over the hits. Weights are in the units of `tally`."""

    tally: Tally
    self_alone: Tally
    """P(C + V >= x), sampled under its own tilt."""
    self_hits: float
    frame: Frame
    by_weight: Floats
    by_squared_weight: Floats
    by_count: Floats
    of_all: Floats
    """Moments of all samples, hit or not."""

    @staticmethod
    def size() -> int:
        return 2 * len(Tally._fields) + 1 + 3 * len(Frame._fields) + 2 * (_SUMS + _MOMENTS)

    @classmethod
    def of_draws(cls, blocks: Iterable[Draws], threshold: float, frame: Frame) -> "Composition":
        sums = np.zeros(_SUMS)
        merged = Composition(
            Tally(), Tally(), 0, frame, sums, sums[:_MOMENTS], sums, sums[:_MOMENTS]
        )
        for totals, log_weights in blocks:
            hit = (totals.sum(axis=0) >= threshold) & (log_weights > -math.inf)
            deviations = totals - frame.centre[:, None]
            all_moments = np.concatenate([deviations, deviations**2])
            totals, moments = totals[:, hit], all_moments[:, hit]
            tally = Tally.of_hits(hit.size, log_weights[hit])
            weights = np.exp(log_weights[hit] - tally.log_scale)
            block = cls(
                tally,
                Tally(),
                int((totals[0] + totals[1] >= threshold).sum()),
                frame,
                _sums(moments, _bins(totals, frame.lowest, frame.highest), weights),
                (moments * weights**2).sum(axis=1),
                _sums(
                    moments,
                    _bins(totals, frame.lowest, frame.highest_unweighted),
                    np.ones(weights.size),
                ),
                all_moments.sum(axis=1),
            )
            merged = merged.merge(block)
        return merged

    @classmethod
    def from_numbers(cls, numbers: Floats) -> Self:
        tally, self_alone, self_hits, frame, *sums = np.split(
            numbers, np.cumsum([5, 5, 1, 3 * len(Frame._fields), _SUMS, _MOMENTS, _SUMS])
        )
        tallies = Tally.from_numbers(tally), Tally.from_numbers(self_alone)
        return cls(*tallies, float(self_hits[0]), Frame(*frame.reshape(-1, 3)), *sums)

    def numbers(self) -> Floats:
        return np.concatenate([np.ravel(np.asarray(part, float)) for part in self])

    def merge(self, other: "Composition") -> "Composition":
        _, mine, theirs = self.tally.common_scale(other.tally)
        return Composition(
            self.tally.merge(other.tally),
            self.self_alone.merge(other.self_alone),
            self.self_hits + other.self_hits,
            self.frame,
            mine * self.by_weight + theirs * other.by_weight,
            mine**2 * self.by_squared_weight + theirs**2 * other.by_squared_weight,
            self.by_count + other.by_count,
            self.of_all + other.of_all,
        )

    def summary(self, log_estimate: float, squared_error: float) -> dict[str, float | Floats]:
        """The cube's variables, given the cell's own estimate of P(G >= x) and its error."""
        centre, lowest, highest, highest_unweighted, _ = self.frame
        values: dict[str, float | Floats] = {
            "bin_edges": np.linspace(lowest, highest, BINS + 1, axis=1),
            "unweighted_bin_edges": np.linspace(lowest, highest_unweighted, BINS + 1, axis=1),
        }
        if not (self.tally.hits and log_estimate > -math.inf):
            return values
        shift, std, histogram, joint = _law(self.by_weight / self.tally.total)
        values |= {
            "conditional_mean": centre + shift,
            "conditional_mean_error": self._mean_error(shift),
            "conditional_std": std,
            "histogram": histogram,
            "joint_histogram": joint,
        }
        shift, std, histogram, joint = _law(self.by_count / self.tally.hits)
        values |= {
            "unweighted_mean": centre + shift,
            "unweighted_std": std,
            "unweighted_histogram": histogram,
            "unweighted_joint_histogram": joint,
            "unweighted_self_sufficient": self.self_hits / self.tally.hits,
        }
        # No samples of self alone means that there is no foreign antigen, or no threshold.
        log_ratio, error = 0.0, 0.0
        if self.self_alone.samples:
            log_ratio = min(0.0, self.self_alone.log_estimate - log_estimate)
            error = self.self_alone.squared_relative_error + squared_error
        return values | {
            "self_sufficient": math.exp(log_ratio),
            "log10_self_sufficient": log_ratio / math.log(10),
            "self_sufficient_squared_relative_error": error,
        }

    def _mean_error(self, shift: Floats) -> Floats:
        first, second = self.by_squared_weight.reshape(2, 3)
        scatter = second - 2 * shift * first + shift**2 * self.tally.squares
        # A heavy-tailed class can owe most of its variance to jumps that this sample never made.
        mean, mean_square = self.of_all.reshape(2, 3) / self.tally.samples
        unseen = self.frame.variance - (mean_square - mean**2)
        scatter += np.where(unseen > self.frame.variance / 2, unseen * self.tally.squares, 0)
        error: Floats = np.sqrt(np.maximum(scatter, 0)) / self.tally.total
        return error


def _bins(totals: Floats, lowest: Floats, highest: Floats) -> list[np.ndarray]:
    """Each hit's bin in every histogram. The end bins take what lies outside."""
    positions = (totals - lowest[:, None]) / (highest - lowest)[:, None]
    bins = np.clip(positions * BINS, 0, BINS - 1).astype(np.intp)
    return [*bins, *(bins[a] // 2 * JOINT_BINS + bins[b] // 2 for a, b in PAIRS)]


def _sums(moments: Floats, bins: list[np.ndarray], weights: Floats) -> Floats:
    lengths = [BINS] * 3 + [JOINT_BINS**2] * len(PAIRS)
    histograms = [np.bincount(b, weights, n) for b, n in zip(bins, lengths, strict=True)]
    return np.concatenate([(moments * weights).sum(axis=1), *histograms])


def _law(means: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    first, second, histogram, joint = np.split(means, [3, _MOMENTS, _MOMENTS + 3 * BINS])
    std = np.sqrt(np.maximum(second - first**2, 0))
    return first, std, histogram.reshape(3, BINS), joint.reshape(-1, JOINT_BINS, JOINT_BINS)
