"""The model variants. A new one is a module here and a line in `VARIANTS`."""

from collections.abc import Callable

from tcellsweep.engine.variants import basic, extended
from tcellsweep.engine.variants.base import CopyNumbers

# Each maps a class's mean copy number and p to the law of its copy numbers.
VARIANTS: dict[str, Callable[[float, float], CopyNumbers]] = {
    "basic": basic.copy_numbers,
    "extended": extended.copy_numbers,
}
