"""A table of self peptides, in place of the paper's two classes of equal antigens."""

import hashlib
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from tcellsweep.engine.compiled import Floats

CLASSES = ("constitutive", "variable")


class Rows:
    """Positive numbers in no order: the distinct `values`, ascending, and their `counts`."""

    def __init__(self, numbers: ArrayLike) -> None:
        numbers = np.asarray(numbers, float)
        self.values, self.counts = np.unique(numbers[numbers > 0], return_counts=True)
        self.count = int(self.counts.sum())
        self.total = float((self.values * self.counts).sum())
        self.digest = hashlib.sha256(self.expanded().astype("<f8").tobytes()).hexdigest()

    def expanded(self) -> Floats:
        return np.repeat(self.values, self.counts)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Rows) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)


class PeptideTable(tuple[Rows, ...]):
    """The copy numbers of each of the `CLASSES`."""

    @classmethod
    def of(cls, copies: Sequence[ArrayLike]) -> "PeptideTable":
        return cls(map(Rows, copies))

    @property
    def rows(self) -> int:
        return sum(rows.count for rows in self)

    @property
    def copies(self) -> float:
        """M of equation (2)."""
        return sum(rows.total for rows in self)

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(" ".join(rows.digest for rows in self).encode()).hexdigest()

    def to_dict(self) -> dict[str, list[float]]:
        return {name: rows.expanded().tolist() for name, rows in zip(CLASSES, self, strict=True)}

    def __repr__(self) -> str:
        classes = ", ".join(f"{r.count:,} {name}" for name, r in zip(CLASSES, self, strict=True))
        rows = f"{self.rows:,} row{'s' * (self.rows != 1)}"
        return f"{rows} ({classes}) with {self.copies:,.12g} copies in all, id {self.digest[:8]}"
