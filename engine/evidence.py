"""What batches of samples say about one cell, and where those batches come from."""

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from tcellsweep.engine.compiled import Floats
from tcellsweep.engine.composition import Composition, Frame
from tcellsweep.engine.methods import class_totals
from tcellsweep.engine.methods.base import Sampler, Sampling
from tcellsweep.engine.model import NoAnswerError, Point, System, build_system
from tcellsweep.engine.streams import Batches, Stream
from tcellsweep.engine.tally import Tally
from tcellsweep.engine.tilt import TiltedSystem, solve_tilt

# Below this, the estimated error is itself too uncertain for an interval to mean what it says.
FEWEST_EFFECTIVE_SAMPLES = 50

SAMPLES_POSITION = 4  # In `Evidence.numbers`, where the tally begins.
_HEAD = SAMPLES_POSITION + len(Tally._fields)


class Evidence(NamedTuple):
    """The merged tallies of `batches` consecutive batches, and the facts of their sampler."""

    batches: int
    largest_batch: int
    theta: float
    efficiency: float
    tally: Tally
    composition: Composition | None

    @staticmethod
    def size(composition: bool) -> int:
        return _HEAD + (Composition.size() if composition else 0)

    @classmethod
    def from_numbers(cls, numbers: Floats) -> Self:
        batches, largest_batch, theta, efficiency = numbers[:4].tolist()
        tally = Tally.from_numbers(numbers[4:_HEAD])
        composition = Composition.from_numbers(numbers[_HEAD:]) if numbers.size > _HEAD else None
        return cls(int(batches), int(largest_batch), theta, efficiency, tally, composition)

    def numbers(self) -> Floats:
        head = np.array([*self[:4], *self.tally], float)
        return np.append(head, self.composition.numbers()) if self.composition else head

    def merge(self, later: "Evidence") -> "Evidence":
        composition = None
        if self.composition and later.composition:
            composition = self.composition.merge(later.composition)
        tally = self.tally.merge(later.tally)
        return Evidence(self.batches + later.batches, *self[1:4], tally, composition)

    @property
    def unreliable(self) -> bool:
        # A sample can look even only because it missed the heavy weights; the tables know of them.
        expected = self.efficiency * self.tally.samples
        return min(self.tally.effective_samples, 2 * expected) < FEWEST_EFFECTIVE_SAMPLES


class Source:
    """Draws the batches of points that share one random stream."""

    def __init__(
        self, method: Sampling, points: Sequence[Point], seed: int, composition: bool
    ) -> None:
        systems = [build_system(point) for point in points]
        self._sampler = method.sampler(systems[0])
        self._stream = Stream(seed, method.stream_key(points[0]))
        self._thresholds = [system.threshold for system in systems]
        self._compositions = [
            _CompositionSource(system, self._sampler.theta, Stream(seed, point, "self alone"))
            if composition
            else None
            for point, system in zip(points, systems, strict=True)
        ]
        self._batches = Batches(self._sampler.largest_batch)

    def draw(self, batch: int, limit: int) -> list[Evidence]:
        """Each point's evidence from one batch of a run that ends at `limit` samples."""
        sampler, size = self._sampler, self._batches.size(batch, limit)
        tallies = sampler.tally(self._stream.generator(batch), size, self._thresholds)
        return [
            Evidence(
                1,
                sampler.largest_batch,
                sampler.theta,
                sampler.efficiency,
                tally,
                source.draw(sampler, self._stream, batch, size) if source else None,
            )
            for tally, source in zip(tallies, self._compositions, strict=True)
        ]


class _CompositionSource:
    """Draws a batch a second time, so that asking for the composition cannot move the estimate."""

    def __init__(self, system: System, theta: float, self_stream: Stream) -> None:
        self._system = system
        self._self_stream = self_stream
        tilted = sampled = TiltedSystem(system, theta)
        if not theta:  # An untilted sample gets the same bins as a tilted one, where there is one.
            with suppress(NoAnswerError):
                tilted = solve_tilt(system)
        self._frame = Frame.around(tilted, sampled)

    def draw(self, sampler: Sampler, stream: Stream, batch: int, size: int) -> Composition:
        blocks = sampler.blocks(stream.generator(batch), size)
        composition = Composition.of_draws(blocks, self._system.threshold, self._frame)
        return composition._replace(self_alone=self._self_alone(batch, size))

    def _self_alone(self, batch: int, size: int) -> Tally:
        system = self._system.without_foreign()
        if system == self._system or system.threshold == 0:
            return Tally()
        if self._self_sampler is None:
            return Tally(size)
        size = min(size, self._self_sampler.largest_batch)
        rng = self._self_stream.generator(batch)
        return self._self_sampler.tally(rng, size, [system.threshold])[0]

    @cached_property
    def _self_sampler(self) -> Sampler | None:
        """None where the threshold is at or beyond the most that self alone can reach."""
        system = self._system.without_foreign()
        with suppress(NoAnswerError):
            return None if system.impossible else class_totals.sampler(system)
        return None
