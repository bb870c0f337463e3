"""The Zarr stores through which every array is read and written.

Zarr takes shortcuts, such as `get_sync`, through any store that offers them, and adds more with new
releases. These stores offer only the methods that Zarr requires, so nothing can go around them.
"""

import asyncio
import builtins
from collections.abc import AsyncIterator, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self

import zarr
from zarr.abc.buffer import Buffer, BufferPrototype
from zarr.abc.store import ByteRequest, Store
from zarr.storage import LocalStore

from tcellsweep.storage.errors import OutageError
from tcellsweep.storage.files import write_atomically

# Not the caller's. In a closed cube every chunk exists, so a missing one is known to be lost; in
# an open one, it is pending.
STANDARD_CONFIGURATION: Any = {"order": "C", "write_empty_chunks": True}
if "read_missing_chunks" in zarr.config.get("array"):
    STANDARD_CONFIGURATION["read_missing_chunks"] = True


class NarrowStore(Store):
    """Hands on to another store, with every read passing `get` and every write passing `set`."""

    supports_writes = supports_deletes = supports_listing = True

    def __init__(self, inner: Store) -> None:
        super().__init__(read_only=inner.read_only)
        self._inner = inner

    def __eq__(self, other: object) -> bool:
        return self is other

    def with_read_only(self, read_only: bool = False) -> Self:
        return self

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        return await self._inner.get(key, prototype, byte_range)

    async def get_partial_values(
        self, prototype: BufferPrototype, key_ranges: Iterable[tuple[str, ByteRequest | None]]
    ) -> builtins.list[Buffer | None]:
        return [await self.get(key, prototype, part) for key, part in key_ranges]

    async def set(self, key: str, value: Buffer) -> None:
        await self._inner.set(key, value)

    async def delete(self, key: str) -> None:
        await self._inner.delete(key)

    async def exists(self, key: str) -> bool:
        return await self._inner.exists(key)

    def list(self) -> AsyncIterator[str]:
        return self._inner.list()

    def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        return self._inner.list_prefix(prefix)

    def list_dir(self, prefix: str) -> AsyncIterator[str]:
        return self._inner.list_dir(prefix)


class DurableStore(NarrowStore):
    """Zarr's own local writes are atomic, but not synced, so a power cut could empty a chunk."""

    def __init__(self, root: Path, *, read_only: bool) -> None:
        super().__init__(LocalStore(root, read_only=read_only))
        self._root = root

    async def set(self, key: str, value: Buffer) -> None:
        if self.read_only:
            raise ValueError(f"{self._root} was opened only for reading")
        await asyncio.to_thread(write_atomically, self._root / key, value.to_bytes())


class RemoteStore(NarrowStore):
    """Its client's errors are told apart from Zarr's, which would pass for damage."""

    def __init__(self, inner: Store, url: str) -> None:
        super().__init__(inner)
        self._url = url

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        with reaching(self._url):
            return await super().get(key, prototype, byte_range)

    async def set(self, key: str, value: Buffer) -> None:
        with reaching(self._url):
            await super().set(key, value)

    async def exists(self, key: str) -> bool:
        with reaching(self._url):
            return await super().exists(key)


@contextmanager
def reaching(url: str) -> Iterator[None]:
    """Around every request to an object store, since each store's client has errors of its own."""
    try:
        yield
    except FileNotFoundError:
        raise
    except PermissionError as error:
        raise OSError(f"the store of {url} refuses access ({error})") from error
    except Exception as error:
        raise OutageError(f"the store of {url} has failed ({error})") from error
