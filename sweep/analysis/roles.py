"""What a cube's coordinates stand for, which differs from one cube to the next."""

import re
from collections.abc import Container, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from tcellsweep.engine.model.parameters import PARAMETERS, STAND_INS
from tcellsweep.storage.layout import MODEL

if TYPE_CHECKING:
    import xarray as xr


def given_as(threshold: str, coordinates: Container[object]) -> str:
    """The threshold's own name, or that of the parameter that takes its place."""
    return STAND_INS[threshold] if STAND_INS[threshold] in coordinates else threshold


def has_symbol(name: str) -> bool:
    """One that is no word, which would read as part of the sentence before it."""
    return not re.fullmatch(r"(\\mathrm\{\w{3,}\})?", PARAMETERS[name].symbol)


def of_the_thymus() -> list[str]:
    needing = [name for name, parameter in PARAMETERS.items() if "g_thy" in parameter.needs]
    return ["g_thy", STAND_INS["g_thy"], *needing]


def along_models(cube: "xr.Dataset") -> dict[str, Any]:
    """The values of the parameters that each model has for itself."""
    names = (name for name in (*PARAMETERS, "peptides") if name in cube.coords)
    return {name: cube[name].values for name in names if cube[name].dims == (MODEL,)}


def differing(columns: Mapping[str, Any]) -> list[str]:
    """Of those, the ones that tell models apart. A model with a table has no m_v, for one."""
    arrays = {name: np.asarray(values) for name, values in columns.items()}
    names = [name for name, v in arrays.items() if len(set(v[v == v].tolist())) > 1]
    if "n" in names:  # Unless it was given, it only counts the antigens.
        rest = arrays["n"] - sum(arrays[name] for name in ("m_c", "m_v") if name in arrays)
        if np.unique(rest[rest == rest]).size <= 1:
            names.remove("n")
    return names
