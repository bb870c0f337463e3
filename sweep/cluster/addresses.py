"""Addresses, and the rule that nothing beyond loopback goes without TLS."""

import ipaddress
import os
import socket
from typing import NamedTuple, Self
from urllib.parse import urlsplit

ADDRESS_VARIABLE = "TCELLSWEEP_ADDRESS"
TLS_VARIABLE = "TCELLSWEEP_TLS"
INSECURE_FLAG = "--insecure-allow-remote-code-execution"
LOOPBACK = "127.0.0.1"
SERVICE_PORT = 8786
DASHBOARD_PORT = 8787


class Address(NamedTuple):
    scheme: str
    host: str
    port: int

    @classmethod
    def of_service(cls, text: str | None, *, tls: bool) -> Self:
        """From `text`, the environment, or the default. With certificates, always over TLS."""
        text = text or os.environ.get(ADDRESS_VARIABLE) or LOOPBACK
        try:
            parts = urlsplit(text.strip() if "://" in text else f"//{text.strip()}")
            port = parts.port or SERVICE_PORT
        except (AttributeError, TypeError, ValueError):
            parts = urlsplit("")
        if not parts.hostname or parts.scheme not in ("", "tcp", "tls") or parts.path.strip("/"):
            raise ValueError(
                f"address = {text!r}: it must look like tcp://HOST:PORT or tls://HOST:PORT"
            )
        if parts.scheme == "tls" and not tls:
            raise ValueError(
                f"address = {text!r} needs certificates: give their folder with --tls, tls= or "
                f"{TLS_VARIABLE}"
            )
        return cls("tls" if tls else "tcp", parts.hostname, port)

    def __str__(self) -> str:
        return f"{self.scheme}://{self.bracketed_host}:{self.port}"

    @property
    def bracketed_host(self) -> str:
        return f"[{self.host}]" if ":" in self.host else self.host

    def from_this_machine(self) -> "Address":
        """Where to connect to a server that listens at this address."""
        return self._replace(host={"0.0.0.0": LOOPBACK, "::": "::1"}.get(self.host, self.host))

    def from_elsewhere(self) -> "Address":
        return self._replace(host=socket.gethostname()) if self.host in ("0.0.0.0", "::") else self

    def interface_towards(self) -> str:
        """This machine's own address on the route to this one. Nothing is sent."""
        family, *_, target = socket.getaddrinfo(self.host, self.port, type=socket.SOCK_DGRAM)[0]
        with socket.socket(family, socket.SOCK_DGRAM) as probe:
            probe.connect(target)
            return str(probe.getsockname()[0])


def bare_host(text: str) -> str:
    """An IPv6 address may come in the brackets that it needs in a URL."""
    return text.strip().removeprefix("[").removesuffix("]")


def is_loopback(host: str) -> bool:
    """Names are not looked up: they could resolve to something else a moment later."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def check_exposure(host: str, *, tls: bool, insecure: bool) -> None:
    if not (tls or insecure or is_loopback(host)):
        raise ValueError(
            f"{host!r} is beyond loopback, and whoever reaches a Dask scheduler or worker can run "
            f"code on it. Make certificates with `tcellsweep certs DIR` and give them with --tls "
            f"DIR or {TLS_VARIABLE}; or, on a network that you trust wholly, add {INSECURE_FLAG}."
        )
