"""Standard output and standard error, which may be closed, full, or unable to encode our text."""

import os
import select
from contextlib import suppress
from typing import Any, TextIO


class Commentary:
    """A stream for remarks. What it cannot take at once is dropped, and the work goes on."""

    def __init__(self, stream: TextIO | None) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> None:
        with suppress(AttributeError, OSError, ValueError):
            if self._stream and _is_ready(self._stream):
                self._stream.write(_encodable(text, self._stream))
                self._stream.flush()

    def flush(self) -> None:
        pass

    def isatty(self) -> bool:
        with suppress(AttributeError, OSError, ValueError):
            return bool(self._stream and self._stream.isatty())
        return False


class Results:
    """A command's output. If its reader leaves, as `head` does, the command still runs to its end.

    So the exit code tells of the work. Any other failure to write is an error.
    """

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> None:
        try:
            self._stream.write(_encodable(text, self._stream))
        except BrokenPipeError:
            discard(self._stream)

    def flush(self) -> None:
        try:
            self._stream.flush()
        except OSError as error:
            discard(self._stream)
            if not isinstance(error, BrokenPipeError):
                raise


def discard(stream: TextIO) -> None:
    """Send the rest nowhere, or Python would try again as it exits, and change the exit code."""
    with open(os.devnull, "wb") as nowhere:  # noqa: PTH123
        os.dup2(nowhere.fileno(), stream.fileno())


def _is_ready(stream: TextIO) -> bool:
    """Whether a write would neither block, as into a pager, nor meet a pipe without a reader."""
    try:
        watcher = select.poll()
        watcher.register(stream.fileno(), select.POLLOUT)
    except (AttributeError, OSError, ValueError):  # Windows; or not a file, as in a notebook.
        return True
    events = sum(flags for _, flags in watcher.poll(0))
    return bool(events) and not events & (select.POLLERR | select.POLLHUP)


def _encodable(text: str, stream: TextIO) -> str:
    encoding = getattr(stream, "encoding", None) or "utf-8"
    try:
        text.encode(encoding, getattr(stream, "errors", None) or "strict")
    except UnicodeEncodeError:
        return text.replace("±", "+-").encode(encoding, "backslashreplace").decode(encoding)
    return text
