"""Showing progress on standard error: a bar for people, and plain lines for a log file."""

import sys
import time
from typing import Any, Self

from tcellsweep.work.progress import Progress, describe_counts

_LOG_SECONDS = 10.0
_PATIENCE_SECONDS = 6.0  # Local workers take a moment to start, which is not worth a message.


class Meter:
    def __init__(self, *, enabled: bool = True) -> None:
        self._enabled = enabled and sys.stderr is not None
        self._is_live = self._enabled and (sys.stderr.isatty() or "ipykernel" in sys.modules)
        self._bar: Any = None
        self._started = self._logged = time.monotonic()
        self._message = ""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._close_bar()

    def say(self, line: str) -> None:
        if self._enabled:
            if self._bar is not None:
                self._bar.clear()
            print(line, file=sys.stderr, flush=True)

    def show(self, progress: Progress) -> None:
        now = time.monotonic()
        is_early = progress.state == "waiting" and now - self._started < _PATIENCE_SECONDS
        if progress.message != self._message and not is_early:
            self._message = progress.message
            if progress.message:
                self.say(progress.message)
        text = describe_counts(progress)
        if self._is_live:
            self._draw(progress, text)
        elif progress.finished or now - self._logged > _LOG_SECONDS:
            self._logged = now
            self.say(f"{progress.name}: {progress.fraction:.0%}, {text}")

    def _draw(self, progress: Progress, text: str) -> None:
        if self._bar is None:
            # Not tqdm.auto, which warns in a notebook that lacks ipywidgets.
            from tqdm import tqdm

            layout = "{percentage:3.0f}%|{bar:24}| {desc} [{elapsed}]"
            self._bar = tqdm(total=1.0, bar_format=layout, file=sys.stderr, dynamic_ncols=True)
        self._bar.n = min(1.0, max(0.0, progress.fraction))
        self._bar.set_description_str(text)
        if progress.finished:
            self._close_bar()

    def _close_bar(self) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None
