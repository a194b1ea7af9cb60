"""What the daemon hands to the dashboard's process. All of it is checked before anything is stopped."""

import hashlib
import ssl
from pathlib import Path
from typing import Any

from steinwatch_common.address import Address
from steinwatch_common.errors import SteinwatchError
from steinwatch_common.extras import require_extra
from steinwatch_common.folder import explained
from steinwatch_fusion.settings.web import WebSettings
from steinwatch_fusion.status.users import USERS_FILE


def dashboard_job(state: Path, http: Address, web: WebSettings) -> dict[str, Any]:
    require_extra("web", "the dashboard", "flask", "cheroot", "limits", "prometheus_client")
    web = web.with_token_read()
    # The file stays when the last user goes. Nobody is then let in, but fusion still starts.
    if not (http.is_loopback or web.token or web.read_token or (state / USERS_FILE).exists()):
        raise SteinwatchError(
            f"HTTP on {http} is open to other machines and needs a token; set STEINWATCH_WEB_TOKEN, "
            f"or token_file under [web], or run steinwatch user add, or use --http 127.0.0.1:{http.port}"
        )
    access = {"token": web.token, "read_token": web.read_token, "loopback": http.is_loopback}
    return {"state": str(state.absolute()), "access": access, "tls": _tls(web)}


def dashboard_address(http: Address, job: dict[str, Any]) -> str:
    return f"{'https' if job['tls'] else 'http'}://{http}/"


def tls_context(cert: str, key: str) -> ssl.SSLContext:
    def refuse_passphrase() -> str:
        raise SteinwatchError(f"the key in {key} has a passphrase; take it off with: openssl pkey -in {key}")

    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        context.load_cert_chain(cert, key, refuse_passphrase)
    except ssl.SSLError as error:
        if error.reason in ("KEY_VALUES_MISMATCH", "NO_CERTIFICATE_ASSIGNED"):
            raise SteinwatchError(f"the key in {key} is not that of the certificate in {cert}") from None
        raise SteinwatchError(
            f"TLS cannot use {cert} and {key}{f' ({error.reason})' if error.reason else ''}; "
            "tls_cert must hold a certificate and tls_key its private key, both as PEM"
        ) from None
    return context


def _tls(web: WebSettings) -> dict[str, str] | None:
    if web.tls_cert is None:
        return None
    cert, key, digest = web.tls_cert.absolute(), (web.tls_key or web.tls_cert).absolute(), hashlib.sha256()
    for setting, file in (("tls_cert", cert), ("tls_key", key)):
        with explained(f"read the {setting} {file}", "check the path, and that fusion's user may read it"):
            digest.update(file.read_bytes())
    tls_context(str(cert), str(key))
    # A renewed certificate makes another job, so that a reload takes it up.
    return {"cert": str(cert), "key": str(key), "digest": digest.hexdigest()}
