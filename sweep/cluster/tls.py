"""Pointing Dask at a folder of certificates."""

import os
import ssl
from pathlib import Path

from distributed.security import Security

from tcellsweep.cluster.addresses import TLS_VARIABLE


def certificate_folder(given: str | os.PathLike[str] | None) -> Path | None:
    folder = given or os.environ.get(TLS_VARIABLE)
    return Path(folder).expanduser().resolve() if folder else None


def load_security(folder: Path | None, role: str) -> Security:
    """Mutual TLS as `role`, which needs only that role's files and ca.pem; or plain TCP."""
    if folder is None:
        return Security(require_encryption=False)
    authority, certificate, key = (folder / n for n in ("ca.pem", f"{role}.pem", f"{role}.key"))
    for path in (authority, certificate, key):
        if not os.access(path, os.R_OK):
            raise ValueError(
                f"tls: {path} is missing or cannot be read; `tcellsweep certs DIR` makes such files"
            )
    files = {
        f"tls_{dask_role}_{part}": str(path)
        for dask_role in ("scheduler", "worker", "client")
        for part, path in (("cert", certificate), ("key", key))
    }
    security = Security(require_encryption=True, tls_ca_file=str(authority), **files)
    try:
        security.get_connection_args("client")
    except ssl.SSLError as error:
        raise ValueError(f"tls: the {role}'s files in {folder} cannot be used: {error}") from None
    return security
