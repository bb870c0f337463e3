"""Where a cube lives: a local folder, or a prefix in an object store."""

import shutil
from abc import ABC, abstractmethod
from contextlib import suppress
from pathlib import Path
from typing import Any

import fsspec
from zarr.abc.store import Store
from zarr.storage import FsspecStore

from tcellsweep.storage.errors import CubeError
from tcellsweep.storage.files import remove_partial_files, write_atomically
from tcellsweep.storage.lease import Lease
from tcellsweep.storage.locks import FolderLock, WriterLock
from tcellsweep.storage.paths import PathLike, resolve
from tcellsweep.storage.stores import DurableStore, RemoteStore, reaching

DOCUMENT = "zarr.json"  # Describes the group or the array in whose folder it lies.
PRIVATE = "_tcellsweep"  # The group that holds the records and the lock.
LOCK = f"{PRIVATE}/writer.lock"


class Place(ABC):
    """The few operations that a cube needs. Writing one key is atomic."""

    @abstractmethod
    def store(self, prefix: str = "", *, read_only: bool = False) -> Store: ...

    @abstractmethod
    def read(self, key: str) -> bytes | None: ...

    @abstractmethod
    def write(self, key: str, data: bytes) -> None: ...

    @abstractmethod
    def names(self, prefix: str = "") -> list[str]:
        """What lies directly under a prefix."""

    @abstractmethod
    def keys(self, prefix: str) -> list[str]:
        """All that lies under a prefix."""

    @abstractmethod
    def remove(self, prefix: str) -> None: ...

    @abstractmethod
    def lock(self) -> WriterLock: ...


def locate(path: PathLike, storage_options: dict[str, Any] | None = None) -> Place:
    target = resolve(path)
    return (
        Folder(target) if isinstance(target, Path) else ObjectStore(target, storage_options or {})
    )


class Folder(Place):
    def __init__(self, root: Path) -> None:
        self.root = root

    def __str__(self) -> str:
        return str(self.root)

    def store(self, prefix: str = "", *, read_only: bool = False) -> Store:
        return DurableStore(self.root / prefix, read_only=read_only)

    def read(self, key: str) -> bytes | None:
        try:
            return (self.root / key).read_bytes()
        except (FileNotFoundError, IsADirectoryError, NotADirectoryError):
            return None

    def write(self, key: str, data: bytes) -> None:
        write_atomically(self.root / key, data)

    def names(self, prefix: str = "") -> list[str]:
        try:
            return [entry.name for entry in (self.root / prefix).iterdir()]
        except FileNotFoundError:
            return []
        except NotADirectoryError:
            raise CubeError(f"{self} is a file, or lies under one; a cube is a folder") from None

    def keys(self, prefix: str) -> list[str]:
        files = (path for path in (self.root / prefix).rglob("*") if path.is_file())
        return [path.relative_to(self.root).as_posix() for path in files]

    def remove(self, prefix: str) -> None:
        with suppress(FileNotFoundError):
            shutil.rmtree(self.root / prefix)

    def lock(self) -> WriterLock:
        lock = FolderLock(self.root / LOCK, self)
        with suppress(OSError):
            remove_partial_files(self.root)
        return lock


class ObjectStore(Place):
    def __init__(self, url: str, options: dict[str, Any]) -> None:
        self._url = url
        # Another process may write here, so no listing can be trusted twice.
        self._options = {"use_listings_cache": False, **options}
        try:
            self._files, self._root = fsspec.url_to_fs(url, **self._options)
        except (ImportError, ValueError) as error:
            raise CubeError(
                f"{url} cannot be reached: {error}. For S3, install tcellsweep's `s3` extra."
            ) from None

    def __str__(self) -> str:
        return self._url

    def store(self, prefix: str = "", *, read_only: bool = False) -> Store:
        url = f"{self._url}/{prefix}".rstrip("/")
        return RemoteStore(FsspecStore.from_url(url, self._options, read_only=read_only), self._url)

    def read(self, key: str) -> bytes | None:
        with suppress(FileNotFoundError), reaching(self._url):
            return bytes(self._files.cat_file(f"{self._root}/{key}"))
        return None

    def write(self, key: str, data: bytes) -> None:
        with reaching(self._url):
            self._files.pipe_file(f"{self._root}/{key}", data)

    def names(self, prefix: str = "") -> list[str]:
        folder = f"{self._root}/{prefix}".rstrip("/")
        entries = []
        with suppress(FileNotFoundError), reaching(self._url):
            entries = self._files.ls(folder, detail=False)
        return [name for entry in entries if (name := entry.removeprefix(f"{folder}/").strip("/"))]

    def keys(self, prefix: str) -> list[str]:
        with reaching(self._url):
            found = self._files.find(f"{self._root}/{prefix}")
        return [key.removeprefix(f"{self._root}/") for key in found]

    def remove(self, prefix: str) -> None:
        # One key at a time, because `rm` would read a * or a [ in the user's path as a pattern.
        for key in self.keys(prefix):
            with reaching(self._url):
                self._files.rm_file(f"{self._root}/{key}")

    def lock(self) -> WriterLock:
        return Lease(_LeaseObject(self, self._files, f"{self._root}/{LOCK}"), self)


class _LeaseObject:
    def __init__(self, place: Place, files: Any, key: str) -> None:
        self._place, self._files, self._key = place, files, key

    def read(self) -> bytes | None:
        return self._place.read(LOCK)

    def write(self, data: bytes, *, only_if_absent: bool) -> None:
        with reaching(str(self._place)):
            self._files.pipe_file(self._key, data, mode="create" if only_if_absent else "overwrite")

    def remove(self) -> None:
        self._files.rm_file(self._key)
