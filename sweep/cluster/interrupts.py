"""Ctrl-C that is not lost.

Python raises KeyboardInterrupt wherever the main thread happens to be. In a finaliser, or in Dask's
callback for the garbage collector, it only prints that and goes on.
"""

import signal
import threading
from types import FrameType
from typing import Self


class Interrupts:
    """Notes the signals that raise KeyboardInterrupt, so that `check` can raise it again."""

    def __init__(self) -> None:
        self._watched: list[signal.Signals] = []
        self._has_come = False

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                if signal.getsignal(number) is signal.default_int_handler:
                    self._watched.append(number)
                    signal.signal(number, self._note)
        return self

    def __exit__(self, *_: object) -> None:
        for number in self._watched:
            signal.signal(number, signal.default_int_handler)

    def check(self) -> None:
        if self._has_come:
            raise KeyboardInterrupt

    def _note(self, number: int, frame: FrameType | None) -> None:
        self._has_come = True
        raise KeyboardInterrupt
