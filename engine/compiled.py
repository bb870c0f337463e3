"""The one way in which this package compiles a loop."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, ParamSpec, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from tcellsweep.engine.kernel_cache import KernelCache

Floats = NDArray[np.float64]
Words = NDArray[np.uint64]

P = ParamSpec("P")
R = TypeVar("R")

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy"}


def kernel(function: Callable[P, R]) -> Callable[P, R]:
    """Compile `function` on first use, to run without the GIL."""
    compiled = numba.njit(**_OPTIONS)(function)
    with suppress(OSError, RuntimeError):  # No folder for a cache: compile in every process.
        compiled._cache = KernelCache(function, _OPTIONS)
    return cast(Callable[P, R], compiled)
