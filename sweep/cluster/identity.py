"""Which engines may work on one cube."""

import numpy as np

from tcellsweep.engine.cells.streams import STREAM_VERSION
from tcellsweep.version import VERSION

# A compatible worker offers its identity as a Dask resource, and every task asks for one unit of
# it. So the scheduler itself keeps tasks from all other workers, however they join.
RESOURCE_AMOUNT = 1e6


def engine_identity() -> str:
    """NumPy counts, since it may change a generator's algorithm in any minor release."""
    numpy = ".".join(np.__version__.split(".")[:2])
    return f"tcellsweep {VERSION} (streams {STREAM_VERSION}, NumPy {numpy})"
