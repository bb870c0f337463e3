"""The laws of Z, the copies in which a self antigen is presented. Each is a variant of the model.

A new one is a module here and a line in `VARIANTS`.
"""

from tcellsweep.engine.model.copies import binomial, fixed
from tcellsweep.engine.model.copies.base import Variant

VARIANTS: dict[str, Variant] = {"basic": fixed.VARIANT, "extended": binomial.VARIANT}
