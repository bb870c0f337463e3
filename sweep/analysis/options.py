"""How NumPy, xarray and Ctrl-C behave while a caller is inside this package."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import numpy as np

from tcellsweep.cluster.interrupts import safe_interrupts


@contextmanager
def standard_options() -> Iterator[None]:
    """A caller may have made underflow an error, or forbidden broadcasting. Also a decorator."""
    with ExitStack() as options:
        options.enter_context(safe_interrupts())
        options.enter_context(np.errstate(all="warn", under="ignore"))
        # xarray's options are shared by all threads, so they are touched only if they must be.
        if (xr := sys.modules.get("xarray")) and not xr.get_options()["arithmetic_broadcast"]:
            options.enter_context(xr.set_options(arithmetic_broadcast=True))
        yield
