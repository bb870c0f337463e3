"""One cell: what is asked of it, when it has had enough, and its result."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from tcellsweep.engine.cells.checkpoint import Checkpoint
from tcellsweep.engine.cells.streams import Batches
from tcellsweep.engine.compiled import Floats
from tcellsweep.engine.laws.saddlepoint import NoAnswerError
from tcellsweep.engine.methods import METHODS
from tcellsweep.engine.methods.base import Answer, Formula
from tcellsweep.engine.model.parameters import Point
from tcellsweep.engine.model.system import build_system


class Request(NamedTuple):
    """What is asked of every cell: `limit` samples, or fewer once `rel_error` is reached."""

    seed: int
    limit: int
    rel_error: float | None = None
    composition: bool = False

    def is_precise(self, checkpoint: Checkpoint) -> bool:
        return (
            self.rel_error is not None
            and checkpoint.tally.squared_relative_error <= self.rel_error**2
            and not checkpoint.unreliable
        )


class Result(NamedTuple):
    """A cell's status and variables, named as in the cube. Those left out are undefined."""

    status: str
    values: dict[str, float | Floats]


@dataclass(slots=True)
class Cell:
    point: Point
    checkpoint: Checkpoint | None = None
    """Whole batches only: a last one that was cut short is drawn again by a longer run."""
    result: Result | None = None

    @property
    def batches(self) -> int:
        return self.checkpoint.batches if self.checkpoint else 0

    def absorb(self, batch: Checkpoint, request: Request) -> None:
        """Take in the next batch, and finish if that is enough."""
        merged = self.checkpoint.merge(batch) if self.checkpoint else batch
        if merged.tally.samples == Batches(merged.largest_batch).start(merged.batches):
            self.checkpoint = merged
        if merged.tally.samples >= request.limit or request.is_precise(merged):
            self.result = sampled_result(merged, request)


def result_without_sampling(point: Point) -> Result | None:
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


def sampled_result(checkpoint: Checkpoint, request: Request) -> Result:
    tally = checkpoint.tally
    values: dict[str, float | Floats] = {
        "estimate": tally.estimate,
        "log10_estimate": tally.log_estimate / math.log(10),
        "squared_relative_error": tally.squared_relative_error,
        "samples": tally.samples,
        "hits": tally.hits,
        "effective_samples": tally.effective_samples,
        "theta": checkpoint.theta,
        "unreliable": checkpoint.unreliable,
    }
    if checkpoint.composition:
        values |= checkpoint.composition.summary(tally)
    fell_short = request.rel_error is not None and not request.is_precise(checkpoint)
    return Result("max_samples" if fell_short else "done", values)
