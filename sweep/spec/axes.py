"""Reading an axis: one value, a sequence of any kind, or a range."""

import math
from collections.abc import Iterable, Mapping, Sized
from itertools import islice
from typing import Any

import numpy as np

from tcellsweep.spec.limits import MOST_AXIS_VALUES
from tcellsweep.spec.values import (
    Choice,
    Number,
    SpecificationError,
    invalid,
    is_sequence,
    known_keys,
    parse_flag,
    plain,
)
from tcellsweep.storage.layout import Label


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
        given = list(islice(plain(field, given), MOST_AXIS_VALUES + 1))
    if too_long or len(given) > MOST_AXIS_VALUES:
        raise _too_long(field)
    if not given:
        raise SpecificationError(f"{field} is empty: an axis needs at least one value")
    return kind.arrange(kind.parse(field, value) for value in given)


def _expand_range(field: str, given: Mapping[Any, Any], kind: Number) -> Iterable[float]:
    keys = known_keys(given.items(), ("start", "stop", "step", "num", "log"), f"{field}'s range")
    log = parse_flag(f"{field}.log", keys.pop("log", False))
    if set(keys) not in ({"start", "stop", "step"}, {"start", "stop", "num"}):
        raise invalid(field, given, "a range needs start, stop, and either step or num")
    start, stop = (kind.parse(f"{field}.{end}", keys[end]) for end in ("start", "stop"))
    if stop == math.inf:
        raise invalid(field, given, "a range cannot end at inf; list the values")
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
