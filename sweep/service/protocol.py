"""What clients and the service say to each other: JSON, over Dask's own connection."""

import asyncio
import json
import os
import threading
from concurrent.futures import Future
from typing import Any

import tcellsweep
from tcellsweep.cluster import internals
from tcellsweep.cluster.addresses import Address
from tcellsweep.cluster.tls import certificate_folder, load_security

OPERATION = "tcellsweep"

_CONNECT_SECONDS = 4.0
_REPLY_SECONDS = 300.0
QUICK_SECONDS = 15.0  # For requests that need no disk.


class ServiceError(Exception):
    """The service cannot be reached, or cannot do what was asked."""


class UnreachableError(ServiceError, ConnectionError):
    pass


class RefusedError(ServiceError, ValueError):
    """The request itself is at fault."""


def is_compatible(version: str) -> bool:
    """Releases that share their major number speak the same protocol."""
    return version.split(".")[0] == tcellsweep.__version__.split(".")[0]


class Connection:
    """Each request connects anew, so a handle outlives a restart of the service."""

    def __init__(self, address: str | None, tls: str | os.PathLike[str] | None, role: str) -> None:
        self.certificates = certificate_folder(tls)
        self.address = Address.of_service(address, tls=self.certificates is not None)
        self._security = load_security(self.certificates, role)

    def ask(self, action: str, patience: float = _REPLY_SECONDS, /, **arguments: Any) -> Any:
        request = {"version": tcellsweep.__version__, "action": action, "arguments": arguments}
        outcome: Future[Any] = Future()

        def send() -> None:
            try:
                outcome.set_result(asyncio.run(self._send(json.dumps(request), patience)))
            except Exception as error:
                outcome.set_exception(error)

        # The caller's thread may already run an event loop, and Ctrl-C must not wait for this one.
        threading.Thread(target=send, daemon=True).start()
        reply = outcome.result()
        if not isinstance(reply, dict) or not reply.keys() & {"answer", "data", "refused", "error"}:
            raise RefusedError(f"{self.address} is a Dask scheduler, but not a tcellsweep service.")
        if "refused" in reply:
            raise RefusedError(reply["refused"])
        if "error" in reply:
            raise ServiceError(reply["error"])
        return bytes(reply["data"]) if "data" in reply else json.loads(reply["answer"])

    async def _send(self, request: str, patience: float) -> Any:
        address = str(self.address)
        try:
            async with asyncio.timeout(patience):
                return await internals.call_operation(
                    address, self._security, OPERATION, request, _CONNECT_SECONDS
                )
        except Exception as error:
            hint = (
                "are the certificates from the same authority as its own"
                if self.certificates
                else "does it need certificates (--tls)"
            )
            cause = str(error.__cause__ or error).rpartition(">: ")[2] or "no answer"
            raise UnreachableError(
                f"Cannot reach a tcellsweep service at {address} ({cause}). "
                f"Is `tcellsweep serve` running there, is that its port and not its "
                f"dashboard's, and {hint}?"
            ) from None
