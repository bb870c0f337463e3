"""Drawing the batches of cells that share one random stream."""

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np

from tcellsweep.engine.cells.cell import Cell, Request
from tcellsweep.engine.cells.checkpoint import Checkpoint
from tcellsweep.engine.cells.streams import Batches, Stream
from tcellsweep.engine.laws.accuracy import NoAnswerError
from tcellsweep.engine.laws.convolution.selected import without_harmless_selection
from tcellsweep.engine.methods import METHODS
from tcellsweep.engine.methods.base import Batch, BatchSampler, Sampler, Sampling
from tcellsweep.engine.methods.calibration.sampler import StencilSampler
from tcellsweep.engine.methods.calibration.stencil import Stencil
from tcellsweep.engine.methods.composition.sums import Composition
from tcellsweep.engine.methods.importance.default import totals_sampler
from tcellsweep.engine.methods.statistics.tally import Draws, KnownSurvival, Tally
from tcellsweep.engine.model.system import System, build_system


class Source:
    def __init__(self, cells: Sequence[Cell], request: Request) -> None:
        points, (seed, _, _, composition) = (
            [without_harmless_selection(c.plain) for c in cells],
            request,
        )
        method, first = METHODS[points[0].method], points[0]
        assert isinstance(method, Sampling)
        systems = [build_system(point) for point in points]
        if anchors := [cell.anchor for cell in cells if cell.anchor and cell.anchor.is_sampled]:
            self._sampler: BatchSampler = StencilSampler([cell.point for cell in cells], anchors)
        else:
            self._sampler = method.sampler(systems)
        sampler = self._sampler
        shared = dict.fromkeys(method.shared_axes(first), 0.0)
        self._stream = Stream(seed, method.stream_key(first).replace(**shared))
        self._survival = (method.prepare(systems[0]) or KnownSurvival())._replace(bias=sampler.bias)
        self._thresholds = [system.threshold for system in systems]
        self._compositions = [
            _CompositionSource(system, sampler, Stream(seed, point, "self alone"))
            if composition and isinstance(sampler, Sampler)
            else None
            for point, system in zip(points, systems, strict=True)
        ]
        # Self alone is sampled by `is`, whatever the method.
        self._is_revised = [
            sampler.is_revised or bool(c and c.is_revised) for c in self._compositions
        ]
        self._batches = Batches(sampler.largest_batch)

    def continues(self, place: int, checkpoint: Checkpoint) -> bool:
        """Whether its batches for that cell can follow those. Two samplers' never merge."""
        own = self._is_revised[place], self._sampler.largest_batch
        return own == (checkpoint.is_revised, checkpoint.largest_batch)

    def draw(self, batch: int, limit: int) -> list[Checkpoint]:
        """What one batch adds to each point, in a run that ends at `limit` samples."""
        sampler, size = self._sampler, self._batches.size(batch, limit)
        rng = self._stream.generator(batch)
        drawn: Sequence[tuple[Batch, Stencil | None]] = (
            sampler.stencils(rng, size)
            if isinstance(sampler, StencilSampler)
            else [(found, None) for found in sampler.batch(rng, size, self._thresholds)]
        )
        return [
            Checkpoint(
                1,
                sampler.largest_batch,
                sampler.theta,
                sampler.efficiency,
                tally,
                source.draw(self._stream, batch, size) if source else None,
                survival or self._survival,
                is_revised,
                stencil,
            )
            for ((tally, survival), stencil), source, is_revised in zip(
                drawn, self._compositions, self._is_revised, strict=True
            )
        ]


class _CompositionSource:
    """Draws a batch a second time, so that asking for the composition cannot move the estimate."""

    def __init__(self, system: System, sampler: Sampler, self_stream: Stream) -> None:
        self._system, self._sampler, self._self_stream = system, sampler, self_stream
        self._frame = sampler.frame(system)
        self._has_foreign_share = system.without_foreign() != system and system.x > 0

    @property
    def is_revised(self) -> bool:
        return bool(
            self._has_foreign_share and self._self_sampler and self._self_sampler.is_revised
        )

    def draw(self, stream: Stream, batch: int, size: int) -> Composition:
        known = np.array([[0], [0], [self._system.known]])
        drawn = self._sampler.blocks(stream.generator(batch), size)
        blocks = (Draws(totals + known, log_weights) for totals, log_weights in drawn)
        composition = Composition.of_draws(blocks, self._system.x, self._frame)
        return composition._replace(self_alone=self._self_alone(batch, size))

    def _self_alone(self, batch: int, size: int) -> Tally:
        system = self._system.without_foreign()
        if not self._has_foreign_share:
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
            return None if system.impossible else totals_sampler(system)
        return None
