"""Which T-cells to favour. It moves the variance alone, so rough answers do.

Tilts go on from the model's law in steps that overlap. Then a pilot tries each tilt of the pool
with every lifelong total. For a few dozen thresholds it finds the density that would be best, the
root mean square of w s a, and the appeal is the mean of those.
"""

import math
from collections.abc import Callable

import numpy as np

from tcellsweep.engine.compiled import LEAST_EXPONENT, NEARLY_ONE, TINY, Floats
from tcellsweep.engine.laws.convolution.interpolation import at_least_once
from tcellsweep.engine.laws.convolution.tails import convolve, convolve_tails
from tcellsweep.engine.methods.population.atoms import Counts
from tcellsweep.engine.methods.population.lumps import lump
from tcellsweep.engine.methods.population.pool import Pool
from tcellsweep.engine.methods.population.repertoire import Appeal, Repertoire, tilted_sizes
from tcellsweep.engine.methods.population.responses import FAR_POINT, Responses

_DEVIATIONS_APART = 1.4  # So near, neighbouring tilts overlap well.
_MOST_TILTS = 6  # That is 8.4 deviations, or a probability of 2e-17.
_STEEPEST = 0.375  # Per step: one and a half times the slope that the step was chosen for.
_POOLS = 32  # For each tilt.
_CANDIDATES = 512  # T-cells' worth, to show where the lifelong totals lie.
_LEVELS = 10 ** -np.arange(0.0, 15.0, 0.5)  # Probabilities that a user may ask for.
_PLAIN = 0.25  # The share that goes by the mixture alone, in case that the pilot has missed a part.
_DEATHS = 0.2  # A further share, for the T-cells that die.
_ROUNDING = 1e-12  # Of 1 minus a tail.
_BISECTIONS, _LARGEST_APPEAL = 16, 1e100  # Five digits of a slope; and no overflow.
_DEADLY_POINTS, _DEADLY_DEVIATIONS = 16, 6  # So far past g_thy, all totals are alike.


def aimed_repertoire(responses: Responses, tail: Floats, counts_deaths: bool) -> Repertoire:
    """`tail` is roughly the survivors', from the origin on. Solving for g_thy `counts_deaths`."""
    tilts = _pool_tilts(responses.pool, responses, tail) if responses.pool else []
    repertoire = Repertoire(responses, _lifelong_slopes(responses), tilts)
    stop = responses.origin + max(1, tail.size)
    repertoire.pool_shares, repertoire.appeal = _appeal(responses, repertoire, stop, counts_deaths)
    return repertoire


def _ladder(
    divergence: Callable[[float], float], is_enough: Callable[[float], bool]
) -> list[float]:
    """Ever steeper slopes, whose laws lie `_DEVIATIONS_APART` if they are normal."""
    slopes, low = list[float](), 0.0
    while len(slopes) < _MOST_TILTS and not is_enough(low):
        high, wanted = _STEEPEST, (_DEVIATIONS_APART * (len(slopes) + 1)) ** 2 / 2
        if divergence(high) < wanted:
            break
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            low, high = (middle, high) if divergence(middle) < wanted else (low, middle)
        slopes.append(low := high)
    return slopes


def _lifelong_slopes(responses: Responses) -> list[float]:
    blocks = [(b, tilted_sizes(b, responses)) for b in responses.lifelong.blocks]

    def divergence(slope: float) -> float:
        return sum(b.number * b.atoms.divergence(slope * sizes) for b, sizes in blocks)

    def is_deadly(slope: float) -> bool:
        mean = sum(
            b.number * (b.atoms.chances * np.exp(b.atoms.log_ratios(slope * sizes)) * sizes).sum()
            for b, sizes in blocks
        )
        return bool(mean >= responses.selection.threshold / responses.step)

    return _ladder(divergence, is_deadly)


def _pool_tilts(pool: Pool, responses: Responses, tail: Floats) -> list[Floats]:
    """An atom's factor is what one such antigen does to E s exp(slope V)."""
    rounds, threshold = responses.selection.rounds, responses.selection.threshold / responses.step
    points, room = (
        responses.origin - 0.5 + np.arange(tail.size),
        threshold - np.append(0, pool.sizes),
    )
    share = pool.shown / responses.pool_parts[0]
    deaths = share * np.clip(np.interp(room, points, tail, left=1, right=0), 0, NEARLY_ONE)
    lives = np.exp(np.minimum(0.0, rounds * (np.log1p(-deaths[1:]) - np.log1p(-deaths[0]))))

    # What the thymus never shows kills no T-cell, however large it is.
    lives = np.array([lives, np.ones(lives.size)][: len(responses.pool_parts)])

    def factors(slope: float) -> Floats:
        gains = np.minimum(slope * pool.sizes, -LEAST_EXPONENT / 2)
        return np.asarray(np.log1p(pool.share * np.expm1(gains) * lives))

    def divergence(slope: float) -> float:
        pairs = zip(responses.pool_parts, factors(slope), strict=True)
        return sum(number * pool.atoms.divergence(own) for number, own in pairs)

    slopes = _ladder(divergence, lambda _: False)
    return list(map(factors, slopes))


def _appeal(
    responses: Responses, repertoire: Repertoire, stop: int, counts_deaths: bool
) -> tuple[Floats, Appeal]:
    """Better shares for the pool's tilts, and the appeal of the lifelong totals with each."""
    rng, shares = np.random.default_rng(0), repertoire.pool_shares
    threshold = round(min(responses.selection.threshold / responses.step, FAR_POINT))
    first, masses = _lifelong_means(rng, responses, repertoire, threshold)
    parts = np.repeat(np.arange(shares.size), _POOLS if responses.pool else 1)
    pools, weights = repertoire.draw_pools(rng, parts)
    selection, top = responses.selection, stop - responses.least_lifelong
    lowest, tails = _blurred(responses, pools, top, in_thymus=False)
    thymic = _blurred(responses, pools, top, in_thymus=True)[1] if selection.unseen else tails
    tails = at_least_once(tails, selection.meetings) if selection.meetings > 1 else tails
    means = first + np.arange(masses.size)

    def reached(x: int, tails: Floats = tails) -> Floats:
        return tails[:, np.clip(x - means - lowest, 0, tails.shape[1] - 1)]

    spared = 1 - reached(threshold, thymic)
    lives = np.where(spared > _ROUNDING, spared, 0) ** responses.selection.rounds * weights[:, None]
    survivors = lives * masses * (shares / np.bincount(parts))[parts, None]
    tail = np.zeros(masses.size + tails.shape[1])
    for row, own in zip(survivors, tails, strict=True):
        if (total := row.sum()) > 0:
            beyond = np.cumsum(row[:0:-1])[::-1] / total
            tail += total * convolve_tails(beyond, own, 0, tail.size)

    def best(values: Floats) -> Floats:
        squares = (values**2).reshape(shares.size, -1, masses.size)
        density = np.sqrt(squares.mean(axis=1)) * shares[:, None]
        return np.asarray(
            np.minimum(density / max((density * masses).sum(), TINY), _LARGEST_APPEAL)
        )

    levels = np.unique([np.argmax(tail <= level * tail[0]) for level in _LEVELS])
    appeal = sum(best(lives * reached(x)) / levels.size for x in first + lowest + levels)
    appeal = _PLAIN * shares[:, None] + (1 - _PLAIN) * appeal
    if counts_deaths:
        appeal += _DEATHS * best(weights[:, None] - lives)
    by_tilt = (appeal * masses).sum(axis=1)
    return by_tilt / by_tilt.sum(), Appeal(first, appeal / by_tilt[:, None])


def _lifelong_means(
    rng: np.random.Generator, responses: Responses, repertoire: Repertoire, threshold: int
) -> tuple[int, Floats]:
    """Their law from a first point on. The last point holds all that are sure to kill."""
    size = repertoire.at_once
    drawn = [
        repertoire.draw_lifelong(rng, size, repertoire.candidates)[1][:2]
        for _ in range(math.ceil(_CANDIDATES / size))
    ]
    means, weights = np.hstack(drawn)
    deadly = threshold + _DEADLY_POINTS + _DEADLY_DEVIATIONS * math.sqrt(responses.lifelong.noise)
    points = np.rint(np.minimum(means, deadly)).astype(np.intp)
    return int(points.min()), np.bincount(points - points.min(), weights) / weights.size


def _blurred(responses: Responses, pools: Counts, top: int, in_thymus: bool) -> tuple[int, Floats]:
    """The tails of all but the lifelong total's mean, from a first point; from 1 down to 0."""
    first, upper, _, _ = responses.variable(pools, top, in_thymus)
    shift, noise = lump(0.0, responses.lifelong.noise, 0.0)
    padded = np.pad(upper[:, : top - first], ((0, 0), (noise.size, 0)), constant_values=1.0)
    tails = np.zeros((len(upper), padded.shape[1] + 1))
    for row, own in zip(tails, padded, strict=True):
        convolve(noise, own, noise.size - 1, row[:-1])
    return first + shift - 1, np.clip(tails, 0, 1)
