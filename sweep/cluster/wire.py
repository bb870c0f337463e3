"""One request to a Dask scheduler, in Dask's wire format but without Dask's reader.

That reader unpickles whatever a peer marks as pickled, from the handshake on. This one decodes
msgpack alone, so a server can send nothing but numbers, text, bytes, lists and mappings.
"""

import socket
import ssl
import struct
import sys
import time
from typing import Any

import msgpack

from tcellsweep.cluster.addresses import Address

_CONNECT_SECONDS = 4.0
_MOST_BYTES = 2**28
_SIZE = struct.Struct("Q")
_FRAMES = struct.Struct("QQ")  # How many there are, which is always one here, and its length.
_HANDSHAKE = {"compression": None, "python": sys.version_info[:3], "pickle-protocol": 5}


def call(
    address: Address, context: ssl.SSLContext | None, message: dict[str, Any], seconds: float
) -> Any:
    """The reply to `message`; or within about `seconds`, an OSError."""
    deadline = time.monotonic() + seconds
    with _connect(address, context, min(seconds, _CONNECT_SECONDS)) as connection:
        _send(connection, _HANDSHAKE)
        # A scheduler greets at once; a dashboard's port would keep silent until the deadline.
        _receive(connection, min(deadline, time.monotonic() + 2 * _CONNECT_SECONDS))
        _send(connection, message | {"reply": True, "close": True})
        return _receive(connection, deadline)


def _connect(address: Address, context: ssl.SSLContext | None, seconds: float) -> socket.socket:
    deadline = time.monotonic() + seconds
    while True:
        try:
            plain = socket.create_connection((address.host, address.port), seconds)
        except ConnectionRefusedError:  # A script may have started the service a moment ago.
            if time.monotonic() > deadline:
                raise
            time.sleep(0.1)
        else:
            plain.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
            return context.wrap_socket(plain) if context else plain


def _send(connection: socket.socket, message: dict[str, Any]) -> None:
    frame = msgpack.packb(message)
    connection.sendall(_SIZE.pack(_FRAMES.size + len(frame)) + _FRAMES.pack(1, len(frame)) + frame)


def _receive(connection: socket.socket, deadline: float) -> Any:
    (size,) = _SIZE.unpack(_read(connection, _SIZE.size, deadline))
    if not _FRAMES.size <= size <= _MOST_BYTES:
        raise ConnectionError("the answer is not a Dask scheduler's")
    data = _read(connection, size, deadline)
    try:
        if _FRAMES.unpack_from(data) != (1, size - _FRAMES.size):
            raise ValueError
        return msgpack.unpackb(data[_FRAMES.size :])
    except (TypeError, ValueError):
        raise ConnectionError("the answer is not plain data") from None


def _read(connection: socket.socket, size: int, deadline: float) -> memoryview:
    data, filled = memoryview(bytearray(size)), 0
    while filled < size:
        if (seconds := deadline - time.monotonic()) <= 0:
            raise TimeoutError("timed out")
        connection.settimeout(seconds)
        if not (count := connection.recv_into(data[filled:])):
            raise ConnectionError("the connection was closed")
        filled += count
    return data
