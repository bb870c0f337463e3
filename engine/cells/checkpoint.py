"""A cell's checkpoint, and its layout as a row of numbers. No other module knows that layout."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tcellsweep.engine.compiled import TINY, Floats
from tcellsweep.engine.methods.composition.sums import Composition
from tcellsweep.engine.methods.statistics.tally import KnownSurvival, SampledSurvival, Tally

# Below this, the estimated error is itself too uncertain for an interval to mean what it says.
FEWEST_EFFECTIVE_SAMPLES = 50

_FACTS = 4  # The numbers before the tally.
_HEAD = _FACTS + len(Tally._fields)
_SURVIVAL = len(SampledSurvival._fields)


def samples_in(rows: Floats) -> Floats:
    """Of checkpoints as `Checkpoint.numbers` gives them; a row of zeros is none."""
    return rows[..., _FACTS]


def are_revised(rows: Floats) -> NDArray[np.bool_]:
    return rows[..., _FACTS - 1] < 0


def mark_as_revised(row: Floats) -> None:
    """Of a finished cell that has no whole batch, and so no checkpoint to carry the mark."""
    row[_FACTS - 1] = -1.0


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

    @staticmethod
    def size(composition: bool, selection: bool) -> int:
        return _HEAD + composition * Composition.size() + selection * _SURVIVAL

    @classmethod
    def from_numbers(cls, numbers: Floats) -> "Checkpoint | None":
        if not numbers[0]:
            return None
        batches, largest_batch, theta, efficiency = numbers[:_FACTS].tolist()
        tally = Tally.from_numbers(numbers[_FACTS:_HEAD])
        end = cls.size(numbers.size > _HEAD + _SURVIVAL, selection=False)
        composition = Composition.from_numbers(numbers[_HEAD:end]) if end > _HEAD else None
        checkpoint = cls(
            int(batches), int(largest_batch), theta, abs(efficiency), tally, composition
        )
        checkpoint = checkpoint._replace(is_revised=efficiency < 0)
        # All zeros is no selection, as in a cube that has been grown along it.
        if not any(sums := numbers[end:].tolist()):
            return checkpoint
        *_, bias, share, error = sums
        known = KnownSurvival(share, error, bias)
        return checkpoint._replace(survival=SampledSurvival(*sums) if sums[0] else known)

    def numbers(self, selection: bool) -> Floats:
        efficiency = -max(self.efficiency, TINY) if self.is_revised else self.efficiency
        parts = [np.array([*self[: _FACTS - 1], efficiency, *self.tally], float)]
        parts += [self.composition.numbers()] if self.composition else []
        sums: tuple[float, ...] = self.survival
        if isinstance(known := self.survival, KnownSurvival):
            sums = (*[0.0] * (_SURVIVAL - len(known)), known.bias, known.share, known.error)
        return np.concatenate([*parts, sums] if selection else parts)

    def merge(self, later: "Checkpoint") -> "Checkpoint":
        composition, survival = None, later.survival
        if self.composition and later.composition:
            composition = self.composition.merge(later.composition)
        if isinstance(self.survival, SampledSurvival) and isinstance(survival, SampledSurvival):
            survival = self.survival.merge(survival, self.tally, later.tally)
        batches, tally = self.batches + later.batches, self.tally.merge(later.tally)
        return self._replace(
            batches=batches, tally=tally, composition=composition, survival=survival
        )

    @property
    def sampled_share(self) -> float:
        """What the tally's estimate has to be divided by."""
        if isinstance(self.survival, SampledSurvival) and self.survival.lives:
            return self.survival.lives / self.tally.samples
        return 1.0

    @property
    def squared_relative_error(self) -> float:
        if isinstance(self.survival, SampledSurvival):
            return self.survival.squared_relative_error(self.tally)
        return self.tally.squared_relative_error + self.squared_bias

    @property
    def squared_bias(self) -> float:
        """The part of the squared relative error that no number of samples removes."""
        return self.survival.bias**2

    @property
    def effective_survivors(self) -> float:
        survival = self.survival
        return survival.effective_survivors if isinstance(survival, SampledSurvival) else math.inf

    @property
    def unreliable(self) -> bool:
        # A sample can look even only because it missed the heavy weights; the tables know of them.
        expected = self.efficiency * self.tally.samples
        fewest = min(self.tally.effective_samples, 2 * expected, self.effective_survivors)
        return fewest < FEWEST_EFFECTIVE_SAMPLES
