"""The options of reading, and how each kind of user writes them."""

import json
import shlex
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from tcellsweep.spec.limits import MOST_PEPTIDES
from tcellsweep.spec.tables.containers import heading_of
from tcellsweep.spec.values import Choice, Number, invalid, is_sequence

Spelling = Callable[[str | None, Mapping[str, Any]], str]
"""From a path, or None for an object, and some options to what the user would type."""


class Options(NamedTuple):
    column: str | None = None
    name: str | None = None
    sheet: str | None = None
    log: int | None = None
    total: float | None = None
    repeated: str | None = None
    missing: str | None = None
    constitutive: int | None = None

    @property
    def given(self) -> dict[str, Any]:
        return {key: value for key, value in self._asdict().items() if value is not None}


_KINDS: dict[str, Number | Choice] = {
    "total": Number(1e-6, 1e18),
    "repeated": Choice(("sum", "max", "keep")),
    "missing": Choice(("drop",)),
    "constitutive": Number(0, MOST_PEPTIDES, whole=True),
}


def parse_options(given: Mapping[str, Any]) -> Options:
    return Options(**{key: _parse(key, value) for key, value in given.items() if value is not None})


def _parse(key: str, value: Any) -> Any:
    if key in _KINDS:
        value = _KINDS[key].parse(key, value)
        return int(value) if isinstance(value, float) and value.is_integer() else value
    if key == "log":
        if str(value).removesuffix(".0") not in ("2", "10"):
            raise invalid(key, value, "it must be 2 or 10, the base of the logarithms")
        return int(float(value))
    if (is_sequence(value) and not isinstance(value, tuple)) or not heading_of(value):
        raise invalid(key, value, f"it must be the name of one {key.replace('name', 'column')}")
    return heading_of(value)


def as_call(path: str | None, options: Mapping[str, Any]) -> str:
    arguments = ["source" if path is None else repr(path)]
    arguments += [f"{key}={value!r}" for key, value in options.items()]
    return f"ts.read_peptides({', '.join(arguments)})"


def as_table(path: str | None, options: Mapping[str, Any]) -> str:
    keys = {"path": path, **options}
    pairs = (f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in keys.items())
    return f"peptides = {{ {', '.join(pairs)} }}"


def as_json(path: str | None, options: Mapping[str, Any]) -> str:
    return f'"peptides": {json.dumps({"path": path, **options}, ensure_ascii=False)}'


def as_command(path: str | None, options: Mapping[str, Any]) -> str:
    file = "-" if path is None else "./" * path.startswith("-") + path
    words = ["tcellsweep", "peptides", file]
    for key, value in options.items():
        words += [f"--{key}={value}"] if str(value).startswith("-") else [f"--{key}", str(value)]
    return shlex.join(words)
