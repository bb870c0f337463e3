"""The tilts of many thresholds at once: K'(theta) = x, with each class's K' read from a table.

A class's tilted mean is smooth on the scale of one over its largest term, and does not depend on
z_f or g_act but for a factor. So a few dozen values serve a whole map.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from tcellsweep.engine.compiled import TINY, Floats, kernel
from tcellsweep.engine.laws.convolution.interpolation import OFF_A_NODE
from tcellsweep.engine.laws.convolution.selected import background_under
from tcellsweep.engine.laws.terms.moments import fixed_moments
from tcellsweep.engine.laws.terms.quadrature import Rates
from tcellsweep.engine.laws.terms.saddlepoint import tilt_class
from tcellsweep.engine.laws.terms.table_law import TiltedTable
from tcellsweep.engine.model.antigens import AntigenClass
from tcellsweep.engine.model.copies.base import is_fixed
from tcellsweep.engine.model.selection import Selection
from tcellsweep.engine.model.system import System

_POINTS = 10  # Of the interpolation.
_BEHIND = _POINTS // 2 - 1  # Of those, before the place.
_SPACING = 0.25  # In theta times the largest term.
_DEVIATIONS = 6  # Of a copy number, beyond which it adds nothing to a mean.
_BLOCK = 16  # Tilts that share a quadrature.
_MOST_NODES = 4096  # That is a theta of 1000 over the largest term.
_GROWTH = 1.3  # Of the ladder that encloses a tilt.
_TILT_ERROR, _MEAN_ERROR, _MOST_TRIES = 1e-11, 1e-13, 100  # Relative: below that of the tables.


class _Table:
    """A mean at the tilts (i - _BEHIND) * spacing, extended on demand."""

    def __init__(self, means: Callable[[Floats], Floats], largest: float) -> None:
        self._means, self.spacing, self.values = means, _SPACING / largest, np.empty(0)

    def reach(self, theta: float) -> bool:
        needed = theta / self.spacing + _POINTS + 1
        while self.values.size < needed <= _MOST_NODES:
            nodes = self.values.size - _BEHIND + np.arange(_BLOCK, dtype=np.float64)
            self.values = np.append(self.values, self._means(nodes * self.spacing))
        return needed <= _MOST_NODES


def solve_tilts(system: System, x: Floats) -> Floats:
    """NaN where the tables would be too long."""
    lifelong = system.selection.lifelong if system.selection and system.is_reweighted else {}
    parts = [_part(c) for row, c in system.classes.items() if row not in lifelong]
    if system.selection and lifelong:
        parts.append((_survivors_table(system.selection), system.self_share, system.self_share))
    rates = np.array([[factor / table.spacing, weight] for table, factor, weight in parts])
    ladder, means, theta, sizes = [], [], 0.0, list[int]()
    highest, first_rung = x.max(), _BLOCK / float(rates[:, 0].max())
    while all(table.reach(theta * factor) for table, factor, _ in parts):
        if sizes != (sizes := [table.values.size for table, _, _ in parts]):
            tables = np.zeros((len(parts), max(sizes)))
            for row, (table, _, _) in zip(tables, parts, strict=True):
                row[: table.values.size] = table.values
        ladder.append(theta)
        means.append(_mean(tables, rates, theta))
        if means[-1] >= highest:
            break
        theta = max(_GROWTH * theta, first_rung)
    return _solve(tables, rates, np.array(ladder), np.array(means), x)


def _part(antigens: AntigenClass) -> tuple[_Table, float, float]:
    """A table, and factors on its argument and its value. Fixed copies all share one table."""
    if is_fixed(antigens.copies) and not antigens.rows:
        size = antigens.scale * antigens.copies.mean
        return _class_table(antigens.one_copy), size, size * antigens.count
    return _class_table(antigens.scaled(1.0)), antigens.scale, antigens.scale


@lru_cache(maxsize=32)
def _class_table(antigens: AntigenClass) -> _Table:
    def means(thetas: Floats) -> Floats:
        if antigens.rows:
            return TiltedTable(antigens, thetas[-1]).means_at(thetas)
        if not is_fixed(antigens.copies):
            return np.array([tilt_class(antigens, theta).mean for theta in thetas])
        rule = Rates(antigens.dwell, antigens.stimulation, antigens.cap).standard_rule(thetas[-1])
        return np.array([fixed_moments(rule.rates, rule.log_masses, 1.0, t)[2] for t in thetas])

    copies = antigens.copies
    likely = copies.mean + _DEVIATIONS * math.sqrt(copies.cumulants(np.zeros(1))[2, 0])
    return _Table(means, (likely if antigens.rows else copies.largest) * antigens.cap)


@lru_cache(maxsize=8)
def _survivors_table(selection: Selection) -> _Table:
    background = background_under(selection)
    survivors = background.survivors(background.resolved)
    survivors = survivors.without_ripples() if selection.fresh else survivors
    is_alive = survivors.chances != 0
    totals, masses = survivors.totals[is_alive], (survivors.masses * survivors.chances)[is_alive]

    def means(thetas: Floats) -> Floats:
        logs = np.outer(thetas, totals) + np.log(np.maximum(np.abs(masses), TINY))
        tilted = np.sign(masses) * np.exp(logs - logs.max(axis=1, keepdims=True))
        return np.asarray((tilted * totals).sum(axis=1) / tilted.sum(axis=1))

    return _Table(means, max(survivors.step, totals[-1] - totals[0]))


@kernel
def _mean(tables: Floats, rates: Floats, theta: float) -> float:
    mean = 0.0
    for part in range(tables.shape[0]):
        cell = int(theta * rates[part, 0])
        offset = max(theta * rates[part, 0] - cell, OFF_A_NODE)
        total, shares, weight = 0.0, 0.0, 1.0
        for j in range(_POINTS):
            share = weight / (offset + (_BEHIND - j))
            total, shares = total + share * tables[part, cell + j], shares + share
            weight *= -(_POINTS - 1 - j) / (j + 1)
        mean += rates[part, 1] * total / shares
    return mean


@kernel
def _solve(tables: Floats, rates: Floats, ladder: Floats, means: Floats, x: Floats) -> Floats:
    """The Illinois method, from the rungs of the ladder that enclose each threshold."""
    thetas = np.full(x.size, math.nan)
    for i in range(x.size):
        rung = 0
        while rung < means.size and means[rung] < x[i]:
            rung += 1
        if rung in (0, means.size):
            thetas[i] = 0.0 if rung == 0 else math.nan
            continue
        old, new = ladder[rung - 1], ladder[rung]
        old_excess, new_excess = means[rung - 1] - x[i], means[rung] - x[i]
        for _ in range(_MOST_TRIES):
            if abs(new - old) < _TILT_ERROR * new or abs(new_excess) < _MEAN_ERROR * x[i]:
                break
            theta = new - new_excess * (new - old) / (new_excess - old_excess)
            excess = _mean(tables, rates, theta) - x[i]
            if excess * new_excess < 0:
                old, old_excess = new, new_excess
            else:
                old_excess /= 2
            new, new_excess = theta, excess
        thetas[i] = new
    return thetas
