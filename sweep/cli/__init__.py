"""The command line. Commands import what they need when they run, which keeps `--help` quick."""

import signal
import sys
from argparse import Namespace
from collections.abc import Sequence
from contextlib import redirect_stdout
from importlib import import_module

from tcellsweep.cli.parser import build_parser
from tcellsweep.cluster.interrupts import safe_interrupts
from tcellsweep.text.streams import Commentary, Results, discard

DONE, INCOMPLETE, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130


def main(arguments: Sequence[str] | None = None) -> int:
    options = build_parser().parse_args(arguments)
    # Save first, as on Ctrl-C; also when the terminal closes, unless that is ignored (nohup).
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) == signal.SIG_DFL:
        signal.signal(signal.SIGHUP, signal.default_int_handler)
    try:
        return _run(options)
    finally:
        try:
            if sys.stderr:
                sys.stderr.flush()
        except OSError:
            discard(sys.stderr)


def _run(options: Namespace) -> int:
    module, function = options.handler.split(":")
    remarks = Commentary(sys.stderr)
    try:
        output = Results(sys.stdout) if sys.stdout else Commentary(None)
        with safe_interrupts(), redirect_stdout(output):  # type: ignore[type-var]
            code: int = getattr(import_module(f"tcellsweep.cli.{module}"), function)(options)
            output.flush()
    except KeyboardInterrupt:
        remarks.write(f"\nInterrupted. {options.after_interrupt}".rstrip() + "\n")
        return INTERRUPTED
    except Exception as error:
        if (failure := _exit_code(error)) is None:
            raise
        remarks.write(f"error: {error}\n")
        return failure
    return code


def _exit_code(error: Exception) -> int | None:
    """None for a bug, which deserves its traceback."""
    from tcellsweep.cluster.undocumented import MissingPartError
    from tcellsweep.service.protocol import ServiceError, UnreachableError

    wrong_path = FileNotFoundError | FileExistsError | IsADirectoryError | NotADirectoryError
    if isinstance(error, ValueError | UnreachableError | PermissionError | wrong_path):
        return BAD_INPUT
    return INCOMPLETE if isinstance(error, OSError | ServiceError | MissingPartError) else None
