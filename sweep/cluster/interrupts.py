"""Ctrl-C that is not lost, and that breaks nothing.

Python raises KeyboardInterrupt wherever the main thread happens to be. In a finaliser or a callback
from C it only prints that and goes on; and an import or a compilation that is cut short leaves its
library broken until the interpreter ends. So there it is put off, until their caller goes on.
"""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import takewhile
from types import FrameType
from typing import Any, NoReturn

_FRAGILE = ("importlib", "_frozen_importlib", "_frozen_importlib_external", "numba", "llvmlite")
_SIGNALS = [getattr(signal, n) for n in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, n)]

_noted: list[int] = []  # Not an Event, whose lock a second signal could find taken.


@contextmanager
def safe_interrupts() -> Iterator[None]:
    """For the signals that raise KeyboardInterrupt. Also a decorator, and it may be nested."""
    watched = [n for n in _SIGNALS if signal.getsignal(n) is signal.default_int_handler]
    if not watched or threading.current_thread() is not threading.main_thread():
        yield
        return
    callers, hook, tracer = set(_stack(sys._getframe())), sys.unraisablehook, sys.gettrace()

    def interrupt(number: int, frame: FrameType | None) -> None:
        _noted.append(number)
        ours = takewhile(lambda frame: frame not in callers, _stack(frame))
        if not (fragile := [frame for frame in ours if _package(frame) in _FRAGILE]):
            raise KeyboardInterrupt
        _interrupt_later(fragile[-1].f_back)

    def on_unraisable(unraisable: Any) -> None:
        if unraisable.exc_type is not KeyboardInterrupt:
            hook(unraisable)
        elif threading.current_thread() is threading.main_thread():
            _interrupt_later(sys._getframe(1))

    try:
        sys.unraisablehook = on_unraisable
        for number in watched:
            signal.signal(number, interrupt)
        yield
        check_interrupts()
    finally:
        for number in watched:
            signal.signal(number, signal.default_int_handler)
        sys.unraisablehook = hook
        if _noted:
            _noted.clear()
            sys.settrace(tracer)


def check_interrupts() -> None:
    """Raise a Ctrl-C again that some library has caught and dropped."""
    if _noted and threading.current_thread() is threading.main_thread():
        raise KeyboardInterrupt


def _interrupt_later(frame: FrameType | None) -> None:
    """At that frame's next step, in the way of a debugger. Raising ends the tracing."""

    def interrupt(*_: object) -> NoReturn:
        raise KeyboardInterrupt

    if frame:
        frame.f_trace, frame.f_trace_opcodes = interrupt, True
        sys.settrace(lambda *_: None)


def _stack(frame: FrameType | None) -> Iterator[FrameType]:
    while frame:
        yield frame
        frame = frame.f_back


def _package(frame: FrameType) -> str:
    return str(frame.f_globals.get("__name__")).partition(".")[0]
