"""A cell's checkpoint, and its layout as a row of numbers. No other module knows that layout."""

from typing import NamedTuple

import numpy as np

from tcellsweep.engine.compiled import Floats
from tcellsweep.engine.methods.composition import Composition
from tcellsweep.engine.methods.tally import Tally

# Below this, the estimated error is itself too uncertain for an interval to mean what it says.
FEWEST_EFFECTIVE_SAMPLES = 50

_FACTS = 4  # The numbers before the tally.
_HEAD = _FACTS + len(Tally._fields)


def samples_in(rows: Floats) -> Floats:
    """Of checkpoints as `Checkpoint.numbers` gives them; a row of zeros is none."""
    return rows[..., _FACTS]


class Checkpoint(NamedTuple):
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
    def from_numbers(cls, numbers: Floats) -> "Checkpoint | None":
        if not numbers[0]:
            return None
        batches, largest_batch, theta, efficiency = numbers[:_FACTS].tolist()
        tally = Tally.from_numbers(numbers[_FACTS:_HEAD])
        composition = Composition.from_numbers(numbers[_HEAD:]) if numbers.size > _HEAD else None
        return cls(int(batches), int(largest_batch), theta, efficiency, tally, composition)

    def numbers(self) -> Floats:
        head = np.array([*self[:_FACTS], *self.tally], float)
        return np.append(head, self.composition.numbers()) if self.composition else head

    def merge(self, later: "Checkpoint") -> "Checkpoint":
        composition = None
        if self.composition and later.composition:
            composition = self.composition.merge(later.composition)
        batches, tally = self.batches + later.batches, self.tally.merge(later.tally)
        return self._replace(batches=batches, tally=tally, composition=composition)

    @property
    def unreliable(self) -> bool:
        # A sample can look even only because it missed the heavy weights; the tables know of them.
        expected = self.efficiency * self.tally.samples
        return min(self.tally.effective_samples, 2 * expected) < FEWEST_EFFECTIVE_SAMPLES
