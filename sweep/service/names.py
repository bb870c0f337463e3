"""The names of jobs, which are also the names of files on whatever volume holds the root."""

import json
import re
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from unicodedata import normalize

from tcellsweep.spec.values import invalid
from tcellsweep.storage.paths import folded

_NAME = re.compile(r"\w([\w .,+=@()-]*[\w+)])?")
_LONGEST_NAME_BYTES = 120


def check_name(name: str) -> None:
    if not (isinstance(name, str) and _NAME.fullmatch(name)) or ".." in name:
        raise invalid(
            "name",
            name,
            "use letters, digits, spaces and _ - . , + = @ ( ), starting with a letter or a digit "
            "and not ending in a dot or a space",
        )
    if len(name.encode()) > _LONGEST_NAME_BYTES:
        raise invalid("name", name, f"it is longer than {_LONGEST_NAME_BYTES} bytes")


def refuse_namesake(name: str, cube: Path, file: Path, jobs: Collection[str]) -> None:
    """For a new job. Only the volume knows which names it tells apart, so it is asked."""
    others = [*jobs] if file.exists() else []
    if cube.exists():  # Somebody may have put it there for this job, but then under this name.
        listed = [normalize("NFC", entry.stem) for entry in cube.parent.glob("*.zarr")]
        others += [] if normalize("NFC", name) in listed else listed
    for other in others:
        if folded(other) == folded(name):
            raise invalid(
                "name",
                name,
                f"the service's volume cannot tell it from {other!r}, which is there already; "
                "use that name, or one that differs in more than case or Unicode form",
            )


def name_of(file: Path) -> str | None:
    """Of the job in a file. HFS+ lists a name decomposed, however it was given."""
    name = file.stem
    with suppress(KeyError, OSError, TypeError, ValueError):
        saved = json.loads(file.read_bytes())["progress"]["name"]
        if normalize("NFD", saved) == name and file.with_stem(saved).exists():
            name = saved
    return name if _NAME.fullmatch(name) else None
