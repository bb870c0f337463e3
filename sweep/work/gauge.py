"""A run's progress, and what it is waiting for when it makes none."""

from __future__ import annotations

import time
from typing import TYPE_CHECKING

from tcellsweep.text.progress import Progress, Speedometer
from tcellsweep.work.ledger import Ledger

if TYPE_CHECKING:
    from tcellsweep.cluster.pool import Pool

_STALLED_SECONDS = 25.0


class Gauge:
    def __init__(self, name: str, ledger: Ledger) -> None:
        self._name, self._ledger = name, ledger
        self._speed = Speedometer()
        self._complaints: list[str] = []
        self._last_result = time.monotonic()

    def note_result(self) -> None:
        self._last_result = time.monotonic()

    def read(self, cells_under_way: float = 0.0, pool: Pool | None = None) -> Progress:
        """Without a pool, for a run that has not begun or has ended."""
        ledger, total = self._ledger, self._ledger.plan.cells
        left = ledger.remaining - cells_under_way
        counts = total, total - ledger.remaining - ledger.failed, ledger.failed, 1 - left / total
        state = "running" if ledger.remaining else "failed" if ledger.failed else "done"
        if pool is None:
            return Progress(self._name, state, *counts, message=self._message())
        self._complaints, reason = pool.complaints(), ""
        patience = max(_STALLED_SECONDS, 3 * pool.task_seconds)
        if not pool.workers:
            self.note_result()  # The first worker to come gets the whole patience.
        if not pool.workers or time.monotonic() - self._last_result > patience:
            state, reason = "waiting", pool.why_waiting()
        rates = self._speed.read(total - left, ledger.samples)
        seconds_left = left / rates[0] if rates[0] and state == "running" else None
        message = self._message(reason)
        return Progress(self._name, state, *counts, *rates, seconds_left, pool.workers, message)

    def _message(self, reason: str = "") -> str:
        ledger, remark = self._ledger, self._ledger.notice
        if ledger.failed and ledger.cube.failures:
            remark = f"The last failure: {ledger.cube.failures[-1]['message']}"
        return " ".join(filter(None, [reason, *self._complaints, remark]))
