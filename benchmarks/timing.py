"""Ratios that are measured in one run, with the rivals taking turns."""

import statistics
import sys
import time
from collections.abc import Callable
from functools import cache
from typing import NamedTuple, TypeVar

T = TypeVar("T")
_CACHED = type(cache(print))
_CONSTANTS = "midpoint_stencil", "_unit_rule"  # The same for every model.


class Row(NamedTuple):
    work: str
    measured: str
    target: str = ""
    met: bool | None = None
    detail: str = ""


def at_least(work: str, ratio: float, target: float, detail: str) -> Row:
    return Row(work, times(ratio), f"at least {target:,g}", ratio >= target, detail)


def at_most(work: str, ratio: float, target: float, detail: str) -> Row:
    return Row(work, times(ratio), f"at most {target:,g}", ratio <= target, detail)


def times(ratio: float) -> str:
    return f"{float(f'{ratio:.3g}'):,.10g} times"


def seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def race(rounds: int, *rivals: Callable[[], object], warm_up: bool = True) -> list[float]:
    """Each rival's median seconds. Taking turns spreads a noisy machine over all of them."""
    for rival in rivals if warm_up else ():
        rival()
    results = [[seconds(rival) for rival in rivals] for _ in range(rounds)]
    return [statistics.median(column) for column in zip(*results, strict=True)]


def afresh(work: Callable[[], T]) -> Callable[[], T]:
    """With its set-up: the tables that the engine has kept of earlier calls are dropped."""

    caches = {
        value
        for name, module in list(sys.modules.items())
        if name.startswith(("tcellsweep.engine.laws", "tcellsweep.engine.methods"))
        for value in vars(module).values()
        if isinstance(value, _CACHED) and value.__name__ not in _CONSTANTS
    }
    assert caches, "the engine must be imported first"

    def run() -> T:
        for cached in caches:
            cached.cache_clear()
        return work()

    return run
