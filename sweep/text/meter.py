"""Showing progress on standard error: a bar for people, and plain lines for a log file."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Self

from tcellsweep.text.progress import Progress, describe_counts
from tcellsweep.text.streams import Commentary

_LOG_SECONDS = 10.0
_PATIENCE_SECONDS = 6.0  # Local workers take a moment to start, which is not worth a message.
_LONG_WAIT_SECONDS = 20.0


class Meter:
    """One that is not `enabled` still says why nothing has happened for a long time."""

    def __init__(self, *, enabled: bool = True) -> None:
        self._enabled, self._stream = enabled, Commentary(sys.stderr)
        self._is_live = enabled and (self._stream.isatty() or "ipykernel" in sys.modules)
        self._bar: Any = None
        self._moved = self._logged = time.monotonic()
        self._message = ""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._close_bar()

    def say(self, line: str) -> None:
        if self._enabled and line:
            self._print(line)

    def insist(self, line: str) -> None:
        """Say it even if not enabled, unless it has been said."""
        if line and line not in self._message:
            self._print(line)

    def show(self, progress: Progress) -> None:
        now, is_waiting = time.monotonic(), progress.state == "waiting"
        self._moved = self._moved if is_waiting else now
        if self._enabled:
            is_due = not is_waiting or now - self._moved > _PATIENCE_SECONDS
        else:
            is_due = now - self._moved > _LONG_WAIT_SECONDS
        if is_due and progress.message != self._message:
            self._message = progress.message
            if progress.message:
                self._print(progress.message)
        text = describe_counts(progress)
        if self._is_live:
            self._draw(progress, text)
        elif progress.finished or now - self._logged > _LOG_SECONDS:
            self._logged = now
            self.say(f"{progress.name}: {progress.fraction:.0%}, {text}")

    @contextmanager
    def waiting_for(self, what: str) -> Iterator[None]:
        """Around a call that blocks: name what it needs, if that takes long."""
        timer = threading.Timer(_LONG_WAIT_SECONDS, self._print, [f"Waiting for {what}."])
        timer.daemon = True
        timer.start()
        try:
            yield
        finally:
            timer.cancel()

    def _print(self, line: str) -> None:
        if self._bar is not None:
            self._bar.clear()
        self._stream.write(f"{line}\n")

    def _draw(self, progress: Progress, text: str) -> None:
        if self._bar is None:
            # Not tqdm.auto, which warns in a notebook that lacks ipywidgets.
            from tqdm import tqdm

            layout = "{percentage:3.0f}%|{bar:24}| {desc} [{elapsed}]"
            self._bar = tqdm(total=1.0, bar_format=layout, file=self._stream, dynamic_ncols=True)
        self._bar.n = min(1.0, max(0.0, progress.fraction))
        self._bar.set_description_str(text)
        if progress.finished:
            self._close_bar()

    def _close_bar(self) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None
