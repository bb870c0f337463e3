"""What clients and the service say to each other: JSON, over Dask's own connection."""

import json
import os
from typing import Any

from tcellsweep.cluster import wire
from tcellsweep.cluster.addresses import Address
from tcellsweep.cluster.tls import certificate_folder, client_context, load_credentials
from tcellsweep.text.meter import Meter
from tcellsweep.version import VERSION

OPERATION = "tcellsweep"
MOST_PAGE_BYTES = 2**24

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
    return version.split(".")[0] == VERSION.split(".")[0]


class Connection:
    """Each request connects anew, so a handle outlives a restart of the service."""

    def __init__(self, address: str | None, tls: str | os.PathLike[str] | None, role: str) -> None:
        folder = certificate_folder(tls)
        self.address = Address.of_service(address, tls=folder is not None)
        self.credentials = load_credentials(folder, role)

    def ask(self, action: str, patience: float = _REPLY_SECONDS, /, **arguments: Any) -> Any:
        request = {"version": VERSION, "action": action, "arguments": arguments}
        with Meter().waiting_for(f"the service at {self.address} to answer"):
            reply = self._send(json.dumps(request), patience)
        if not isinstance(reply, dict) or not reply.keys() & {"answer", "data", "refused", "error"}:
            raise RefusedError(f"{self.address} is a Dask scheduler, but not a tcellsweep service.")
        if "refused" in reply:
            raise RefusedError(reply["refused"])
        if "error" in reply:
            raise ServiceError(reply["error"])
        return bytes(reply["data"]) if "data" in reply else json.loads(reply["answer"])

    def _send(self, request: str, patience: float) -> Any:
        address = self.address
        try:
            context = client_context(self.credentials) if self.credentials else None
            return wire.call(address, context, {"op": OPERATION, "request": request}, patience)
        except OSError as error:
            hint = (
                "are the certificates from the same authority as its own"
                if self.credentials
                else "does it need certificates (--tls)"
            )
            raise UnreachableError(
                f"Cannot reach a tcellsweep service at {address} ({error.strerror or error}). "
                f"Is `tcellsweep serve` running there, is that its port and not its "
                f"dashboard's, and {hint}?"
            ) from None
