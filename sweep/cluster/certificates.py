"""Making a private certificate authority, and certificates signed by it."""

import os
import uuid
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from tcellsweep.cluster.tls import Credentials

ROLES = ("service", "worker", "client")


def make_certificates(folder: Path, days: int) -> None:
    """Write ca.pem, and ROLE.pem and ROLE.key for each role.

    The authority's key is never stored, so nobody can sign more; to renew, make a new set.
    """
    names = ["ca.pem", *(f"{role}.{suffix}" for role in ROLES for suffix in ("pem", "key"))]
    if existing := [name for name in names if (folder / name).exists()]:
        raise ValueError(f"{folder / existing[0]} exists; certificates are never overwritten")
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    authority = _Authority(days)
    _write(folder / "ca.pem", authority.certify(None, authority.key), 0o644)
    for role in ROLES:
        certificate, key = authority.issue(role)
        _write(folder / f"{role}.key", key, 0o600)
        _write(folder / f"{role}.pem", certificate, 0o644)


def throwaway_credentials() -> Credentials:
    """For all processes of one local run. They live in memory, and nobody else can get any."""
    authority = _Authority(days=3650)
    parts = authority.certify(None, authority.key), *authority.issue("local run")
    return Credentials(*(part.decode() for part in parts))


class _Authority:
    def __init__(self, days: int) -> None:
        self.key = ec.generate_private_key(ec.SECP256R1())
        self._name = _name(f"tcellsweep authority {uuid.uuid4().hex[:8]}")
        self._days = days

    def issue(self, role: str) -> tuple[bytes, bytes]:
        """A certificate and its new key."""
        key = ec.generate_private_key(ec.SECP256R1())
        return self.certify(role, key), key.private_bytes(
            serialization.Encoding.PEM,
            serialization.PrivateFormat.PKCS8,
            serialization.NoEncryption(),
        )

    def certify(self, role: str | None, key: ec.EllipticCurvePrivateKey) -> bytes:
        """A certificate for `role`, or without one the authority's own."""
        now, is_authority = datetime.now(UTC), role is None
        usage = x509.KeyUsage(
            digital_signature=True,
            content_commitment=False,
            key_encipherment=False,
            data_encipherment=False,
            key_agreement=False,
            key_cert_sign=is_authority,
            crl_sign=is_authority,
            encipher_only=False,
            decipher_only=False,
        )
        issuer_key = x509.AuthorityKeyIdentifier.from_issuer_public_key(self.key.public_key())
        builder = (
            x509.CertificateBuilder()
            .subject_name(self._name if is_authority else _name(f"tcellsweep {role}"))
            .issuer_name(self._name)
            .public_key(key.public_key())
            .serial_number(x509.random_serial_number())
            .not_valid_before(now - timedelta(days=1))  # Clocks differ.
            .not_valid_after(now + timedelta(days=self._days))
            .add_extension(x509.BasicConstraints(is_authority, None), critical=True)
            .add_extension(usage, critical=True)
            .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), False)
            .add_extension(issuer_key, critical=False)
        )
        if not is_authority:
            purposes = [ExtendedKeyUsageOID.CLIENT_AUTH]
            purposes += [] if role == "client" else [ExtendedKeyUsageOID.SERVER_AUTH]
            builder = builder.add_extension(x509.ExtendedKeyUsage(purposes), critical=False)
        return builder.sign(self.key, hashes.SHA256()).public_bytes(serialization.Encoding.PEM)


def _name(text: str) -> x509.Name:
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, text)])


def _write(path: Path, data: bytes, mode: int) -> None:
    with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as file:
        file.write(data)
