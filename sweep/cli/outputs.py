"""Where commands write their files, and how they pass on warnings."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from tcellsweep.spec.values import invalid
from tcellsweep.storage.paths import local_path
from tcellsweep.text.streams import Commentary


def output_path(flag: str, text: str) -> Path:
    path = local_path(text)
    if not path.parent.is_dir():
        raise ValueError(f"{flag}: the folder {path.parent} does not exist")
    if path.is_dir():
        raise ValueError(f"{flag}: {path} is a folder")
    return path


def picture_path(flag: str, text: str) -> Path:
    path = output_path(flag, text)
    if path.suffix.lower() not in (".png", ".pdf", ".svg", ".eps", ".jpg", ".tiff"):
        raise invalid(flag, text, "it must end in .png, .pdf, .svg, .eps, .jpg or .tiff")
    return path


@contextmanager
def warnings_as_remarks() -> Iterator[None]:
    """Without the line of Python that they came from. Also a decorator."""
    with warnings.catch_warnings(action="always", category=UserWarning):
        remarks = Commentary(sys.stderr)
        warnings.showwarning = lambda message, *_, **__: remarks.write(f"warning: {message}\n")
        yield
