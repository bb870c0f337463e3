"""Locks, signals and worker processes need POSIX. Reading a cube does not."""

from importlib.util import find_spec


def require_posix(task: str) -> None:
    if not find_spec("fcntl"):
        raise OSError(
            f"{task} needs Linux or macOS. On Windows, install tcellsweep inside WSL "
            "(`wsl --install`)."
        )
