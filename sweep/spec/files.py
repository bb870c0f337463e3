"""Specification files, as editors on any system save them."""

import codecs
import json
import os
import re
import tomllib
from pathlib import Path
from typing import Any

from tcellsweep.spec.limits import MOST_FILE_BYTES
from tcellsweep.spec.values import SpecificationError
from tcellsweep.storage.paths import local_path

# UTF-32 first, because its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What word processors and web pages put in. No valid key or value holds any of them.
_LOOKALIKES = str.maketrans(
    "\u201c\u201d\u201e\u2018\u2019\u00a0\u202f", '"""\'\'  ', "\ufeff\u200b\x1a"
)


def read_specification(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The top-level keys of a TOML or JSON file."""
    try:
        with local_path(path).open("rb") as file:
            data = file.read(MOST_FILE_BYTES + 1)
    except OSError as error:
        raise SpecificationError(f"it cannot be read: {error.strerror}") from None
    if len(data) > MOST_FILE_BYTES:
        raise SpecificationError(
            f"it is above the limit of {MOST_FILE_BYTES // 2**20} MiB; write long axes as ranges"
        )
    text = decode_text(data).translate(_LOOKALIKES)
    is_json = text.lstrip().startswith("{") or Path(path).suffix.lower() == ".json"
    try:
        keys = json.loads(text, object_pairs_hook=_unique) if is_json else tomllib.loads(text)
    except SpecificationError:
        raise
    except (ValueError, RecursionError) as error:
        language = "JSON" if is_json else "TOML"
        raise SpecificationError(
            f"it is not valid {language}: {error}{_quote(text, error)}"
        ) from None
    if not isinstance(keys, dict):
        raise SpecificationError("it must hold an object, with keys such as z_f and g_act")
    if isinstance(labels := keys.get("models"), dict) and not all(map(str.isascii, labels)):
        _require_unicode(data)
    return keys


def _require_unicode(data: bytes) -> None:
    try:
        data.decode(_encoding(data))
    except UnicodeDecodeError:
        raise SpecificationError(
            "its models' labels cannot be read for sure; save it as UTF-8"
        ) from None


def decode_text(data: bytes) -> str:
    """In whatever encoding it came, and with plain line ends."""
    text = _decode(data).replace("\ufeff", "").rstrip("\x1a")
    return re.sub("\r+\n?", lambda ends: "\n" * (1 if "\n" in ends[0] else len(ends[0])), text)


def _encoding(data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data.count(0) > len(data) // 4:
        encoding = "utf-16-be" if data[::2].count(0) > data[1::2].count(0) else "utf-16-le"
    return encoding


def _decode(data: bytes) -> str:
    try:
        return data.decode(_encoding(data))
    except UnicodeDecodeError:
        # Keys and numbers are ASCII, so a wrong guess at the code page cannot change a result.
        return data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    keys: dict[str, Any] = {}
    for key, value in pairs:
        if key in keys:
            raise SpecificationError(f"it has the key {key!r} twice")
        keys[key] = value
    return keys


def _quote(text: str, error: Exception) -> str:
    """The line that a parser's message points to."""
    lines = text.rstrip().split("\n")
    number = int(found[1]) if (found := re.search(r"line (\d+)", str(error))) else len(lines)
    number = min(number, len(lines))
    return f"\n  line {number}: {lines[number - 1].strip()[:120]!r}"
