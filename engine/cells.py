"""Taking cells from nothing, or from a checkpoint, to their results."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from tcellsweep.engine.compiled import Floats
from tcellsweep.engine.evidence import Evidence, Source
from tcellsweep.engine.methods import METHODS
from tcellsweep.engine.methods.base import Answer, Formula
from tcellsweep.engine.model import NoAnswerError, Point, build_system
from tcellsweep.engine.streams import Batches


class Request(NamedTuple):
    """What is asked of every cell: `limit` samples, or fewer once `rel_error` is reached."""

    seed: int
    limit: int
    rel_error: float | None = None
    composition: bool = False

    def is_precise(self, evidence: Evidence) -> bool:
        return (
            self.rel_error is not None
            and evidence.tally.squared_relative_error <= self.rel_error**2
            and not evidence.unreliable
        )


class Result(NamedTuple):
    """A cell's status and variables, named as in the cube. Those left out are undefined."""

    status: str
    values: dict[str, float | Floats]


@dataclass(slots=True)
class Cell:
    point: Point
    checkpoint: Evidence | None = None
    """Whole batches only: a last one that was cut short is drawn again by a longer run."""
    result: Result | None = None

    @property
    def batches(self) -> int:
        return self.checkpoint.batches if self.checkpoint else 0

    def absorb(self, evidence: Evidence, request: Request) -> None:
        """Take in the next batch, and finish if that is enough."""
        merged = self.checkpoint.merge(evidence) if self.checkpoint else evidence
        if merged.tally.samples == Batches(merged.largest_batch).start(merged.batches):
            self.checkpoint = merged
        if merged.tally.samples >= request.limit or request.is_precise(merged):
            self.result = _sampled_result(merged, request)


class Group:
    """Cells that share a random stream: one cell, or all thresholds of a simple sample."""

    def __init__(self, cells: Sequence[Cell], request: Request) -> None:
        self.cells = cells
        self.request = request
        for cell in cells:
            if cell.checkpoint and cell.checkpoint.tally.samples >= request.limit:
                cell.result = _sampled_result(cell.checkpoint, request)

    @property
    def unfinished(self) -> list[Cell]:
        return [cell for cell in self.cells if cell.result is None]

    @property
    def next_batch(self) -> int:
        return min(cell.batches for cell in self.unfinished)

    def absorb(self, batch: int, evidence: dict[Point, Evidence]) -> None:
        for cell in self.unfinished:
            if cell.batches == batch:
                cell.absorb(evidence[cell.point], self.request)

    def advance(self, seconds: float = math.inf) -> float:
        """Work until finished, or for about `seconds`. Returns the seconds that a sample takes."""
        for cell in self.unfinished:
            cell.result = _result_without_sampling(cell.point)
        points = [cell.point for cell in self.unfinished]
        if not points:
            return 0.0
        try:
            source = open_source(points, self.request)
        except NoAnswerError:
            for cell in self.unfinished:
                cell.result = Result("no_answer", {})
            return 0.0
        started, samples = time.perf_counter(), 0
        while True:
            batch = self.next_batch
            evidence = source.draw(batch, self.request.limit)
            self.absorb(batch, dict(zip(points, evidence, strict=True)))
            samples += evidence[0].tally.samples
            elapsed = time.perf_counter() - started
            if not self.unfinished or elapsed > seconds:
                return elapsed / samples

    def expected_samples(self) -> int:
        """A guess, from the checkpoints, at how many samples the neediest cell will take."""
        rel_error, wanted = self.request.rel_error, 0.0
        for cell in self.unfinished:
            if rel_error is None or not cell.checkpoint or not cell.checkpoint.tally.hits:
                return self.request.limit
            tally = cell.checkpoint.tally
            growth = max(1 / tally.effective_samples - 1 / tally.samples, 0) / rel_error**2
            wanted = max(wanted, tally.samples * max(growth, 1 + cell.checkpoint.unreliable))
        return math.ceil(min(wanted, self.request.limit))


def open_source(points: Sequence[Point], request: Request) -> Source:
    method = METHODS[points[0].method]
    assert not isinstance(method, Formula)
    return Source(method, points, request.seed, request.composition)


def _result_without_sampling(point: Point) -> Result | None:
    system, method = build_system(point), METHODS[point.method]
    if system.impossible:
        return _formula_result(Answer(-math.inf, math.nan, math.nan))
    if not isinstance(method, Formula):
        return None
    try:
        return _formula_result(method.evaluate(system))
    except NoAnswerError:
        return Result("no_answer", {})


def _formula_result(answer: Answer) -> Result:
    return Result(
        "undefined" if math.isnan(answer.log_probability) else "done",
        {
            "estimate": math.exp(answer.log_probability),
            "log10_estimate": answer.log_probability / math.log(10),
            "squared_relative_error": answer.relative_error**2,
            "theta": answer.theta,
        },
    )


def _sampled_result(evidence: Evidence, request: Request) -> Result:
    tally = evidence.tally
    values: dict[str, float | Floats] = {
        "estimate": tally.estimate,
        "log10_estimate": tally.log_estimate / math.log(10),
        "squared_relative_error": tally.squared_relative_error,
        "samples": tally.samples,
        "hits": tally.hits,
        "effective_samples": tally.effective_samples,
        "theta": evidence.theta,
        "unreliable": evidence.unreliable,
    }
    if evidence.composition:
        values |= evidence.composition.summary(tally)
    fell_short = request.rel_error is not None and not request.is_precise(evidence)
    return Result("max_samples" if fell_short else "done", values)
