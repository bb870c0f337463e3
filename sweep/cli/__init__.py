"""The command line. Commands import what they need when they run, which keeps `--help` quick."""

import os
import signal
import sys
from collections.abc import Sequence
from importlib import import_module

from tcellsweep.cli.parser import build_parser

DONE, INCOMPLETE, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130


def main(arguments: Sequence[str] | None = None) -> int:
    options = build_parser().parse_args(arguments)
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # Save first, as on Ctrl-C.
    module, function = options.handler.split(":")
    try:
        code: int = getattr(import_module(f"tcellsweep.cli.{module}"), function)(options)
        sys.stdout.flush()
    except BrokenPipeError:  # As under `| head`. Python would complain again when it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return DONE
    except KeyboardInterrupt:
        print(f"\nInterrupted. {options.after_interrupt}".rstrip(), file=sys.stderr)
        return INTERRUPTED
    except Exception as error:
        if (failure := _exit_code(error)) is None:
            raise
        print(f"error: {error}", file=sys.stderr)
        return failure
    return code


def _exit_code(error: Exception) -> int | None:
    """None for a bug, which deserves its traceback."""
    from tcellsweep.service.protocol import ServiceError, UnreachableError

    wrong_path = FileNotFoundError | FileExistsError | IsADirectoryError | NotADirectoryError
    if isinstance(error, ValueError | UnreachableError | PermissionError | wrong_path):
        return BAD_INPUT
    return INCOMPLETE if isinstance(error, OSError | ServiceError) else None
