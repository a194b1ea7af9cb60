"""Start what serves the operator beside the daemon. None of it shares a process with detection."""

import contextlib
import logging
import socket
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from steinwatch_common.address import Address
from steinwatch_common.errors import SteinwatchError
from steinwatch_fusion.daemon.child import supervised
from steinwatch_fusion.daemon.config import FusionConfig
from steinwatch_fusion.notify.channels import open_channel
from steinwatch_fusion.notify.cursors import by_key, enlist, read_cursors
from steinwatch_fusion.status.web.job import dashboard_address, dashboard_job

log = logging.getLogger(__name__)

_MODULES = {
    "dashboard": "steinwatch_fusion.status.web.server",
    "notifier": "steinwatch_fusion.notify.notifier",
}


class Services:
    def __init__(self, state: Path) -> None:
        self._state = state
        self._listener: tuple[Address, socket.socket] | None = None
        self._jobs: dict[str, dict[str, Any] | None] = {}
        self._running = {name: contextlib.ExitStack() for name in _MODULES}

    def configure(self, config: FusionConfig) -> None:
        """Start, or start again, the services whose settings differ. Bad settings change nothing."""
        http, web, notifier = config.http, config.web, config.notifier_job(self._state)
        to_notify = notifier.to_json()
        for receiver in by_key(notifier.receivers).values():
            # A url that cannot work is refused now, and not at its first alarm.
            open_channel(receiver, notifier.site())
        read_cursors(self._state)
        served = {} if http is None else dashboard_job(self._state, http, web)
        before = self._listener
        job: dict[str, Any] | None = None
        if http is None:
            self._listener = None
        else:
            # Bound here, so that a busy port is refused and a restart of the service keeps it.
            self._listener = before if before and before[0] == http else (http, _listen(http))
            job = served | {"fd": self._listener[1].fileno()}
        if self._stop_unless("dashboard", job):
            self._start("dashboard", job)
            if http and job:
                log.info("dashboard on %s", dashboard_address(http, job))
        if before and before != self._listener:
            before[1].close()
        if self._stop_unless("notifier", to_notify):
            enlist(self._state, notifier.receivers)
            self._start("notifier", to_notify if notifier.receivers or notifier.heartbeat else None)

    def close(self) -> None:
        for stack in reversed(self._running.values()):
            stack.close()
        if self._listener:
            self._listener[1].close()

    def _stop_unless(self, name: str, job: dict[str, Any] | None) -> bool:
        """Stop the service unless it has this job, and return whether it is to be started."""
        if name in self._jobs and self._jobs[name] == job:
            return False
        self._jobs.pop(name, None)
        self._running[name].close()
        return True

    def _start(self, name: str, job: dict[str, Any] | None) -> None:
        self._jobs[name] = job
        if job:
            fds = (job["fd"],) if "fd" in job else ()
            self._running[name].enter_context(supervised(name, _MODULES[name], job, fds))


@contextlib.contextmanager
def start_services(state: Path, config: FusionConfig) -> Iterator[Services]:
    """Call with the state folder locked and its journal made, before the first event of this run."""
    with contextlib.closing(Services(state)) as services:
        services.configure(config)
        yield services


def _listen(http: Address) -> socket.socket:
    family = socket.AF_INET6 if ":" in http.host else socket.AF_INET
    try:
        return socket.create_server((http.host, http.port), family=family)
    except OSError as error:
        cause = (error.strerror or str(error)).partition(" (while")[0]
        raise SteinwatchError(f"cannot serve HTTP on {http}: {cause}; choose another --http") from None
