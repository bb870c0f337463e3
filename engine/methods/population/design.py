"""The lattice's step and the choice of T-cells, from a pilot that depends on the model alone.

A lattice of step h is wrong by about (theta h)^4, where theta is the slope of the log tail. So the
step follows from the slope that the pilot's survivors have near 1e-13.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from tcellsweep.engine.compiled import Floats
from tcellsweep.engine.laws.saddlepoint import NoAnswerError, TiltedSystem
from tcellsweep.engine.laws.tails import MOST_CELLS
from tcellsweep.engine.methods.population.repertoire import Kind, Repertoire, normalised
from tcellsweep.engine.methods.population.responses import Responses
from tcellsweep.engine.model.selection import Selection
from tcellsweep.engine.model.system import System

SLOPE_PER_STEP = 0.25
_PILOT = 48
_MOST_POINTS = 2048  # Up to the pilot's 1e-13; twice as many up to g_thy. Work goes as the square.
_MOST_TILTS = 8
_DEVIATIONS_APART = 1.4


class Design(NamedTuple):
    responses: Responses
    repertoire: Repertoire
    reach: int
    """The point beyond which no tail counts."""


@lru_cache(maxsize=4)
def design_for(selection: Selection) -> Design:
    thymus = TiltedSystem(System(selection.classes, 0.0), 0.0)
    deviation = math.sqrt(thymus.variance)
    highest = _beyond_all(selection)
    lowest = max(0.0, thymus.mean - 14 * deviation)
    finest = (highest - lowest) / (MOST_CELLS - 1024)
    finest = max(finest, (min(selection.threshold, highest) - lowest) / (2 * _MOST_POINTS))
    if finest > max(selection.threshold / 40, 1e-100) and finest > deviation / 400:
        raise NoAnswerError("single antigens are too large beside the thymic threshold")
    step = max(finest, min(deviation, selection.threshold / 4) / 8)
    for _ in range(6):
        responses = Responses(selection, step)
        tail = _pilot_tail(responses, math.ceil(highest / step))
        upper, lower = (int(np.argmax(np.append(tail, 0) < level)) for level in (1e-10, 1e-13))
        wanted = step * max(
            SLOPE_PER_STEP * (lower - upper) / math.log(1e3), lower / _MOST_POINTS, 0.2
        )
        wanted = max(finest, min(wanted, deviation / 4, selection.threshold / 32))
        if 0.9 < wanted / step < 1.25:
            break
        step = wanted
    repertoire = Repertoire(responses.kinds, _tilts(responses, tail))
    return Design(responses, repertoire, math.ceil(highest / responses.step))


def _beyond_all(selection: Selection) -> float:
    """A total that even an unselected T-cell passes with a probability below 1e-30."""
    system = System(selection.classes, 0.0)
    tilted = TiltedSystem(system, 0.0)
    largest = max(c.copies.mean * c.cap for c in system.classes.values())
    theta, best = min(12 / math.sqrt(tilted.variance), 2 / largest), system.maximum
    for _ in range(40):
        bound = (TiltedSystem(system, theta).log_mgf + 69) / theta
        if best < min(bound, system.maximum):
            break
        best, theta = min(best, bound), 1.4 * theta
        if theta * system.maximum > 1e9:
            break
    return best


def _pilot_tail(responses: Responses, reach: int) -> Floats:
    """The mean of the survivors' tails, from the origin to where it is below 1e-13."""
    plain, length = Repertoire(responses.kinds, []), 256
    needed = min(reach, math.ceil(responses.selection.threshold / responses.step) + 8)
    while True:
        counts, _ = plain.draw(np.random.default_rng(0), _PILOT)
        stop = max(needed, min(reach, responses.origin + length), responses.origin + 1)
        tails = responses.tails(counts, _PILOT, stop)
        weights = responses.survivals(tails) + 1e-100
        tail: Floats = (tails * weights[:, None]).sum(axis=0) / weights.sum()
        if tail.min() < 1e-13 or stop >= reach:
            return tail
        length = 2 * (stop - responses.origin)


def _tilts(responses: Responses, tail: Floats) -> list[list[Floats]]:
    """Ever stronger ones, each overlapping the last, for as long as their T-cells still survive."""
    kinds, threshold = responses.kinds, responses.selection.threshold / responses.step
    stop = max(responses.origin + 1, min(math.ceil(threshold) + 8, responses.origin + tail.size))
    lives = [_log_survival_with(kind, responses, tail) for kind in kinds]

    def factors(theta: float) -> list[Floats]:
        gains = (
            np.minimum(theta * np.minimum(k.atoms.rates * k.copies, threshold), 300) for k in kinds
        )
        return [
            np.log1p(k.shown * np.expm1(g) * np.exp(s))
            for k, g, s in zip(kinds, gains, lives, strict=True)
        ]

    def distance(theta: float) -> float:
        """From the model's law, in standard deviations."""
        ratios = [
            normalised(f, k.atoms.chances) for k, f in zip(kinds, factors(theta), strict=True)
        ]
        entropy = sum(
            k.number * (k.atoms.chances * np.exp(r) * r).sum()
            for k, r in zip(kinds, ratios, strict=True)
        )
        return math.sqrt(2 * max(0.0, entropy))

    def survival(tilts: list[list[Floats]]) -> float:
        counts, _ = Repertoire(kinds, tilts).draw(np.random.default_rng(0), _PILOT, len(tilts))
        return float(responses.survivals(responses.tails(counts, _PILOT, stop)).mean())

    tilts: list[list[Floats]] = []
    low, plain = 0.0, survival([])
    while len(tilts) < _MOST_TILTS:
        high, wanted = 1.5 * SLOPE_PER_STEP, _DEVIATIONS_APART * (len(tilts) + 1)
        if distance(high) < wanted:
            break
        for _ in range(12):
            middle = (low + high) / 2
            low, high = (middle, high) if distance(middle) < wanted else (low, middle)
        if survival([factors(high)]) <= 0.1 * plain:
            break
        tilts.append(factors(high))
    return tilts


def _log_survival_with(kind: Kind, responses: Responses, tail: Floats) -> Floats:
    """Roughly, by what factor one antigen at each atom lowers a T-cell's chance to survive."""
    selection, points = responses.selection, responses.origin - 0.5 + np.arange(tail.size)
    room = selection.threshold / responses.step - np.append(0, kind.atoms.rates * kind.copies)
    deaths = kind.shown * np.clip(np.interp(room, points, tail, left=1, right=0), 0, 1 - 1e-16)
    logs = selection.rounds * np.log1p(-deaths)
    return np.asarray(np.minimum(0.0, logs[1:] - logs[0]))
