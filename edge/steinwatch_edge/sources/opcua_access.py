"""How to reach an OPC UA server and log in, through asyncua."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from asyncua.client.client import Client
from asyncua.crypto import security_policies
from asyncua.crypto.uacrypto import CertProperties
from cryptography import x509

from steinwatch_common.errors import SteinwatchError
from steinwatch_edge.sources.base import Fault
from steinwatch_edge.sources.secret import read_secret

_SESSION_MS = 60_000  # a PLC has few sessions, and keeps that of a lost client for this long
_NEEDS = (
    ("password_file", "username"),
    ("cert_file", "key_file"),
    ("key_file", "cert_file"),
    ("cert_file", "server_cert_file"),
    ("server_cert_file", "cert_file"),
    ("user_cert_file", "user_key_file"),
    ("user_key_file", "user_cert_file"),
)


@dataclass(frozen=True, kw_only=True)
class ServerAccess:
    url: str
    username: str | None = None
    password_file: Path | None = None
    user_cert_file: Path | None = None
    user_key_file: Path | None = None
    cert_file: Path | None = None  # of this client, with which the channel is signed and encrypted
    key_file: Path | None = None
    server_cert_file: Path | None = None
    policy: Literal["Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss"] = "Basic256Sha256"
    timeout_s: float = 4.0

    def check_access(self) -> None:
        if not re.fullmatch(r"opc\.tcp://[^\s/@]+:[0-9]+(/\S*)?", self.url):
            raise SteinwatchError("url must be like opc.tcp://HOST:4840, with any password in password_file")
        for key, other in _NEEDS:
            if getattr(self, key) and not getattr(self, other):
                raise SteinwatchError(f"{key} needs {other}; add it")
        if self.username and self.user_cert_file:
            raise SteinwatchError("username and user_cert_file are two ways to log in; remove one")

    async def client(self) -> Client:
        """Not yet connected."""
        client = Client(self.url, self.timeout_s, watchdog_intervall=self.timeout_s)
        client.name = client.description = "Steinwatch"
        client.session_timeout = _SESSION_MS
        if self.username:
            client.set_user(self.username)
            client.set_password(read_secret(self.password_file, "password_file") or "")
        try:
            if self.user_cert_file and self.user_key_file:
                await client.load_client_certificate(*_loaded(self.user_cert_file))
                key, form = _loaded(self.user_key_file)
                await client.load_private_key(key, None, form)
            if self.cert_file and self.key_file and self.server_cert_file:
                files = (self.cert_file, self.key_file, self.server_cert_file)
                own, own_key, server = (CertProperties(*_loaded(file)) for file in files)
                policy = getattr(security_policies, f"SecurityPolicy{self.policy}")
                await client.set_security(policy, own, own_key, server_certificate=server)
                client.application_uri = _uri(client.security_policy.host_certificate or b"")
        except (OSError, ValueError, TypeError) as error:
            advice = "give them as PEM or DER, and the key without a password"
            raise Fault(f"cannot load a certificate or key; {advice}", str(error)) from None
        return client


def _loaded(file: Path) -> tuple[bytes, str]:
    """asyncua would go by the file's ending, and take `.crt` and `.key` for DER."""
    content = file.read_bytes()
    return content, "pem" if b"-----BEGIN" in content else "der"


def _uri(certificate: bytes) -> str:
    """A server refuses a client that calls itself otherwise than its certificate does."""
    for extension in x509.load_der_x509_certificate(certificate).extensions:
        if isinstance(extension.value, x509.SubjectAlternativeName):
            for uri in extension.value.get_values_for_type(x509.UniformResourceIdentifier):
                return uri
    raise Fault("cert_file names no application; make one with subjectAltName=URI:urn:steinwatch")
