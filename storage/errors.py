"""What can be wrong with a place that should hold a cube."""

_REPAIR = "Run its sweep again, which rebuilds the variables from the records."
_REPLACE = "Restore a copy, or replace it with `overwrite`."


class CubeError(ValueError):
    """A cube cannot be opened or written as asked. Nothing has been changed."""


class MissingCubeError(CubeError, FileNotFoundError):
    """There is nothing at the path."""


class DamagedCubeError(CubeError):
    """The path holds a cube, but part of it cannot be read."""

    def __init__(self, place: object, cause: object = None, *, repairable: bool = False) -> None:
        # One argument is a finished message, which is how pickle calls this.
        super().__init__(
            place
            if cause is None
            else f"The cube at {place} is damaged: {cause}. {_REPAIR if repairable else _REPLACE}"
        )


class ChangedCubeError(CubeError):
    """A writer changed the cube while it was being read."""


class OutageError(OSError):
    """An object store has failed in a way that may pass."""


class BusyError(CubeError):
    """Another writer has the lock."""

    def __init__(self, place: object, holder: str | None = None) -> None:
        super().__init__(
            place
            if holder is None
            else f"Another writer ({holder}) is working on {place}. Wait for it to end, or stop it."
        )
        self.holder = holder
