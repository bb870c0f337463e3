"""The service's side of the protocol."""

import asyncio
import json
import logging
import zlib
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict
from typing import Any

from tcellsweep.cluster.identity import engine_identity
from tcellsweep.service.protocol import MOST_PAGE_BYTES, is_compatible
from tcellsweep.service.registry import Registry
from tcellsweep.spec.sweep import Sweep
from tcellsweep.spec.values import parse_flag
from tcellsweep.storage.errors import ChangedCubeError
from tcellsweep.storage.layout import Json
from tcellsweep.version import VERSION


class Requests:
    """Each `on_` method answers the action of that name, with JSON data or with bytes."""

    def __init__(self, registry: Registry) -> None:
        self._registry = registry
        self._threads = ThreadPoolExecutor(32, thread_name_prefix="request")
        # Downloads take turns, so they neither multiply the memory nor hold up other requests.
        self._downloads = ThreadPoolExecutor(1, thread_name_prefix="download")

    async def handle(self, request: str) -> dict[str, Any]:
        try:
            parsed = dict(json.loads(request))
        except (TypeError, ValueError) as error:
            return {"refused": str(error)}
        # Off the scheduler's event loop, which must never wait for a disk.
        threads = self._downloads if parsed.get("action") == "records" else self._threads
        return await asyncio.wrap_future(threads.submit(self._reply, parsed))

    def _reply(self, request: Json) -> dict[str, Any]:
        try:
            action = getattr(self, f"on_{request['action']}", None)
            if action is None or not is_compatible(request["version"]):
                raise ValueError(
                    f"The service runs tcellsweep {VERSION}, which is incompatible "
                    f"with version {request['version']} here. Install the same version on both."
                )
            answer = action(**request["arguments"])
        except (KeyError, TypeError, ValueError) as error:
            return {"refused": str(error)}
        except Exception as error:
            logging.getLogger("tcellsweep").exception("A request failed")
            return {"error": f"The service could not answer: {error}"}
        return {"data": answer} if isinstance(answer, bytes) else {"answer": json.dumps(answer)}

    def on_hello(self) -> Json:
        return {"engine": engine_identity()}

    def on_submit(self, name: str, specification: Json, overwrite: bool) -> None:
        overwrite = parse_flag("overwrite", overwrite)
        models = specification.get("models") or []
        if not isinstance(models, list) or any(map(_may_name_a_file, [specification, *models])):
            raise ValueError(
                "peptides, models: send the numbers; the service reads no file for a client"
            )
        self._registry.submit(name, Sweep(**specification), overwrite=overwrite)

    def on_jobs(self) -> list[Json]:
        return [asdict(progress) for progress in self._registry.progress()]

    def on_progress(self, name: str) -> Json:
        return asdict(self._registry.job(name).progress)

    def on_cancel(self, name: str) -> Json:
        self._registry.job(name).cancel()
        return self.on_progress(name)

    def on_delete(self, name: str) -> None:
        self._registry.delete(name)

    def on_header(self, name: str) -> Json:
        source = self._registry.rows(name)
        return source.header.attrs(source.failures)

    def on_records(self, name: str, generation: str, first: int, stop: int) -> bytes | None:
        """None if the cube has been resized."""
        source = self._registry.rows(name)
        if source.header.generation != generation:
            return None
        if first < 0 or 8 * (stop - first) * source.header.layout.record.size > MOST_PAGE_BYTES:
            raise ValueError(f"cells {first} to {stop} are not one page")
        try:
            return zlib.compress(source.rows(first, stop).astype("<f8", copy=False).data, level=1)
        except ChangedCubeError:
            return None


def _may_name_a_file(keys: object) -> bool:
    """A model's keys may come in any letter case."""
    return not isinstance(keys, dict) or any(
        "peptides" in key.lower() and isinstance(value, str) for key, value in keys.items()
    )
