"""What a method has to supply."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tcellsweep.engine.compiled import Floats
from tcellsweep.engine.laws.accuracy import NoAnswerError
from tcellsweep.engine.laws.convolution.selected import tilt_any
from tcellsweep.engine.laws.terms.saddlepoint import TiltedSystem
from tcellsweep.engine.methods.composition.sums import Frame
from tcellsweep.engine.methods.statistics.tally import Draws, KnownSurvival, SampledSurvival, Tally
from tcellsweep.engine.model.parameters import Point
from tcellsweep.engine.model.system import System

NUMBERS_AT_ONCE = 2**15  # How many numbers a sampler holds in one array.
SHAREABLE = "z_f", "g_act", "p_self", "tau_f"  # Of one encounter. All others make the model.


class Batch(NamedTuple):
    tally: Tally
    survival: SampledSurvival | None = None


class BatchSampler(ABC):
    """Draws for the systems that it was made for."""

    theta: float
    largest_batch: int
    """The samples of 0.1 to 1 s. It is part of the stream, so it is never measured."""
    efficiency: float = 1.0
    """An upper bound on the expected effective samples per sample."""
    is_revised = False
    """Whether an earlier release drew this cell with another sampler."""
    bias = 0.0
    """A relative error that more samples do not lower."""

    @abstractmethod
    def batch(
        self, rng: np.random.Generator, size: int, thresholds: Sequence[float]
    ) -> list[Batch]: ...


class Sampler(BatchSampler):
    """One whose samples are class totals, for systems that differ at most in their thresholds."""

    tilted: TiltedSystem | None = None
    """The law that `draw` draws from, if it is known."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, size: int) -> Draws: ...

    def batch(
        self, rng: np.random.Generator, size: int, thresholds: Sequence[float]
    ) -> list[Batch]:
        return list(map(Batch, self.tally(rng, size, thresholds)))

    def frame(self, system: System) -> Frame:
        tilted = sampled = self.tilted or TiltedSystem(system, self.theta)
        if not self.theta:  # An untilted sample gets the bins of a tilted one, if there is one.
            with suppress(NoAnswerError):
                tilted = tilt_any(system)
        return Frame.around(tilted, sampled)

    def blocks(self, rng: np.random.Generator, size: int) -> Iterator[Draws]:
        for start in range(0, size, NUMBERS_AT_ONCE):
            yield self.draw(rng, min(NUMBERS_AT_ONCE, size - start))

    def tally(
        self, rng: np.random.Generator, size: int, thresholds: Sequence[float]
    ) -> list[Tally]:
        tallies = [Tally() for _ in thresholds]
        for totals, log_weights in self.blocks(rng, size):
            sums = totals.sum(axis=0)
            tallies = [
                tally.merge(Tally.of_hits(sums.size, log_weights[sums >= threshold]))
                for tally, threshold in zip(tallies, thresholds, strict=True)
            ]
        return tallies


class Answer(NamedTuple):
    """A probability that was found without sampling; NaN where the formula is undefined."""

    log_probability: float
    relative_error: float
    theta: float


class Answers(NamedTuple):
    log_probability: Floats
    relative_error: Floats
    theta: Floats


def object_to_selection(system: System) -> str:
    return (
        "it knows no selection and one meeting; with a finite g_thy or more meetings, use 'is', "
        "'exact' or 'ss'"
        if system.selection
        else ""
    )


@dataclass(frozen=True, kw_only=True)
class Method:
    shared_axes: Callable[[Point], tuple[str, ...]] = lambda point: ()
    """Those of `SHAREABLE` along which a model's cells share their work, and any samples."""
    objection: Callable[[System], str] = object_to_selection
    """Why it cannot serve a system, and what to use in its place; empty if it can."""
    prepare: Callable[[System], KnownSurvival | None] = lambda system: None
    """Under selection, it raises if there will be no answer, and returns any known survival."""


@dataclass(frozen=True)
class Formula(Method):
    """A method that does not sample."""

    evaluate: Callable[[System], Answer]
    evaluate_many: Callable[[System, Floats], Answers] | None = None
    """For many thresholds. It may leave some as NaN, and gives the others `evaluate`'s bits."""
    composition: Callable[[System, Answer], dict[str, float | Floats]] = lambda system, answer: {}


@dataclass(frozen=True)
class Sampling(Method):
    sampler: Callable[[Sequence[System]], BatchSampler]
    stream_key: Callable[[Point], Point] = lambda point: point
    """The point whose random stream this one takes."""


def term_blocks(size: int, count: int) -> Iterator[tuple[slice, slice, tuple[int, int]]]:
    """Cut `size` samples of `count` terms into blocks: their samples, terms and shapes."""
    rows = max(1, NUMBERS_AT_ONCE // count)
    for first in range(0, size, rows):
        stop = min(size, first + rows)
        for done in range(0, count, NUMBERS_AT_ONCE):
            yield (
                slice(first, stop),
                slice(done, done + NUMBERS_AT_ONCE),
                (stop - first, min(NUMBERS_AT_ONCE, count - done)),
            )
