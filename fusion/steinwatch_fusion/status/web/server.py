"""The process that serves HTTP, on the socket that the daemon bound for it."""

import contextlib
import logging
import os
import socket
import sys
import threading
from pathlib import Path
from typing import Any

_NICENESS = 10  # on a machine with one core, detection goes first
_MAX_REQUEST_BYTES = 64 * 1024


def main(job: dict[str, Any], _stopping: threading.Event) -> None:
    with contextlib.suppress(PermissionError):  # a sandbox may forbid even lowering a priority
        os.nice(_NICENESS)
        if sys.platform == "linux":  # a request that arrives then waits for detection's turn to end
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
    # Imported only now, so that loading Flask is done at low priority too.
    from waitress.server import create_server

    from steinwatch_fusion.status.web.app import create_app

    logging.getLogger("waitress").setLevel(logging.ERROR)
    create_server(
        create_app(Path(job["state"]), job["token"]),
        sockets=[socket.socket(fileno=job["fd"])],
        ident="steinwatch",
        asyncore_use_poll=True,
        channel_timeout=30,
        cleanup_interval=10,
        max_request_body_size=_MAX_REQUEST_BYTES,
        max_request_header_size=_MAX_REQUEST_BYTES,
    ).run()
