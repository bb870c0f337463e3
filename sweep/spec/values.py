"""Reading one field of a specification, in any of the forms that people write it."""

import difflib
import math
import reprlib
from collections.abc import Collection, Iterable, Mapping, Sized
from dataclasses import dataclass
from decimal import Decimal
from itertools import islice
from numbers import Integral, Real
from typing import Any

import numpy as np

from tcellsweep.spec.limits import MOST_AXIS_VALUES
from tcellsweep.storage.header import Label


class SpecificationError(ValueError):
    """A specification is not valid. The message names the field, the value and the rule."""


def invalid(field: str, value: object, rule: str) -> SpecificationError:
    shown = value.item() if isinstance(value, np.generic) else value
    return SpecificationError(f"{field} = {reprlib.repr(shown)}: {rule}")


def suggestion(word: str, known: Collection[str]) -> str:
    close = difflib.get_close_matches(word.lower(), known, n=1, cutoff=0.6)
    return f"did you mean {close[0]!r}?" if close else f"choose from {', '.join(known)}"


def known_keys(given: Iterable[tuple[Any, Any]], known: Collection[str], of: str) -> dict[str, Any]:
    """Values by their keys in `known`, whatever the keys' letter case."""
    values = {}
    for key, value in given:
        name = str(key).strip().lower().replace("-", "_")
        if name not in known and isinstance(value, Mapping) and set(value) & set(known):
            raise SpecificationError(f"{of} has no key {key!r}; put its keys at the top level")
        if name not in known:
            raise SpecificationError(f"{of} has no key {key!r}; {suggestion(name, known)}")
        if name in values:
            raise SpecificationError(f"{of} has the key {name!r} twice")
        values[name] = value
    return values


@dataclass(frozen=True)
class Number:
    lowest: float
    highest: float
    whole: bool = False

    def parse(self, field: str, given: object) -> Any:
        value = _as_number(field, given)
        if isinstance(value, float) and not math.isfinite(value):
            raise invalid(field, given, "it must be a finite number")
        if not self.whole and abs(value) < 1e300:
            # Twelve digits make 0.1 + 0.2 the label 0.3, and adding zero turns -0.0 into 0.0.
            value = float(f"{value:.12g}") + 0.0
        if value < self.lowest:
            rule = f"must be at least {self.lowest:g}" if self.lowest else "must not be negative"
            raise invalid(field, given, f"it {rule}")
        if value > self.highest:
            raise invalid(field, given, f"it is above the limit of {self.highest:g}")
        if self.whole and value != int(value):
            raise invalid(field, given, "it must be a whole number")
        return int(value) if self.whole else value

    def arrange(self, values: Iterable[Any]) -> list[Label]:
        return sorted(set(values))


@dataclass(frozen=True)
class Choice:
    names: Collection[str]

    def parse(self, field: str, given: object) -> str:
        name = str(given).strip().lower().replace("-", "_")
        if not isinstance(given, str) or name not in self.names:
            raise invalid(
                field, given, f"it is not a known {field}; {suggestion(name, self.names)}"
            )
        return name

    def arrange(self, values: Iterable[Any]) -> list[Label]:
        chosen = set(values)
        return [name for name in self.names if name in chosen]


def parse_flag(field: str, given: object) -> bool:
    text = str(given).strip().lower()
    if text not in ("true", "false"):
        raise invalid(field, given, "it must be true or false")
    return text == "true"


def is_sequence(given: object) -> bool:
    if isinstance(given, str | bytes) or getattr(given, "ndim", None) == 0:
        return False
    return isinstance(given, Iterable)


def parse_axis(field: str, given: Any, kind: Number | Choice) -> list[Label]:
    """The distinct values of an axis, in the order in which a cube holds them."""
    if not is_sequence(given):
        return [kind.parse(field, given)]
    if isinstance(given, Mapping) and isinstance(kind, Number):
        given = _expand_range(field, given, kind)
    try:
        too_long = isinstance(given, Sized) and len(given) > MOST_AXIS_VALUES
    except OverflowError:
        too_long = True
    if not too_long:
        given = np.asarray(given) if hasattr(given, "__array__") else given
        given = list(islice(given, MOST_AXIS_VALUES + 1))
    if too_long or len(given) > MOST_AXIS_VALUES:
        raise _too_long(field)
    if not given:
        raise SpecificationError(f"{field} is empty: an axis needs at least one value")
    return kind.arrange(kind.parse(field, value) for value in given)


def _as_number(field: str, given: object) -> float | int:
    if type(given) is float or type(given) is int:
        return given
    if getattr(given, "ndim", None) == 0:
        given = np.asarray(given)[()]
    if isinstance(given, Integral) and not isinstance(given, bool):
        return int(given)
    if isinstance(given, str | np.floating | Decimal):
        # Through text, so that a float32 0.04 is 0.04.
        for convert in (int, float):
            try:
                return convert(str(given))
            except ValueError:
                continue
    elif isinstance(given, Real) and not isinstance(given, bool):
        return float(given)
    rule = "it must be a single number" if is_sequence(given) else "it is not a number"
    if isinstance(given, str) and ":" in given:
        rule += "; a range is written { start = 100, stop = 1000, step = 50 }"
    raise invalid(field, given, rule)


def _expand_range(field: str, given: Mapping[Any, Any], kind: Number) -> Iterable[float]:
    keys = known_keys(given.items(), ("start", "stop", "step", "num", "log"), f"{field}'s range")
    log = parse_flag(f"{field}.log", keys.pop("log", False))
    if set(keys) not in ({"start", "stop", "step"}, {"start", "stop", "num"}):
        raise invalid(field, given, "a range needs start, stop, and either step or num")
    start, stop = (kind.parse(f"{field}.{end}", keys[end]) for end in ("start", "stop"))
    if stop < start:
        raise invalid(field, given, "the range is empty, because stop is below start")
    if "step" in keys:
        if log:
            raise invalid(field, given, "a logarithmic range takes num, not step")
        step = Number(1e-300, 1e300).parse(f"{field}.step", keys["step"])
        steps = (stop - start) / step + 1e-9
        if steps >= MOST_AXIS_VALUES:
            raise _too_long(field)
        return [start + step * i for i in range(math.floor(steps) + 1)]
    num = Number(2, MOST_AXIS_VALUES, whole=True).parse(f"{field}.num", keys["num"])
    if log and start == 0:
        raise invalid(field, given, "a logarithmic range must start above 0")
    values = (np.geomspace if log else np.linspace)(start, stop, num)
    return np.round(values) if kind.whole else values


def _too_long(field: str) -> SpecificationError:
    return SpecificationError(f"{field} has more than the limit of {MOST_AXIS_VALUES:,} values")
