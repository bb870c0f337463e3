"""A cell's checkpoint, and its layout as a row of numbers. No other module knows that layout."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tcellsweep.engine.compiled import TINY, Floats
from tcellsweep.engine.methods.calibration.anchor import Anchor
from tcellsweep.engine.methods.calibration.stencil import STENCIL_SIZE, Solution, Stencil
from tcellsweep.engine.methods.composition.sums import Composition
from tcellsweep.engine.methods.statistics.tally import KnownSurvival, SampledSurvival, Tally

# Below this, the estimated error is itself too uncertain for an interval to mean what it says.
FEWEST_EFFECTIVE_SAMPLES = 50

_FACTS = 4  # The numbers before the tally.
_HEAD = _FACTS + len(Tally._fields)
_SURVIVAL, _ANCHOR = len(SampledSurvival._fields), len(Anchor._fields)


def samples_in(rows: Floats) -> Floats:
    """Of checkpoints as `Checkpoint.write` gives them; a row of zeros is none."""
    return rows[..., _FACTS]


def are_revised(rows: Floats) -> NDArray[np.bool_]:
    return rows[..., _FACTS - 1] < 0


def mark_as_revised(row: Floats) -> None:
    """Of a finished cell that has no whole batch, and so no checkpoint to carry the mark."""
    row[_FACTS - 1] = -1.0


def anchors_in(rows: Floats) -> Floats:
    """A view. It has no columns in a cube without calibration, and zeros until they are solved."""
    start = _survival_start(rows) + _SURVIVAL
    return rows[..., start : start + _ANCHOR]


def _survival_start(rows: Floats) -> int:
    end = _HEAD + Composition.size()
    return end if rows.shape[-1] >= end else _HEAD


class Precision(NamedTuple):
    squared_error: float
    """Relative."""
    squared_bias: float
    """The part of it that no number of samples removes; NaN while there is no solution to tell."""
    unreliable: bool


class Checkpoint(NamedTuple):
    """The merged tallies of `batches` consecutive batches, and the facts of their sampler."""

    batches: int
    largest_batch: int
    theta: float
    efficiency: float
    tally: Tally
    composition: Composition | None
    survival: KnownSurvival | SampledSurvival = KnownSurvival()
    is_revised: bool = False
    """Whether its sampler has replaced an earlier one. The efficiency's sign stores it."""
    stencil: Stencil | None = None
    """Where samples move the thresholds."""

    @staticmethod
    def size(
        composition: bool, selection: bool, anchor: bool = False, stencil: bool = False
    ) -> int:
        """Each part but the composition needs room for all before it."""
        parts = (_SURVIVAL, selection), (_ANCHOR, anchor), (STENCIL_SIZE, stencil)
        ends = (sum(size for size, _ in parts[: i + 1]) for i, part in enumerate(parts) if part[1])
        return _HEAD + composition * Composition.size() + max(ends, default=0)

    @classmethod
    def from_numbers(cls, numbers: Floats) -> "Checkpoint | None":
        if not numbers[0]:
            return None
        batches, largest_batch, theta, efficiency = numbers[:_FACTS].tolist()
        tally = Tally.from_numbers(numbers[_FACTS:_HEAD])
        end = _survival_start(numbers)
        composition = Composition.from_numbers(numbers[_HEAD:end]) if end > _HEAD else None
        checkpoint = cls(
            int(batches), int(largest_batch), theta, abs(efficiency), tally, composition
        )
        checkpoint = checkpoint._replace(is_revised=efficiency < 0)
        if (anchor := Anchor.from_numbers(anchors_in(numbers))) and anchor.is_sampled:
            checkpoint = checkpoint._replace(
                stencil=Stencil(anchor, numbers[-STENCIL_SIZE:].copy())
            )
        # All zeros is no selection, as in a cube that has been grown along it.
        if not any(sums := numbers[end : end + _SURVIVAL].tolist()):
            return checkpoint
        *_, bias, share, error = sums
        known = KnownSurvival(share, error, bias)
        return checkpoint._replace(survival=SampledSurvival(*sums) if sums[0] else known)

    def write(self, row: Floats) -> None:
        """All but the anchor, which a cell has before its first batch."""
        efficiency = -max(self.efficiency, TINY) if self.is_revised else self.efficiency
        row[:_HEAD], end = [*self[: _FACTS - 1], efficiency, *self.tally], _survival_start(row)
        if self.composition:
            row[_HEAD:end] = self.composition.numbers()
        sums: tuple[float, ...] = self.survival
        if isinstance(known := self.survival, KnownSurvival):
            sums = (*[0.0] * (_SURVIVAL - len(known)), known.bias, known.share, known.error)
        row[end : end + _SURVIVAL] = sums[: row.size - end]
        if self.stencil:
            row[-STENCIL_SIZE:] = self.stencil.sums

    def merge(self, later: "Checkpoint") -> "Checkpoint":
        composition, survival = None, later.survival
        if self.composition and later.composition:
            composition = self.composition.merge(later.composition)
        if isinstance(self.survival, SampledSurvival) and isinstance(survival, SampledSurvival):
            survival = self.survival.merge(survival, self.tally, later.tally)
        batches, tally = self.batches + later.batches, self.tally.merge(later.tally)
        stencil = self.stencil.merge(later.stencil) if self.stencil and later.stencil else None
        facts = self.largest_batch, self.theta, self.efficiency
        return Checkpoint(batches, *facts, tally, composition, survival, self.is_revised, stencil)

    @property
    def solution(self) -> Solution | None:
        if self.stencil and isinstance(self.survival, SampledSurvival):
            return self.stencil.solve(self.tally.samples, self.survival)
        return None

    @property
    def sampled_share(self) -> float:
        """What the tally's estimate has to be divided by."""
        if isinstance(self.survival, SampledSurvival) and self.survival.lives:
            return self.survival.lives / self.tally.samples
        return 1.0

    @property
    def precision(self) -> Precision:
        return self.precision_of(self.solution)

    def precision_of(self, solved: Solution | None) -> Precision:
        """For a caller that has the `solution`, which is dear."""
        # A sample can look even only because it missed the heavy weights; the tables know of them.
        expected, bias = self.efficiency * self.tally.samples, self.survival.bias**2
        fewest = min(self.tally.effective_samples, 2 * expected, self.effective_survivors)
        if solved:
            error, bias = float(solved.squared_errors[0]), float(solved.squared_bias[0])
            fewest, bias = (
                (0, math.nan) if solved.is_rough else (min(fewest, solved.effective), bias)
            )
        elif isinstance(self.survival, SampledSurvival):
            error = self.survival.squared_relative_error(self.tally)
        else:
            error = self.tally.squared_relative_error + bias
        return Precision(error, bias, fewest < FEWEST_EFFECTIVE_SAMPLES)

    @property
    def effective_survivors(self) -> float:
        survival = self.survival
        return survival.effective_survivors if isinstance(survival, SampledSurvival) else math.inf
