"""The one way in which this package compiles a loop."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache, cached_property
from typing import Any, ParamSpec, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Words = NDArray[np.uint64]

TINY = 1e-300  # Stands for 0 under a logarithm or a fraction's bar. Subnormal numbers are slow.
NEARLY_ONE = 1 - 1e-16  # The last float below 1.
LEAST_EXPONENT = -600.0  # Its exponential is as good as 0, and far from subnormal.

P = ParamSpec("P")
R = TypeVar("R")

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy"}


def kernel(function: Callable[P, R]) -> Callable[P, R]:
    """Compile `function` on first use, to run without the GIL."""
    return cast(Callable[P, R], _Kernel(function))


class _Kernel:
    """Numba takes long to import, and a process that only plans or plots never needs it."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.py_func = function

    def __call__(self, *arguments: Any) -> Any:
        return self.compiled(*arguments)

    @cached_property
    def compiled(self) -> Any:
        compiled = _numba().njit(**_OPTIONS)(self.py_func)
        # Without a folder, or with a Numba whose cache has changed, every process compiles.
        with suppress(Exception):
            from tcellsweep.engine.kernel_cache import KernelCache

            compiled._cache = KernelCache(self.py_func, _OPTIONS)
        return compiled


@cache
def _numba() -> Any:
    """Having learnt the type of a kernel, so that one can call another."""
    import numba.extending

    typeof: Any = numba.extending.typeof_impl
    typeof.register(_Kernel, lambda kernel, context: typeof(kernel.compiled, context))
    return numba
