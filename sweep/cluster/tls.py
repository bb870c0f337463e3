"""The keys that one process shows to its peers, and the authority by which it judges theirs."""

import os
import ssl
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from tcellsweep.cluster.addresses import TLS_VARIABLE
from tcellsweep.storage.paths import local_path

if TYPE_CHECKING:
    from distributed.security import Security


class Credentials(NamedTuple):
    """Each is the path of a PEM file, or its text."""

    authority: str
    certificate: str
    key: str


def certificate_folder(given: str | os.PathLike[str] | None) -> Path | None:
    folder = given or os.environ.get(TLS_VARIABLE)
    return local_path(folder).resolve() if folder else None


def load_credentials(folder: Path | None, role: str) -> Credentials | None:
    """A role needs only its own two files, and ca.pem."""
    if folder is None:
        return None
    files = Credentials(*(str(folder / name) for name in ("ca.pem", f"{role}.pem", f"{role}.key")))
    for path in files:
        if not os.access(path, os.R_OK):
            raise ValueError(
                f"tls: {path} is missing or cannot be read; `tcellsweep certs DIR` makes such files"
            )
    try:
        client_context(files)
    except ssl.SSLError as error:
        raise ValueError(f"tls: the {role}'s files in {folder} cannot be used: {error}") from None
    return files


def client_context(files: Credentials) -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname = False  # A certificate names a role, and the authority is private.
    context.load_verify_locations(files.authority)
    context.load_cert_chain(files.certificate, files.key, password="")  # Never prompt for one.
    return context


def dask_security(credentials: Credentials | None) -> "Security":
    """Mutual TLS, or without credentials plain TCP."""
    from distributed.security import Security

    if credentials is None:
        return Security(require_encryption=False)
    parts: dict[str, str | None] = {
        f"tls_{role}_{part}": value
        for role in ("scheduler", "worker", "client")
        for part, value in (("cert", credentials.certificate), ("key", credentials.key))
    }
    if "\n" in credentials.key:  # Throwaway keys, which a site's choice of ciphers may not suit.
        parts |= dict.fromkeys(["tls_ciphers", "tls_min_version", "tls_max_version"])
    return Security(require_encryption=True, tls_ca_file=credentials.authority, **parts)
