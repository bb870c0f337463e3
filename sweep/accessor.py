"""Import this module to give `cube.tcell` to a cube that plain xarray has opened."""

from tcellsweep.analysis.accessor import CubeAccessor

__all__ = ["CubeAccessor"]
