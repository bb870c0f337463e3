"""The service's side of the protocol."""

import asyncio
import json
import logging
import zlib
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict
from typing import Any

import tcellsweep
from tcellsweep.cluster.identity import engine_identity
from tcellsweep.service.protocol import is_compatible
from tcellsweep.service.registry import Registry
from tcellsweep.spec.sweep import Sweep
from tcellsweep.spec.values import parse_flag
from tcellsweep.storage.header import Json


class Requests:
    """Each `on_` method answers the action of that name, with JSON data or with bytes."""

    def __init__(self, registry: Registry) -> None:
        self._registry = registry
        self._threads = ThreadPoolExecutor(32, thread_name_prefix="request")

    async def handle(self, request: str) -> dict[str, Any]:
        # Off the scheduler's event loop, which must never wait for a disk.
        return await asyncio.wrap_future(self._threads.submit(self._reply, request))

    def _reply(self, text: str) -> dict[str, Any]:
        try:
            request = json.loads(text)
            action = getattr(self, f"on_{request['action']}", None)
            if action is None or not is_compatible(request["version"]):
                raise ValueError(
                    f"The service runs tcellsweep {tcellsweep.__version__}, which is incompatible "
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
        self._registry.submit(name, Sweep(**specification), overwrite=overwrite)

    def on_jobs(self) -> list[Json]:
        return [asdict(progress) for progress in self._registry.progress()]

    def on_progress(self, name: str) -> Json:
        return asdict(self._registry.job(name).progress)

    def on_cancel(self, name: str) -> Json:
        self._registry.job(name).cancel()
        return self.on_progress(name)

    def on_header(self, name: str) -> Json:
        cube = self._registry.cube(name)
        return cube.header.attrs(cube.failures)

    def on_records(self, name: str, generation: str, first: int, stop: int) -> bytes | None:
        cube = self._registry.cube(name)
        if cube.header.generation != generation:
            return None
        with cube.lock:
            data = cube.records[first:stop].astype("<f8", copy=False).tobytes()
        return zlib.compress(data, level=1)
