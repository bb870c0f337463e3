"""Random streams, and the batches into which a point's samples are cut.

Both depend on the seed and the point alone, so a cell has the same bits wherever it is computed.
"""

import hashlib
from bisect import bisect_left
from functools import lru_cache

import numpy as np

from tcellsweep.engine.model.parameters import Point

# Raise this with any change that alters a cell's bits: cubes refuse to mix two versions.
STREAM_VERSION = 1

FIRST_BATCH = 4096  # Enough samples to judge an error by.


class Stream:
    """The generators of one point, one for each batch."""

    def __init__(self, seed: int, key: Point, purpose: str = "estimate") -> None:
        parts = [
            f"{name}={value if isinstance(value, str) else float(value).hex()}"
            for name, value in key.departures().items()
        ]
        text = " ".join([str(seed), purpose, *parts])
        self._entropy = np.frombuffer(hashlib.sha256(text.encode()).digest(), "<u4")

    def generator(self, batch: int) -> np.random.Generator:
        sequence = np.random.SeedSequence(self._entropy, spawn_key=(batch,))
        return np.random.Generator(np.random.SFC64(sequence))


class Batches:
    """Batch boundaries: each batch adds a quarter to the samples before it, up to `largest`.

    They do not depend on how many samples are wanted, so a longer run extends a shorter one.
    """

    def __init__(self, largest: int) -> None:
        self._largest = largest
        self._starts = _growing_starts(largest)

    def start(self, batch: int) -> int:
        growing = min(batch, len(self._starts) - 1)
        return self._starts[growing] + (batch - growing) * self._largest

    def size(self, batch: int, limit: int) -> int:
        """The samples in `batch`, cut short where a run of `limit` samples ends inside it."""
        return min(self.start(batch + 1), limit) - self.start(batch)

    def needed_for(self, samples: int) -> int:
        if samples <= self._starts[-1]:
            return bisect_left(self._starts, samples)
        return len(self._starts) - 1 - (self._starts[-1] - samples) // self._largest


@lru_cache(maxsize=64)
def _growing_starts(largest: int) -> list[int]:
    starts = [0]
    while (size := max(FIRST_BATCH, starts[-1] // 4)) < largest:
        starts.append(starts[-1] + size)
    return starts
