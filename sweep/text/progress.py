"""How far a sweep has got."""

import time
from collections import deque
from dataclasses import dataclass, fields
from typing import Any

from tcellsweep.text.numbers import format_duration, plural

_RATE_SECONDS = 15.0


@dataclass(frozen=True)
class Progress:
    """A sweep's state at one moment.

    Attributes
    ----------
    state : {"running", "waiting", "done", "failed", "cancelled"}
        "waiting" means that no results come, and "failed" that the sweep has ended with failed
        cells or with an error. `message` says why.
    total, done, failed : int
        The sweep's cells; `done` includes those that were already stored.
    fraction : float
        Of the cells, counting a partly sampled one in part.
    """

    name: str
    state: str
    total: int
    done: int
    failed: int = 0
    fraction: float = 0.0
    cells_per_second: float = 0.0
    samples_per_second: float = 0.0
    seconds_left: float | None = None
    workers: int = 0
    message: str = ""

    @property
    def finished(self) -> bool:
        """Whether work on the sweep has ended, for any reason."""
        return self.state in ("done", "failed", "cancelled")

    def __str__(self) -> str:
        return f"{self.name}: {describe_counts(self)}" + (
            f". {self.message}" if self.message else ""
        )


def progress_from(data: dict[str, Any]) -> Progress:
    """From `dataclasses.asdict`, passing over fields that a later release may add."""
    return Progress(
        **{field.name: data[field.name] for field in fields(Progress) if field.name in data}
    )


def describe_counts(progress: Progress) -> str:
    """The state and the numbers, in one line."""
    parts = [progress.state, f"{progress.done:,}/{progress.total:,} cells"]
    if progress.failed:
        parts.append(f"{progress.failed:,} failed")
    if progress.state == "running" and progress.workers:
        parts.append(plural(progress.workers, "worker"))
        if progress.seconds_left is not None:
            parts.append(f"{format_duration(progress.seconds_left)} left")
    return ", ".join(parts)


class Speedometer:
    """The recent rates of two growing counts."""

    def __init__(self) -> None:
        self._readings: deque[tuple[float, float, float]] = deque()

    def read(self, cells: float, samples: float) -> tuple[float, float]:
        now = time.monotonic()
        if self._readings and self._readings[0][1:] == (cells, samples):
            self._readings.clear()  # Starting up, or waiting, says nothing about the speed.
        self._readings.append((now, cells, samples))
        while now - self._readings[0][0] > _RATE_SECONDS:
            self._readings.popleft()
        then, earlier_cells, earlier_samples = self._readings[0]
        seconds = max(now - then, 1e-3)
        return max(0, cells - earlier_cells) / seconds, (samples - earlier_samples) / seconds
