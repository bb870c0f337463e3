"""The variables that users have added to a cube's store. A writer never drops one.

When the grid grows they are carried along, by way of a private copy that survives a crash. What has
no place in the new cube is moved to a group under `kept/`, with the coordinates that it had.
"""

from __future__ import annotations

import json
import warnings
from collections.abc import Collection, Iterable
from contextlib import suppress
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any

from zarr.storage import MemoryStore

from tcellsweep.storage.arrays import UNREADABLE, array_documents, open_arrays
from tcellsweep.storage.layout import Json, Labels, Layout, with_infinity, without_infinity
from tcellsweep.storage.paths import folded
from tcellsweep.storage.places import DOCUMENT, PRIVATE, Place
from tcellsweep.storage.root import attributes, group_document

if TYPE_CHECKING:
    import xarray as xr  # Slow to import, and a run needs it only at its end.


_CARRIED = f"{PRIVATE}/carried"
_KEPT = "kept"


def with_additions(cube: xr.Dataset, place: Place, layout: Layout) -> xr.Dataset:
    """`cube`, and the variables and attributes that its users have stored beside it."""
    added = _added(place, layout.array_names)
    sources = dict.fromkeys(added, "") | dict.fromkeys(_carried(place), f"{_CARRIED}/")
    is_ambiguous = _order_is_ambiguous(place, added, layout)
    for name, prefix in sources.items():
        try:
            if is_ambiguous and not prefix and _is_on_grid(added[name], layout):
                raise ValueError("a write has reordered the labels, perhaps after this one")
            cube = cube.assign({name: _on_grid(place, name, layout, prefix)})
        except UNREADABLE as error:
            message = f"The variable {name!r} at {place} does not fit the cube: {error}"
            warnings.warn(message, RuntimeWarning, stacklevel=2)
    return cube.assign_attrs(attributes(place.read(DOCUMENT)) | cube.attrs)


def keep(place: Place, names: Collection[str], prefix: str = "") -> list[str]:
    """Copy arrays to where no writer touches them. Returns what to tell the user."""
    if not names:
        return []
    group = f"{_KEPT}/{datetime.now(UTC):%Y-%m-%dT%H%M%S.%f}"
    if place.read(f"{_KEPT}/{DOCUMENT}") is None:
        place.write(f"{_KEPT}/{DOCUMENT}", group_document({}))
    _copy_with_coordinates(place, names, group, prefix)
    return [
        f"What was stored as {', '.join(sorted(names))} has no place in the cube, and is kept "
        f"aside: xarray.open_zarr({str(place)!r}, group={group!r}, consolidated=False)."
    ]


def make_way(place: Place, old: Layout | None, new: Layout, at: Labels | None) -> list[str]:
    """Before the cube changes from `old` to `new`. Returns what to tell the user.

    `at` is where the old cells lie in the new grid; None if they are replaced.
    """
    under_way = _carried(place)  # From a writer that was killed.
    added = _added(place, [*(old or new).array_names, *under_way])
    is_stuck = bool(under_way) or _order_is_ambiguous(place, added, old or new)
    # Where the volume ignores case, a user's `Survival` lies where the cube's `survival` will.
    unlisted = set(new.array_names).difference(place.names())
    needed = {folded(name) for name in unlisted if added and place.read(f"{name}/{DOCUMENT}")}
    carry: list[str] = []
    aside: list[str] = []
    for name, document in added.items():
        if at is None or name in new.array_names or folded(name) in needed:
            aside.append(name)
        elif _is_on_grid(document, new):
            (aside if is_stuck or not _fits(place, name, new) else carry).append(name)
    notices = keep(place, aside)
    if at is None:
        notices += keep(place, under_way, f"{_CARRIED}/")
    if at is None or not under_way:
        _drop_carried(place)
    if carry and at and old:
        new_axes = {name: at[name] for name in new.axes if name not in old.axes}
        _copy_with_coordinates(place, carry, _CARRIED, more={"at": without_infinity(new_axes)})
    for name in (*carry, *aside, *under_way):
        _remove_array(place, name)
    return notices


def is_carrying(place: Place) -> bool:
    return bool(_carried(place))


def user_groups(place: Place, prefix: str = "") -> Json:
    """The metadata of the groups that users have added and of all in them, by their paths."""
    found: Json = {}
    for name in sorted(set(place.names(prefix)) - {PRIVATE, _KEPT}):
        with suppress(AttributeError, ValueError):
            document = json.loads(place.read(f"{prefix}{name}/{DOCUMENT}") or b"")
            if document.get("node_type") == "group":
                found[prefix + name] = document | {"consolidated_metadata": None}
                found |= user_groups(place, f"{prefix}{name}/")
            elif prefix:
                found[prefix + name] = document
    return found


def finish_carrying(place: Place, layout: Layout) -> None:
    """Once the new coordinates are in place."""
    for name in _carried(place):
        files = _encoded(name, _on_grid(place, name, layout, f"{_CARRIED}/"))
        for key in sorted(files, key=lambda key: key.endswith(DOCUMENT)):
            place.write(key, files[key])
    _drop_carried(place)


def _added(place: Place, ours: Collection[str]) -> Json:
    return array_documents(place, sorted(set(place.names()).difference(ours)))


def _carried(place: Place) -> list[str]:
    return list(attributes(place.read(f"{_CARRIED}/{DOCUMENT}")).get("names", []))


def _drop_carried(place: Place) -> None:
    if place.names(_CARRIED):
        _remove_array(place, _CARRIED)


def _on_grid(place: Place, name: str, layout: Layout, prefix: str = "") -> xr.Variable:
    """By the labels that are stored beside it. Cells that it does not cover are NaN."""
    (document,) = array_documents(place, [name], prefix).values()
    dims = [dim for dim in document.get("dimension_names") or () if dim in layout.axes]
    documents = array_documents(place, [name, *dims], prefix)
    stored = open_arrays(place.store(prefix, read_only=True), documents).load()
    if any(not set(stored[dim].values.tolist()) <= set(layout.axes[dim]) for dim in dims):
        raise ValueError(f"{name} has labels that the cube lacks")
    # It holds only at the value that a parameter had before that became an axis.
    at = with_infinity(attributes(place.read(prefix + DOCUMENT)).get("at", {})) if prefix else {}
    array = stored[name].squeeze([dim for dim in stored[name].dims if dim in layout.by_model])
    array = array.expand_dims({k: v for k, v in at.items() if k in layout.axes})
    array = array.transpose(*stored[name].dims, ..., missing_dims="ignore")
    labels = {dim: layout.axes[dim] for dim in layout.axes if dim in array.dims}
    if all(array[dim].values.tolist() == labels[dim] for dim in labels):
        return array.variable
    if array.dtype.kind in "iu" and (abs(array) > 2**53).any():
        raise ValueError(f"{name} would lose digits beside NaN")
    array = array.astype(float) if array.dtype == bool else array
    options: dict[str, Any] = {"fill_value": ""} if array.dtype.kind in "OTU" else {}
    return array.reindex(labels, **options).variable


def _is_on_grid(document: Json, layout: Layout) -> bool:
    return bool(layout.axes.keys() & (document.get("dimension_names") or ()))


def _order_is_ambiguous(place: Place, added: Json, layout: Layout) -> bool:
    """xarray replaces the labels with those of the last variable, so they may not suit the rest."""
    if sum(_is_on_grid(document, layout) for document in added.values()) < 2:
        return False
    with suppress(*UNREADABLE):
        stored = open_arrays(place.store(read_only=True), array_documents(place, layout.axes))
        return any(stored[name].values.tolist() != axis for name, axis in layout.axes.items())
    return True


def _fits(place: Place, name: str, layout: Layout) -> bool:
    with suppress(*UNREADABLE):
        return bool(_encoded(name, _on_grid(place, name, layout)))
    return False


def _encoded(name: str, variable: xr.Variable) -> dict[str, bytes]:
    """The array's files. Written in place, xarray would replace the root's attributes again."""
    import xarray as xr

    files: dict[str, Any] = {}
    variable = variable.astype(object) if variable.dtype.kind == "U" else variable
    xr.Dataset({name: variable}).to_zarr(MemoryStore(files), zarr_format=3, consolidated=False)
    return {key: value.to_bytes() for key, value in files.items() if key != DOCUMENT}


def _copy_with_coordinates(
    place: Place, names: Iterable[str], group: str, prefix: str = "", more: Json | None = None
) -> None:
    documents = array_documents(place, names, prefix)
    dims = {dim for array in documents.values() for dim in array.get("dimension_names") or ()}
    labels = [
        k for k, v in array_documents(place, place.names(prefix), prefix).items() if not v["shape"]
    ]
    for name in array_documents(place, {*documents, *dims, *labels}, prefix):
        for key in place.keys(prefix + name):
            place.write(f"{group}/{key.removeprefix(prefix)}", place.read(key) or b"")
    place.write(
        f"{group}/{DOCUMENT}", group_document({"names": sorted(documents), **(more or {})})
    )  # The commit.


def _remove_array(place: Place, name: str) -> None:
    if place.read(f"{name}/{DOCUMENT}"):
        place.write(f"{name}/{DOCUMENT}", b"")  # First, so that half an array is none.
    place.remove(name)
