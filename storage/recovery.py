"""What can be rebuilt of a cube that xarray has written over."""

import json
from contextlib import suppress

import numpy as np

from tcellsweep.storage.arrays import UNREADABLE, array_documents, open_arrays
from tcellsweep.storage.cube import Cube
from tcellsweep.storage.header import Header
from tcellsweep.storage.layout import Json, Label, Layout
from tcellsweep.storage.places import PRIVATE, Place
from tcellsweep.storage.schema import record_format

# Facts about release 1.0.0, the only one that kept its header nowhere but in the root.
_PARAMETERS = (
    *("z_f", "g_act", "n", "variant", "method"),
    *("tau_bar", "z_c", "z_v", "p", "m_c", "m_v"),
)
_NAMES = ("basic", "extended", "is", "is_terms", "is_hybrid", "ss", "ldt", "exact")
_STREAM_VERSION = 1


def header_from_arrays(place: Place) -> Header | None:
    """From the coordinates and the records' shape, which leaves the seed and the runs lost."""
    generations = [name for name in place.names(PRIVATE) if name.startswith("records-")]
    with suppress(*UNREADABLE):
        documents = array_documents(place, _PARAMETERS)
        stored = open_arrays(place.store(read_only=True), documents)
        axes = {k: _in_order(stored[k].values.tolist()) for k in _PARAMETERS if stored[k].ndim}
        fixed = {k: stored[k].item() for k in _PARAMETERS if k not in axes}
        fitting = {
            name: array["shape"][-1]
            for name, array in array_documents(place, generations, f"{PRIVATE}/").items()
            if array["dimension_names"][:-1] == list(axes)
            and array["shape"][:-1] == [len(labels) for labels in axes.values()]
        }
        ((name, size),) = fitting.items()
        composition = size > record_format(True, 0).size
        layout = Layout(axes, fixed, composition, size - record_format(composition, 0).size)
        return Header(layout, None, _STREAM_VERSION, [], name.removeprefix("records-"))
    return None


def cube_from_variables(place: Place, attrs: Json) -> Cube | None:
    """A cube that xarray saved anew, if not one value has changed. Its checkpoints are lost."""
    if "checksum" not in attrs or "tcellsweep" not in attrs:
        return None
    header = Header.from_attrs(attrs, place)
    layout = header.layout
    with suppress(*UNREADABLE):
        stored = open_arrays(
            place.store(read_only=True), array_documents(place, layout.array_names)
        )
        for name, (_, labels, _) in layout.coordinates({}).items():
            found = stored[name].values
            if found.tolist() != labels.tolist() and not (
                found.dtype == labels.dtype == float
                and np.array_equal(found, labels, equal_nan=True)
            ):
                return None
        cube = Cube.of(header, stored)
        cube.failures = json.loads(attrs["failures"])
        return cube if cube.checksum() == header.checksum else None
    return None


def _in_order(labels: list[Label]) -> list[Label]:
    """The records' order. Appending a sorted or reversed variable rewrites the coordinates."""
    return sorted(
        labels, key=lambda label: _NAMES.index(label) if isinstance(label, str) else label
    )
