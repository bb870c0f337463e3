"""All that a cube says about itself: its grid, its origin, and where its records are."""

import json
import re
from dataclasses import dataclass, field
from typing import Self

from tcellsweep.storage.errors import CubeError, DamagedCubeError
from tcellsweep.storage.layout import Json, Layout, with_infinity, with_tables, without_infinity
from tcellsweep.storage.schema import FORMAT_VERSION

LOST_SEED = "lost"


@dataclass(frozen=True)
class Header:
    layout: Layout
    seed: int | None
    """None in a cube whose attributes were erased before they had a second home."""
    stream_version: int
    runs: list[Json] = field(default_factory=list)
    """Every run that worked on the cube: its time, specification and library versions."""
    generation: str = ""
    """Names the records. It changes with the layout, which makes a resize atomic."""
    closed: bool = False
    """Whether the last writer ended with the variables equal to the records."""
    checksum: str = ""
    """Of a closed cube's values."""
    format_version: int = 1

    def attrs(self, failures: list[Json]) -> Json:
        """The dataset's attributes. They are flat, so that netCDF can hold them too."""
        latest = self.runs[-1] if self.runs else {"specification": {}, "library_versions": {}}
        state = {"generation": self.generation, "closed": self.closed, **vars(self.layout)}
        # The table stands once, where it makes the specification whole; the runs only name it.
        table = state.pop("peptides")
        for key in ("survival", "solved", "by_model", "tables"):  # Older formats know no such keys.
            if not state[key]:
                del state[key]
        specification = latest["specification"] | ({"peptides": table} if table else {})
        if "models" in specification:
            specification["models"] = with_tables(specification["models"], self.layout.tables)
        return {
            "title": "T-cell activation probabilities",
            "format_version": self.format_version,
            "seed": LOST_SEED if self.seed is None else self.seed,
            "stream_version": self.stream_version,
            "specification": json.dumps(specification),
            "library_versions": json.dumps(latest["library_versions"]),
            "runs": json.dumps(self.runs),
            "failures": json.dumps(without_infinity(failures)),
            "tcellsweep": json.dumps(without_infinity(state)),
            "checksum": self.checksum,
        }

    @classmethod
    def from_attrs(cls, attrs: Json, place: object) -> Self:
        version = attrs.get("format_version")
        if isinstance(version, int) and version > FORMAT_VERSION:
            raise CubeError(
                f"The cube at {place} has format version {version}, which is newer than this "
                f"release's {FORMAT_VERSION}. Upgrade tcellsweep to use it."
            )
        try:
            if not isinstance(version, int) or version not in range(1, FORMAT_VERSION + 1):
                raise ValueError(f"format_version is {version!r}")
            state = with_infinity(json.loads(attrs["tcellsweep"]))
            state["peptides"] = json.loads(attrs["specification"]).get("peptides")
            state["solved"] = tuple(state.get("solved", ()))
            generation, closed = state.pop("generation"), state.pop("closed")
            if not generation.isalnum():
                raise ValueError(f"the generation is {generation!r}")
            # Names become paths, and a fetched header is only as honest as its server.
            names = *state["axes"], *state["fixed"], *state.get("by_model", ())
            if not all(re.fullmatch(r"[a-z]\w*", name) for name in names):
                raise ValueError("a parameter's name is no name")
            seed = None if attrs["seed"] == LOST_SEED else attrs["seed"]
            origin = seed, attrs["stream_version"], json.loads(attrs["runs"])
            return cls(
                Layout(**state), *origin, generation, closed, attrs.get("checksum", ""), version
            )
        except (AttributeError, KeyError, TypeError, ValueError) as error:
            raise DamagedCubeError(place, f"its attributes cannot be read ({error!r})") from None
