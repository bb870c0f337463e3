"""Drawing T-cells so that the dangerous ones are common, with the weights that undo that.

The pool and the lifelong antigens each come from a mixture of tilts. But a dangerous survivor's
lifelong total lies in a narrow window just below g_thy, which no tilt can aim at. So each T-cell
is the pick of several cheap candidates, by their `appeal` r:

    weight = (the pool's weight) * (the mean over the candidates of w r) / (the pick's r),

where w is the weight of a candidate's lifelong antigens. That is unbiased for any positive r.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tcellsweep.engine.compiled import TINY, Floats, kernel
from tcellsweep.engine.methods.population.atoms import Counts
from tcellsweep.engine.methods.population.lifelong import Block, LifelongTerms
from tcellsweep.engine.methods.population.responses import Responses, TCells
from tcellsweep.engine.methods.statistics.alias import alias_table, draw_indices, fresh_state

_UNTILTED = 0.4  # The share of a mixture that is the model's own law.
_DRAWS = 4096  # Of lifelong antigens for one T-cell, which costs about as much as its tails.
_FEWEST_CANDIDATES, _MOST_CANDIDATES = 3, 48  # More no longer lower the variance.
_COUNTED_COST = 8  # Of an atom's count, in draws of one antigen.
_NUMBERS_AT_ONCE = 2**22  # 32 MB.
_MOST_AT_ONCE = 128  # T-cells, whose tails then stay in the processor's cache.


class Appeal(NamedTuple):
    """A row for each tilt of the pool, by the lifelong total's mean from the point `first` on."""

    first: int = 0
    values: Floats = np.ones((1, 1))


class Candidates(NamedTuple):
    means: Floats
    weights: Floats
    drawn: list[Counts]
    """For each block, a row for each candidate: its antigens' atoms, or its atoms' counts."""


class Repertoire:
    def __init__(self, responses: Responses, slopes: list[float], tilts: list[Floats]) -> None:
        """Lifelong totals are tilted by the `slopes`, and the pool's parts by the log factors."""
        self._lifelong, self._pool = responses.lifelong, responses.pool
        self._numbers = responses.pool_parts
        self.appeal, self.pool_shares = Appeal(), _shares(len(tilts))
        self._slopes, self._shares = np.array([0.0, *slopes]), _shares(len(slopes))
        blocks, self._log_mgfs = self._lifelong.blocks, np.zeros(self._slopes.size)
        self._sizes = [tilted_sizes(block, responses) for block in blocks]
        self._laws: list[list[Floats]] = []
        for block, sizes in zip(blocks, self._sizes, strict=True):
            ratios = np.array([block.atoms.log_ratios(slope * sizes) for slope in self._slopes])
            self._log_mgfs += block.number * (self._slopes * sizes[0] - ratios[:, 0])
            self._laws.append(list(_reweighted(block.atoms.chances, ratios)))
        self._tables = [list(map(alias_table, laws)) for laws in self._laws]
        if self._pool:
            atoms = self._pool.atoms
            plain = np.zeros((len(self._numbers), atoms.rates.size))
            ratios = np.array([plain, *([*map(atoms.log_ratios, tilt)] for tilt in tilts)])
            self._pool_laws = [_reweighted(atoms.chances, part) for part in ratios.swapaxes(0, 1)]
            self._ratios = ratios.reshape(len(ratios), -1)
        cost = sum(block.laws.size * (_COUNTED_COST if block.is_counted else 1) for block in blocks)
        self.candidates = min(_MOST_CANDIDATES, max(_FEWEST_CANDIDATES, _DRAWS // max(cost, 1)))
        self.at_once = max(
            1, min(_MOST_AT_ONCE, _NUMBERS_AT_ONCE // (self.candidates * max(cost, 1)))
        )
        """How many T-cells to draw in one call."""

    def draw(self, rng: np.random.Generator, size: int) -> tuple[TCells, Floats]:
        """With their weights."""
        first, appeals = self.appeal
        each = self.candidates if appeals.shape[1] > 1 else 1
        order, found = self.draw_lifelong(rng, size, each)
        parts = _strata(rng, self.pool_shares, size, each)
        parts = rng.permuted(parts, axis=1)  # So that they do not go with the lifelong tilts.
        points = np.clip(np.rint(found.means[order]) - first, 0, appeals.shape[1] - 1)
        appeal = appeals[np.minimum(parts, len(appeals) - 1), points.astype(np.intp)]
        sums = np.cumsum(appeal * found.weights[order], axis=1)
        picks = np.arange(size), (sums < rng.random((size, 1)) * sums[:, -1:]).sum(axis=1)
        pools, weights = self.draw_pools(rng, parts[picks])
        terms = self._terms([drawn[order[picks]] for drawn in found.drawn], size)
        return TCells(terms, pools), weights * sums[:, -1] / each / appeal[picks]

    def draw_pools(
        self, rng: np.random.Generator, parts: NDArray[np.intp]
    ) -> tuple[Counts, Floats]:
        """One from each of those parts of the mixture, and its weight in the whole."""
        if not self._pool:
            return np.zeros((parts.size, 0), np.int64), np.ones(parts.size)
        counts = np.hstack(
            [
                rng.multinomial(n, laws[parts])
                for n, laws in zip(self._numbers, self._pool_laws, strict=True)
            ]
        )
        logs = np.log(self.pool_shares) + _log_ratios(counts, self._ratios)
        return counts, np.exp(-np.logaddexp.reduce(logs, axis=1))

    def draw_lifelong(
        self, rng: np.random.Generator, size: int, each: int
    ) -> tuple[NDArray[np.intp], Candidates]:
        """So many candidates for `size` T-cells, and a row of their numbers for each T-cell."""
        parts = _strata(rng, self._shares, size, each).ravel()
        numbers = np.bincount(parts, minlength=self._shares.size)
        means, tilted, drawn = np.zeros(parts.size), np.zeros(parts.size), []
        for i, block in enumerate(self._lifelong.blocks):
            copies = self._lifelong.copy_laws.cumulants[block.laws, 0]
            if block.is_counted:
                rows = rng.multinomial(block.number, np.repeat(self._laws[i], numbers, axis=0))
                means += (rows * (block.atoms.rates * copies)).sum(axis=1)
                tilted += (rows * self._sizes[i]).sum(axis=1)
            else:
                pairs = zip(self._tables[i], numbers * block.number, strict=True)
                atoms = [draw_indices(table, fresh_state(rng), n) for table, n in pairs]
                rows = np.concatenate(atoms).view(np.int64).reshape(parts.size, -1)
                _add_terms(means, tilted, rows, block.atoms.rates, copies, self._sizes[i])
            drawn.append(rows)
        logs = np.log(self._shares) + np.outer(tilted, self._slopes) - self._log_mgfs
        weights = np.exp(-np.logaddexp.reduce(logs, axis=1))
        order = np.argsort(np.argsort(parts, kind="stable")).reshape(size, each)
        return order, Candidates(means, weights, drawn)

    def _terms(self, drawn: list[Counts], size: int) -> LifelongTerms:
        shape, first = (size, self._lifelong.columns), 0
        terms = LifelongTerms(np.empty(shape), np.ones(shape, np.int64))
        for block, rows in zip(self._lifelong.blocks, drawn, strict=True):
            own, first = slice(first, first + block.laws.size), first + block.laws.size
            terms.rates[:, own] = block.atoms.rates if block.is_counted else block.atoms.rates[rows]
            if block.is_counted:
                terms.numbers[:, own] = rows
        return terms


def tilted_sizes(block: Block, responses: Responses) -> Floats:
    """What a tilt favours: an atom's mean term, but no more than would kill by itself."""
    threshold = responses.selection.threshold / responses.step
    return np.minimum(block.atoms.rates * block.copies, threshold)


def _shares(tilts: int) -> Floats:
    return np.append(_UNTILTED, np.full(tilts, (1 - _UNTILTED) / tilts)) if tilts else np.ones(1)


def _strata(rng: np.random.Generator, shares: Floats, size: int, each: int) -> NDArray[np.intp]:
    """Rows of parts of a mixture, in which each comes as nearly by its share as it can."""
    places = (np.arange(each) + rng.random((size, 1))) / each
    return np.searchsorted(np.cumsum(shares)[:-1], places, "right")


def _reweighted(chances: Floats, log_ratios: Floats) -> Floats:
    laws = np.exp(np.log(np.maximum(chances, TINY)) + log_ratios)
    return np.asarray(laws / laws.sum(axis=1, keepdims=True))


@kernel
def _add_terms(
    means: Floats, tilted: Floats, atoms: Counts, rates: Floats, copies: Floats, sizes: Floats
) -> None:
    for i in range(atoms.shape[0]):
        mean = size = 0.0
        for j in range(atoms.shape[1]):
            mean += rates[atoms[i, j]] * copies[j]
            size += sizes[atoms[i, j]]
        means[i], tilted[i] = means[i] + mean, tilted[i] + size


@kernel
def _log_ratios(counts: Counts, ratios: Floats) -> Floats:
    logs = np.zeros((counts.shape[0], ratios.shape[0]))
    for t_cell in range(counts.shape[0]):
        for atom in np.flatnonzero(counts[t_cell]):
            for part in range(1, ratios.shape[0]):
                logs[t_cell, part] += counts[t_cell, atom] * ratios[part, atom]
    return logs
