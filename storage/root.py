"""Finding out what a place holds, and which header describes it.

The root document belongs to xarray as much as to us: appending a variable replaces its attributes,
with none or with old ones. So the header also stands in the private group, which is ours alone.
"""

import json
import re
from typing import NamedTuple

from tcellsweep.storage.errors import CubeError, DamagedCubeError
from tcellsweep.storage.header import Header
from tcellsweep.storage.layout import Json
from tcellsweep.storage.places import DOCUMENT, PRIVATE, Place
from tcellsweep.storage.recovery import cube_from_variables, header_from_arrays

# What desktops, notebooks, file servers and killed writers leave in any folder.
_LITTER = re.compile(
    r"\.DS_Store|\._.*|\.directory|\.ipynb_checkpoints|\.gitkeep|\.gitignore|\.keep|\.nfs\w+"
    r"|\.Trash.*|\.snapshots?|Thumbs\.db|[Dd]esktop\.ini|lost\+found|@eaDir|.*\.partial"
)
_OUR_OPENING = b'{\n "zarr_format": 3,\n "node_type": "group",'


class Root(NamedTuple):
    header: Header
    document: bytes | None
    """The root's, which every change of the cube's meaning replaces."""
    is_ours: bool = True
    """Whether that is as our last writer left it. Otherwise the variables may be anything."""
    has_records: bool = True

    @property
    def is_published(self) -> bool:
        return self.header.closed and self.is_ours


def records_prefix(header: Header) -> str:
    return f"{PRIVATE}/records-{header.generation}"


def group_document(attrs: Json, members: Json | None = None) -> bytes:
    document: Json = {"zarr_format": 3, "node_type": "group", "attributes": attrs}
    if members is not None:
        inline = {"kind": "inline", "must_understand": False, "metadata": members}
        document["consolidated_metadata"] = inline
    return json.dumps(document, indent=1).encode()


def attributes(document: bytes | None) -> Json:
    try:
        return dict(json.loads(document or b"").get("attributes", {}))
    except (AttributeError, TypeError, ValueError):
        return {}


def read_root(place: Place) -> Root | None:
    """None where a cube may be created: in an empty place, or one whose creation was cut short."""
    document, names = place.read(DOCUMENT), place.names()
    if document is None:
        if all(name == PRIVATE or _LITTER.fullmatch(name) for name in names):
            return None
        document = place.read(DOCUMENT)  # A writer may have just created it.
    if document is None and PRIVATE not in names:
        raise _foreign(place, "a Zarr store" if {".zgroup", ".zarray"} & {*names} else "a folder")
    if root := _with_records(place, document):
        return root
    if place.read(DOCUMENT) != document:  # A writer has moved on to new records meanwhile.
        return read_root(place)
    if header := header_from_arrays(place):
        return Root(header, document, is_ours=False)
    # Attributes alone prove nothing: xarray copies them into whatever it saves of a cube.
    if cube := cube_from_variables(place, attributes(document)):
        return Root(cube.header, document, is_ours=False, has_records=False)
    if PRIVATE in names:
        raise DamagedCubeError(place, "its records or its description cannot be found")
    raise _foreign(place, "a Zarr store (for xarray.open_zarr)")


def _with_records(place: Place, document: bytes | None) -> Root | None:
    private = _header(place, place.read(f"{PRIVATE}/{DOCUMENT}"))
    try:
        public = _header(place, document)
    except DamagedCubeError:
        public = None
    # Release 1.0.0 keeps only the root up to date.
    if public and not (private and _is_later(private, public)):
        return Root(public, document, is_ours=(document or b"").startswith(_OUR_OPENING))
    return Root(private, document, is_ours=False) if private else None


def _header(place: Place, document: bytes | None) -> Header | None:
    """The header in a document, if the records that it names are there."""
    if "tcellsweep" not in (attrs := attributes(document)):
        return None
    header = Header.from_attrs(attrs, place)
    return header if place.read(f"{records_prefix(header)}/{DOCUMENT}") else None


def _is_later(private: Header, public: Header) -> bool:
    if (private.generation, private.seed) != (public.generation, public.seed):
        return True
    return (len(private.runs), private.closed) > (len(public.runs), public.closed)


def _foreign(place: Place, kind: str) -> CubeError:
    return CubeError(f"{place} is {kind} that is not a tcellsweep cube; it is left as it is.")
