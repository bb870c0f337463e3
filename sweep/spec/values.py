"""Reading one field of a specification, in any of the forms that people write it."""

import array
import difflib
import math
import reprlib
from collections.abc import Collection, Iterable, Mapping
from decimal import Decimal
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tcellsweep.engine.model.parameters import Range
from tcellsweep.storage.layout import Label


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


class Number(Range):
    def __str__(self) -> str:
        text = f"{self.lowest:g} to {self.highest:g}".replace("e+0", "e").replace("e+", "e")
        return text + ", or inf" * self.infinite

    def parse(self, field: str, given: object) -> Any:
        given = single(field, given)
        value = _as_number(field, given)
        if self.infinite and value == math.inf:
            return value
        if isinstance(value, float) and not math.isfinite(value):
            raise invalid(field, given, "it must be a finite number")
        if self.whole and abs(value - round(value)) <= min(_rounding(given) * abs(value), 0.01):
            value = round(value)  # As np.geomspace leaves it.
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
        return float(value) if self.infinite or not self.whole else int(value)

    def arrange(self, values: Iterable[Any]) -> list[Label]:
        return sorted(set(values))


class Choice(NamedTuple):
    names: Collection[str]

    def __str__(self) -> str:
        return ", ".join(self.names)

    def parse(self, field: str, given: object) -> str:
        given = single(field, given)
        given = given.decode(errors="replace") if isinstance(given, bytes) else given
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
    text = str(single(field, given)).strip().lower()
    if text not in ("true", "false"):
        raise invalid(field, given, "it must be true or false")
    return text == "true"


def parse_level(given: object) -> float:
    level = _as_number("level", single("level", given))
    if not 0 < level < 1:
        raise invalid("level", given, "it must lie between 0 and 1, such as 0.95")
    return level


def parse_probability(field: str, given: object) -> float:
    probability = _as_number(field, single(field, given))
    if not 0 < probability <= 1:
        raise invalid(field, given, "it must be one number, above 0 and at most 1")
    return probability


def is_sequence(given: object) -> bool:
    if isinstance(given, str | bytes | bytearray) or getattr(given, "ndim", None) == 0:
        return False
    return isinstance(given, Iterable)


def single(field: str, given: Any) -> object:
    """The value in an array of any kind that holds just one; anything else as it is."""
    if _is_array(given) and math.prod(np.shape(given)) == 1:
        return _unmasked(field, given).ravel()[0]
    return given


def plain(field: str, given: Any) -> Iterable[Any]:
    """The values of a sequence. An array keeps its type, and may be a single row or column."""
    if not _is_array(given):
        return given  # type: ignore[no-any-return]
    values = _unmasked(field, given)
    if sum(length > 1 for length in values.shape) > 1:
        raise SpecificationError(
            f"{field} has the shape {values.shape}, but an axis has one dimension; a sweep makes "
            "the grid itself, so give np.unique(...) of it"
        )
    return values.ravel()


def _is_array(given: object) -> bool:
    if type(given) in (float, int, str):
        return False
    is_buffer = isinstance(given, array.array | memoryview)
    return is_buffer or (
        hasattr(given, "__array__") and not isinstance(given, np.generic | Mapping)
    )


def _unmasked(field: str, given: Any) -> NDArray[Any]:
    if isinstance(given, np.ma.MaskedArray) and np.ma.is_masked(given):
        raise SpecificationError(f"{field} has masked values; give .compressed() to leave them out")
    return np.asarray(given)


def _rounding(given: object) -> float:
    """How far arithmetic may have moved a number of this type, relative to its size."""
    return (
        max(1e-12, 8 * float(np.finfo(type(given)).eps))
        if isinstance(given, np.floating)
        else 1e-12
    )


def _as_number(field: str, given: object) -> float | int:
    if type(given) is float or type(given) is int:
        return given
    if isinstance(given, np.timedelta64):  # NumPy counts it among the integers.
        raise invalid(field, given, "it must be a number, without a unit")
    if isinstance(given, Integral) and not isinstance(given, bool):
        return int(given)
    if isinstance(given, np.floating):  # Through text, so that a float32 0.04 is 0.04.
        return float(given if given.is_integer() else np.format_float_scientific(given))
    if isinstance(given, str | Decimal):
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
