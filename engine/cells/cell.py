"""One cell: what is asked of it, when it has had enough, and its result."""

import math
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from tcellsweep.engine.cells.checkpoint import Checkpoint
from tcellsweep.engine.cells.streams import Batches
from tcellsweep.engine.compiled import Floats
from tcellsweep.engine.laws.accuracy import FEWEST_SURVIVORS, LARGEST_BIAS, NoAnswerError
from tcellsweep.engine.laws.convolution.selected import (
    check_harmless,
    log_death_bound,
    without_harmless_selection,
)
from tcellsweep.engine.methods import METHODS
from tcellsweep.engine.methods.base import Answer, Answers, Formula
from tcellsweep.engine.methods.calibration.anchor import Anchor, Reason
from tcellsweep.engine.methods.calibration.solving import anchor_of
from tcellsweep.engine.methods.statistics.tally import KnownSurvival, SampledSurvival
from tcellsweep.engine.model.parameters import Point
from tcellsweep.engine.model.system import build_system

Values = dict[str, float | Floats]

_FEWEST_TO_DIVIDE_BY = 10  # Effective survivors; with fewer a ratio means nothing.
_SEARCH = 10**5  # Samples in which so many have to turn up.


class Request(NamedTuple):
    """What is asked of every cell: `limit` samples, or fewer once `rel_error` is reached."""

    seed: int
    limit: int
    rel_error: float | None = None
    composition: bool = False

    def is_precise(self, checkpoint: Checkpoint) -> bool:
        if self.rel_error is None:
            return False
        error, _, unreliable = checkpoint.precision
        return error <= self.rel_error**2 and not unreliable

    def is_hopeless(self, checkpoint: Checkpoint) -> bool:
        """A search for precision ends without survivors or thresholds, or with mostly bias left."""
        if self.rel_error is None or self.is_precise(checkpoint):
            return False
        bias = checkpoint.precision.squared_bias
        if checkpoint.effective_survivors < _FEWEST_TO_DIVIDE_BY or math.isnan(bias):
            return checkpoint.tally.samples >= _SEARCH
        return bool(bias) and self.growth(checkpoint) <= 1

    def is_met(self, checkpoint: Checkpoint) -> bool:
        is_full = checkpoint.tally.samples >= self.limit
        return is_full or self.is_precise(checkpoint) or self.is_hopeless(checkpoint)

    def growth(self, checkpoint: Checkpoint) -> float:
        """By what factor the samples have to grow for `rel_error`, or for all that is worth it."""
        assert self.rel_error is not None
        error, bias, unreliable = checkpoint.precision
        if math.isnan(bias):
            return 2.0
        factor = max(0.0, error - bias) / max(self.rel_error**2 - bias, bias / 4)
        return max(2.0, factor) if unreliable else factor


class Result(NamedTuple):
    """A cell's status and variables, named as in the cube. Those left out are undefined."""

    status: str
    values: Values


@dataclass(slots=True)
class Cell:
    point: Point
    checkpoint: Checkpoint | None = None
    """Whole batches only: a last one that was cut short is drawn again by a longer run."""
    result: Result | None = None
    anchor: Anchor | None = None
    """Once it is solved for, it stays with the cell."""

    @property
    def batches(self) -> int:
        return self.checkpoint.batches if self.checkpoint else 0

    @property
    def plain(self) -> Point:
        """With thresholds in place of what they do."""
        return self.anchor.plain(self.point) if self.anchor else self.point

    def settle(self, composition: bool) -> None:
        """Solve for any thresholds, and finish if that needs no samples."""
        if self.point.is_calibrated and not self.anchor:
            self.anchor = anchor_of(self.point)
        if self.anchor and self.anchor.reason:
            self.result = Result("no_answer", {})
        else:
            self.result = result_without_sampling(self.plain, composition)
            if self.anchor and self.anchor.is_sampled and not self._anchor_serves(self.anchor):
                reason = Reason.G_ACT_UNRESOLVED if self.anchor.p_self else Reason.G_THY_UNRESOLVED
                self.result = Result("no_answer", {"reason": reason})

    def _anchor_serves(self, anchor: Anchor) -> bool:
        """Samples need an answer for self too; and what needs none must hold at every node."""
        if self.result is None:
            return not (anchor.p_self and result_without_sampling(self.plain.replace(z_f=0.0)))
        nodes = (anchor.plain(self.point, *node) for node in product(range(3), repeat=2))
        estimates = [(r and r.values.get("estimate")) for r in map(result_without_sampling, nodes)]
        return self.result.status != "done" or len(set(estimates)) == 1

    def absorb(self, batch: Checkpoint, request: Request) -> None:
        """Take in the next batch, and finish if that is enough."""
        merged = self.checkpoint.merge(batch) if self.checkpoint else batch
        if merged.tally.samples == Batches(merged.largest_batch).start(merged.batches):
            self.checkpoint = merged
        if request.is_met(merged):
            self.result = sampled_result(self.plain, merged, request)


def result_without_sampling(point: Point, composition: bool = False) -> Result | None:
    effective, method = without_harmless_selection(point), METHODS[point.method]
    system, values = build_system(effective), {}
    try:
        survival = method.prepare(system) if system.selection else KnownSurvival()
        values = _survival_values(survival) if survival else {}
        if survival and survival.share < FEWEST_SURVIVORS:
            raise NoAnswerError("almost no T-cell survives")
        if system.impossible:
            return _formula_result(Answer(-math.inf, math.nan, math.nan), values)
        if not system.classes:  # A known antigen has displaced all of self, and is enough.
            return _formula_result(Answer(0.0, 0.0, 0.0), values)
        if effective is not point:
            check_harmless(point)
        if not isinstance(method, Formula):
            return None
        answer = method.evaluate(system)
        return _formula_result(
            answer, values | (method.composition(system, answer) if composition else {})
        )
    except NoAnswerError:
        return Result("no_answer", values)


def formula_values(answers: Answers) -> dict[str, Floats]:
    return {
        "estimate": np.exp(answers.log_probability),
        "log10_estimate": answers.log_probability / math.log(10),
        "squared_relative_error": answers.relative_error**2,
        "theta": answers.theta,
    }


def _formula_result(answer: Answer, more: Values) -> Result:
    columns = formula_values(Answers(*np.array(answer)[:, None]))
    values: Values = {name: float(column[0]) for name, column in columns.items()}
    return Result("undefined" if math.isnan(answer.log_probability) else "done", values | more)


def sampled_result(point: Point, checkpoint: Checkpoint, request: Request) -> Result:
    tally, share, survival = checkpoint.tally, checkpoint.sampled_share, checkpoint.survival
    if isinstance(survival, SampledSurvival):
        survival = survival.known(_most_deaths(point))
    values = _survival_values(survival) | {"samples": tally.samples}
    has_too_few = checkpoint.effective_survivors < min(_FEWEST_TO_DIVIDE_BY, tally.samples / 10)
    # The lattice and the T-cells each give a measure of the bias, and each may be so large.
    if has_too_few or checkpoint.survival.bias > 2 * LARGEST_BIAS:
        return Result("no_answer", values)
    log_estimate, estimate = tally.log_estimate - math.log(share), tally.estimate / share
    if (solved := checkpoint.solution) and checkpoint.stencil:
        values |= solved.thresholds(checkpoint.stencil.anchor)
        is_lost = solved.is_rough and tally.samples >= _SEARCH
        if is_lost or not solved.squared_bias[0] <= (2 * LARGEST_BIAS) ** 2:
            return Result("no_answer", values)
        log_estimate, estimate = float(solved.logs[0]), math.exp(solved.logs[0])
    error, _, unreliable = checkpoint.precision_of(solved)
    values |= {
        "estimate": estimate,
        "log10_estimate": log_estimate / math.log(10),
        "squared_relative_error": error,
        "hits": tally.hits,
        "effective_samples": min(tally.effective_samples, checkpoint.effective_survivors),
        "theta": checkpoint.theta,
        "unreliable": unreliable,
    }
    if checkpoint.composition:
        values |= checkpoint.composition.summary(log_estimate, error)
    fell_short = request.rel_error is not None and not request.is_precise(checkpoint)
    return Result("max_samples" if fell_short else "done", values)


def _most_deaths(point: Point) -> float:
    selection = build_system(point).selection
    return math.exp(min(0.0, log_death_bound(selection))) if selection else 0.0


def _survival_values(survival: KnownSurvival) -> Values:
    return {"survival": survival.share, "survival_error": survival.error}
