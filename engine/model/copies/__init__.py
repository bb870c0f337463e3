"""The laws of Z, the copies in which a self antigen is presented. Each is a variant of the model.

A new one is a module here and a line in `VARIANTS`.
"""

from collections.abc import Callable

from tcellsweep.engine.model.copies import binomial, fixed
from tcellsweep.engine.model.copies.base import CopyNumbers

# Each maps a class's mean copy number and p to the law of its copy numbers.
VARIANTS: dict[str, Callable[[float, float], CopyNumbers]] = {
    "basic": fixed.copy_numbers,
    "extended": binomial.copy_numbers,
}
