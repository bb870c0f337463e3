"""What a stimulation function has to supply."""

from collections.abc import Hashable
from typing import Protocol

from tcellsweep.engine.compiled import Floats


class Stimulation(Hashable, Protocol):
    """It rises from 0 to one peak and falls towards 0 again, or has its peak at T = inf."""

    @property
    def peak_time(self) -> float: ...

    @property
    def largest(self) -> float:
        """w at its peak."""

    @property
    def curvature(self) -> float:
        """-w'' at its peak."""

    def rate(self, times: Floats) -> Floats: ...

    def times_at(self, rates: Floats) -> Floats:
        """Solve w(T) = rate, for rates up to the largest: a row for each side of the peak."""

    def totals(self, times: Floats, copies: Floats) -> Floats:
        """The sum of Z w(T) along each row."""
