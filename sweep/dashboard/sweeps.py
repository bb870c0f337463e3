"""What the dashboard needs to know about the sweeps that it shows."""

from typing import Protocol

from tcellsweep.storage.cube import Cube
from tcellsweep.storage.places import Place
from tcellsweep.storage.reading import StoredRows
from tcellsweep.text.progress import Progress
from tcellsweep.work.coordinator import Coordinator


class Sweeps(Protocol):
    """Its methods may block, and are only called with the names that `progress` gives."""

    def progress(self) -> list[Progress]: ...

    def cube(self, name: str) -> Cube: ...

    def rows(self, name: str) -> Cube | StoredRows: ...

    def loading_code(self, name: str) -> str: ...


class OneSweep:
    """The sweep of a local run."""

    def __init__(self, coordinator: Coordinator, place: Place) -> None:
        self._coordinator, self._place = coordinator, place

    def progress(self) -> list[Progress]:
        return [self._coordinator.progress]

    def cube(self, name: str) -> Cube:
        return self._coordinator.cube

    rows = cube

    def loading_code(self, name: str) -> str:
        return f"cube = ts.open_cube({str(self._place)!r})"
