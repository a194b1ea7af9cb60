"""Start what serves the operator beside the daemon. None of it shares a process with detection."""

import contextlib
import dataclasses
import logging
import socket
from collections.abc import Iterator
from pathlib import Path

from steinwatch_common.address import Address
from steinwatch_common.errors import SteinwatchError
from steinwatch_common.extras import require_extra
from steinwatch_fusion.daemon.child import supervised
from steinwatch_fusion.notify.channels import open_channel
from steinwatch_fusion.notify.cursors import enlist
from steinwatch_fusion.notify.settings import NotifySettings, WebSettings

log = logging.getLogger(__name__)


@contextlib.contextmanager
def start_services(
    state: Path, http: Address | None, web: WebSettings, notify: tuple[NotifySettings, ...]
) -> Iterator[None]:
    """Call with the state folder locked and its journal made, before the first event of this run."""
    folder = str(state.absolute())
    receivers = [dataclasses.asdict(receiver.with_token_read()) for receiver in notify]
    for receiver in notify:
        open_channel(receiver)  # a url that cannot work stops fusion now, and not its first alarm
    with contextlib.ExitStack() as stack:
        if http is not None:
            token = _check_web(http, web)
            # Bound here, so that a busy port stops the daemon and a restart of the service keeps it.
            fd = stack.enter_context(_listen(http)).fileno()
            job = {"state": folder, "fd": fd, "token": token}
            stack.enter_context(supervised("dashboard", "steinwatch_fusion.status.web.server", job, (fd,)))
            log.info("dashboard on http://%s/%s", http, " (it asks for the token)" if token else "")
        enlist(state, notify)
        if receivers:
            order = {"state": folder, "receivers": receivers}
            stack.enter_context(supervised("notifier", "steinwatch_fusion.notify.notifier", order))
        yield


def _check_web(http: Address, web: WebSettings) -> str | None:
    require_extra("web", "the dashboard", "flask", "waitress", "prometheus_client")
    token = web.with_token_read().token
    if token is None and not http.is_loopback:
        raise SteinwatchError(
            f"HTTP on {http} is open to other machines and needs a token; set STEINWATCH_WEB_TOKEN, "
            f"or token_file under [web], or use --http 127.0.0.1:{http.port}"
        )
    return token


def _listen(http: Address) -> socket.socket:
    family = socket.AF_INET6 if ":" in http.host else socket.AF_INET
    try:
        return socket.create_server((http.host, http.port), family=family)
    except OSError as error:
        cause = (error.strerror or str(error)).partition(" (while")[0]
        raise SteinwatchError(f"cannot serve HTTP on {http}: {cause}; choose another --http") from None
