"""Sums over T-cells at three values of each threshold, and the cell that follows from them.

Take w s, w s a and self's w s a0 at each node. For each g_thy, a parabola through log P(self) gives
the g_act, and another the cell's log P there. A third, through the log hazard log(-log S), gives
the g_thy, at which the rows are interpolated. All is solved on the same T-cells, so most of the
thresholds' error cancels in the cell. The delta method gives the rest, from the sums' products.
"""

import math
from typing import NamedTuple

import numpy as np

from tcellsweep.engine.compiled import TINY, Floats
from tcellsweep.engine.laws.accuracy import LARGEST_BIAS, UNSEEN_ERROR
from tcellsweep.engine.methods.calibration.anchor import Anchor, Reason
from tcellsweep.engine.methods.statistics.tally import SampledSurvival

FACTORS = 10  # Of the products: w, and for each g_thy w s, w s a and w s a0 at the middle g_act.
_PAIRS = np.triu_indices(FACTORS)
_WEIGHT, _LIVES, _OWN, _ALONE = np.split(np.eye(FACTORS), [1, 4, 7])
_SPLITS = np.cumsum([1, 3, 9, 9, 1])
STENCIL_SIZE = int(_SPLITS[-1]) + _PAIRS[0].size
# A parabola's error over its distance from a line. A step changes log P by about as much.
_CUBIC_SHARE = 0.25


class Solution(NamedTuple):
    """Each array holds the cell's probability, g_act and g_thy."""

    logs: Floats
    squared_noise: Floats
    squared_bias: Floats
    effective: float
    """The fewest T-cells that a threshold rests on."""
    is_rough: bool
    """Whether it is only a guess, since the sums lie too far from a smooth curve."""

    @property
    def squared_errors(self) -> Floats:
        return self.squared_noise + self.squared_bias

    def thresholds(self, anchor: Anchor) -> dict[str, float]:
        """The variables of the cube that the samples have moved."""
        values: dict[str, float] = {}
        found, errors = np.exp(self.logs), np.sqrt(self.squared_errors)
        if anchor.thymic_step:
            if math.isnan(errors[2]):
                return {"reason": Reason.G_THY_UNRESOLVED}
            values |= {"g_thy": found[2], "g_thy_error": found[2] * errors[2]}
        if anchor.deleted:
            values |= {"survival": 1 - anchor.deleted, "survival_error": 0.0}
        if anchor.activation_step:
            if math.isnan(errors[1]):
                return values | {"reason": Reason.G_ACT_UNRESOLVED}
            values |= {"g_act": found[1], "g_act_error": found[1] * errors[1]}
        return values


class Stencil(NamedTuple):
    anchor: Anchor
    sums: Floats
    """They add up between batches."""

    @classmethod
    def of(
        cls,
        anchor: Anchor,
        *,
        weights: float,
        lives: Floats,
        own: Floats,
        alone: Floats,
        alone_bias: float,
        products: Floats,
    ) -> "Stencil":
        """`own` and `alone` have a row for each g_thy, and a column for each g_act."""
        parts = [weights], lives, own.ravel(), alone.ravel(), [alone_bias * alone[1, 1]]
        return cls(anchor, np.concatenate([*parts, products[_PAIRS]]))

    def merge(self, other: "Stencil") -> "Stencil":
        return Stencil(self.anchor, self.sums + other.sums)

    @np.errstate(all="ignore")
    def solve(self, samples: int, survival: SampledSurvival) -> Solution:
        """With NaN where the sums do not enclose a solution."""
        anchor = self.anchor
        weights, lives, own, alone, alone_bias, pairs = np.split(self.sums, _SPLITS)
        own, alone, products = own.reshape(3, 3), alone.reshape(3, 3), np.zeros((FACTORS, FACTORS))
        products[_PAIRS] = products.T[_PAIRS] = pairs
        logs = np.log(lives / weights), np.log(own / lives[:, None]), np.log(alone / lives[:, None])
        fit, straight = (_fit(anchor, *logs, bend=bend) for bend in (1.0, 0.0))
        gap = _CUBIC_SHARE * max(1.0, fit.offset) * (fit.logs - straight.logs)
        gap[0] = math.hypot(gap[0], fit.kink)
        # With few T-cells a parabola can turn back before it gets there.
        if is_rough := not gap[0] <= LARGEST_BIAS:
            fit, gap = straight, np.zeros(3)
        found, influences, by_hazard, by_self, *_ = fit
        found[0] = np.minimum(found[0], 0.0)
        influences /= np.concatenate([weights, lives, own[:, 1], alone[:, 1]])
        noise = (
            np.einsum("ij,jk,ik->i", influences, products, influences)
            * samples
            / max(1, samples - 1)
        )
        bias = (by_hazard * survival.log_survival_bias) ** 2 + gap**2
        bias += (by_self * alone_bias / alone[1, 1]) ** 2 + [survival.bias**2, 0, 0]
        counts = [alone[1, 1] ** 2 / (_ALONE[1] @ products @ _ALONE[1])] * bool(anchor.p_self)
        dead = _WEIGHT[0] - _LIVES[1]
        counts += [(weights[0] - lives[1]) ** 2 / max(dead @ products @ dead, TINY)] * bool(
            anchor.thymic_step
        )
        if anchor.p_self and np.array_equal(own, alone) and np.isfinite(found).all():
            found[0], noise[0], bias[0] = math.log(anchor.p_self), 0.0, UNSEEN_ERROR**2
        return Solution(found, np.maximum(noise, 0), bias, float(min(counts)), is_rough)


class _Fit(NamedTuple):
    logs: Floats
    """Those of a `Solution`. The next three are their slopes."""
    by_factors: Floats
    by_hazard: Floats
    by_self: Floats
    offset: float
    """How many steps it lies from the anchor."""
    kink: float
    """What a kink between the nodes could do to log P, as where that reaches 0."""


def _fit(anchor: Anchor, survivals: Floats, own: Floats, alone: Floats, bend: float) -> _Fit:
    """From the logarithms of the survival, and of the cell's and self's probabilities."""
    u = by_hazard = 0.0
    v = by_self = np.zeros(3)
    if anchor.thymic_step:
        hazards = np.log(-survivals)
        u = float(_crossing(hazards, math.log(-math.log1p(-anchor.deleted)), bend))
        by_hazard = -1 / float(_at(hazards, u, bend)[1])
    if anchor.activation_step:
        v = _crossing(alone.T, math.log(anchor.p_self), bend)
        by_self = -1 / _at(alone.T, v, bend)[1]
    chances, slopes = _at(own.T, v, bend)
    g_act = np.log(anchor.g_acts) + anchor.activation_step * v if anchor.p_self else v
    g_thy = math.log(anchor.g_thy) + anchor.thymic_step * np.arange(-1, 2)
    found, by_u = _at(np.array([chances, g_act, g_thy]).T, u, bend)
    shares = _at(np.eye(3), u, bend)[0]
    by_rows = np.array([slopes, np.full(3, anchor.activation_step), np.zeros(3)]) * by_self * shares
    influences = by_rows @ (_ALONE - _LIVES) + np.outer([1, 0, 0], shares @ (_OWN - _LIVES))
    if anchor.thymic_step:
        influences += np.outer(by_u * by_hazard, (shares / survivals) @ (_LIVES - _WEIGHT))
    kink = float(np.abs(shares) @ _kink(own.T, v) + (0 if anchor.p_self else _kink(chances, u)))
    return _Fit(
        found, influences, by_u * by_hazard, by_rows.sum(axis=1), max(abs(u), abs(v[1])), kink
    )


def _kink(values: Floats, x: float | Floats) -> Floats:
    """A smooth curve bends far less than it falls. One that has a kink bends about as much."""
    before, middle, after = values
    fall, bend = np.abs(after - before) / 2, np.abs((after + before) / 2 - middle)
    return np.asarray(bend * np.abs(x) * np.minimum(1, 2 * bend / np.maximum(fall, TINY)))


def _at(values: Floats, x: float | Floats, bend: float) -> tuple[Floats, Floats]:
    """The parabola through the values at -1, 0 and 1, and its slope; a line if `bend` is 0."""
    before, middle, after = values
    slope, curve = (after - before) / 2, bend * ((after + before) / 2 - middle)
    return middle + x * (slope + x * curve), slope + 2 * x * curve


def _crossing(values: Floats, level: float, bend: float) -> Floats:
    """Where that parabola falls through `level`."""
    before, middle, after = values
    fall, curve, excess = (
        (before - after) / 2,
        bend * ((after + before) / 2 - middle),
        middle - level,
    )
    root = np.sqrt(fall**2 - 4 * curve * excess)
    return np.where(fall > 0, 2 * excess / (fall + root), np.nan)
