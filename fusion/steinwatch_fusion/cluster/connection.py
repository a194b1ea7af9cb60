"""A Dask client for these settings."""

import ipaddress
import logging
import ssl
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

from steinwatch_common.errors import SteinwatchError
from steinwatch_common.extras import require_extra
from steinwatch_fusion.cluster.settings import ClusterSettings

log = logging.getLogger(__name__)

CONNECT_S = 10.0
_COUNT_EVERY_S = 2.0


def client_options(settings: ClusterSettings) -> dict[str, Any]:
    """The arguments of `distributed.Client`. What is wrong on this machine is refused here."""
    require_extra("dask", "--scheduler", "distributed")
    import distributed

    dask: Any = distributed  # its calls carry no types
    # Its client logs a traceback for each broken connection, which the callers here report in a line.
    for name in ("distributed", "distributed.client"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    options = {"address": settings.scheduler, "timeout": CONNECT_S}
    if not settings.encrypted:
        if not _is_loopback(str(settings.scheduler)):
            log.warning("%s has no TLS, so whoever reaches it can run code here", settings.scheduler)
        return options
    files = {"tls_ca_file": settings.tls_ca_file, "tls_client_cert": settings.tls_cert}
    files["tls_client_key"] = settings.tls_key
    given = {name: str(file) for name, file in files.items() if file}
    named = ", ".join(dict.fromkeys(given.values())) or "that Dask's config names"
    try:
        # OpenSSL would ask the terminal for the pass phrase, and again for each connection.
        if (key := settings.tls_key or settings.tls_cert) and b"ENCRYPTED" in key.read_bytes():
            raise SteinwatchError(f"{key} has a pass phrase; save it without one, with `openssl pkey`")
        security = dask.Security(require_encryption=True, **given)
        context = security.get_connection_args("client")["ssl_context"]
    except OSError as error:
        cause = "not in PEM, or without the certificate's key" if isinstance(error, ssl.SSLError) else None
        raise SteinwatchError(f"cannot use the TLS files {named}: {cause or error.strerror}") from None
    if context is None:
        raise SteinwatchError("a scheduler at tls:// needs --tls-ca-file, --tls-cert and --tls-key")
    return options | {"security": security}


@contextmanager
def open_client(settings: ClusterSettings) -> Iterator[Any]:
    """For work that ends: it needs a scheduler with workers now, and all of them on this release."""
    options = client_options(settings)
    import distributed

    from steinwatch_fusion.cluster.release import refusal, release_probe

    dask: Any = distributed
    try:
        client = dask.Client(**options, set_as_default=False)
    except (OSError, ValueError) as error:
        raise SteinwatchError(unreachable(settings, error)) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=CONNECT_S)
        except TimeoutError:
            raise SteinwatchError(
                f"the scheduler has no workers; run `dask worker {settings.scheduler}`"
            ) from None
        workers = client.sync(client.scheduler.identity)["workers"]
        for address, found in client.run(release_probe()).items():
            if refused := refusal(worker_name(address, workers.get(address, {})), found):
                raise SteinwatchError(refused)
        ended = threading.Event()
        threading.Thread(target=_say_when_idle, args=(client, settings, ended), daemon=True).start()
        try:
            yield client
        finally:
            ended.set()


def _say_when_idle(client: Any, settings: ClusterSettings, ended: threading.Event) -> None:
    """Dask keeps the work for the next worker, however long that takes, and says nothing."""
    had_workers = True
    with suppress(Exception):  # the work itself reports a lost scheduler
        while not ended.wait(_COUNT_EVERY_S):
            if (has_workers := bool(client.nthreads())) and not had_workers:
                log.info("a worker has joined, and the work goes on")
            elif had_workers and not has_workers:
                log.warning("the last worker has left; waiting for `dask worker %s`", settings.scheduler)
            had_workers = has_workers


def unreachable(settings: ClusterSettings, error: BaseException) -> str:
    cause: BaseException | None = error
    while cause and not isinstance(cause, ssl.SSLError):
        cause = cause.__cause__ or cause.__context__
    if cause:
        return f"TLS with the Dask scheduler at {settings.scheduler} failed ({cause}); check the certificates"
    return (
        f"cannot reach a Dask scheduler at {settings.scheduler} ({str(error) or 'no answer'}); "
        "start one, or check the address and whether it has TLS"
    )


def worker_name(address: str, identity: Mapping[str, Any]) -> str:
    """What `dask worker --name` gave it, or else its address."""
    return str(identity.get("name", address))


def _is_loopback(address: str) -> bool:
    host = address.rpartition("/")[2].rpartition(":")[0].strip("[]")
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
