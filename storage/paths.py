"""Paths and URLs, as people and their libraries write them."""

import os
import re
import unicodedata
from pathlib import Path
from urllib.parse import unquote

from tcellsweep.storage.errors import CubeError

PathLike = str | os.PathLike[str]

_FILE_URL = re.compile(r"(?i)file:(//localhost(?=/)|//|(?=/))")
_COLLAPSED_URL = re.compile(r"(s3|gs|gcs|az|abfs|https?):/(?!/)")


def resolve(path: object) -> Path | str:
    """An absolute local path, or the URL of a remote one."""
    if getattr(path, "protocol", None):  # A UPath that is a URL.
        path = str(path)
    if not isinstance(path, str | bytes | os.PathLike) or not os.fsdecode(path).strip():
        raise CubeError(f"path = {path!r}: a cube needs a path or a URL, such as 'curves.zarr'")
    text = os.fsdecode(path)
    if "://" in text and not _FILE_URL.match(text):
        return text.rstrip("/")
    if _COLLAPSED_URL.match(text) and not Path(text).exists():
        raise CubeError(
            f"path = {text!r}: pathlib has taken a slash from this URL; give it as text"
        )
    return local_path(text).resolve()


def local_path(path: PathLike) -> Path:
    """With ~ expanded, or from a file URL."""
    text = os.fsdecode(path)
    if not (prefix := _FILE_URL.match(text)):
        return Path(text).expanduser()
    literal = Path(text[prefix.end() :]).expanduser()
    decoded = Path(unquote(str(literal), errors="surrogateescape"))
    # fsspec does not encode its URLs, and release 1.0.0 did not decode them.
    return literal if literal.exists() and not decoded.exists() else decoded


def folded(name: str) -> str:
    """Equal for names that some volume takes for one, by their case or their Unicode form."""
    return unicodedata.normalize("NFKD", unicodedata.normalize("NFKD", name).upper().casefold())
