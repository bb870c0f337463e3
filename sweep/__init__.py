"""Distributed parameter sweeps for rare-event simulation of T-cell activation.

The names in `__all__` are the public interface; every other module is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from tcellsweep import version

__version__ = version.VERSION

if TYPE_CHECKING:
    from tcellsweep import plot, theory
    from tcellsweep.analysis.opening import open_cube
    from tcellsweep.point import Estimate, estimate
    from tcellsweep.running import run
    from tcellsweep.service.client import Job, Service, connect
    from tcellsweep.service.protocol import ServiceError
    from tcellsweep.spec.peptides.reading import read_peptides
    from tcellsweep.spec.peptides.table import Peptides
    from tcellsweep.spec.sweep import Sweep
    from tcellsweep.storage.errors import CubeError
    from tcellsweep.storage.schema import Status
    from tcellsweep.text.progress import Progress

__all__ = [
    "CubeError",
    "Estimate",
    "Job",
    "Peptides",
    "Progress",
    "Service",
    "ServiceError",
    "Status",
    "Sweep",
    "connect",
    "estimate",
    "open_cube",
    "plot",
    "read_peptides",
    "run",
    "theory",
]

# Loaded on first use: workers and `--help` should not wait for libraries that they do not need.
_HOMES = {
    "CubeError": "storage.errors",
    "Estimate": "point",
    "Job": "service.client",
    "Peptides": "spec.peptides.table",
    "Progress": "text.progress",
    "Service": "service.client",
    "ServiceError": "service.protocol",
    "Status": "storage.schema",
    "Sweep": "spec.sweep",
    "connect": "service.client",
    "estimate": "point",
    "open_cube": "analysis.opening",
    "read_peptides": "spec.peptides.reading",
    "run": "running",
}

if not TYPE_CHECKING:
    from tcellsweep.cluster.interrupts import safe_interrupts as _safe_interrupts

    @_safe_interrupts()
    def __getattr__(name: str) -> Any:
        if name in _HOMES:
            return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
        if name in __all__:
            return import_module(f"{__name__}.{name}")
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
