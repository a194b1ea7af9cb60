"""The process that serves HTTP, on the socket that the daemon bound for it."""

import contextlib
import os
import socket
import sys
import threading
from pathlib import Path
from typing import Any

_NICENESS = 10  # on a machine with one core, detection goes first


def main(job: dict[str, Any], _stopping: threading.Event) -> None:
    with contextlib.suppress(PermissionError):  # a sandbox may forbid even lowering a priority
        os.nice(_NICENESS)
        if sys.platform == "linux":  # a request that arrives then waits for detection's turn to end
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
    # Imported only now, so that loading Flask is done at low priority too.
    from steinwatch_fusion.status.web.app import create_app
    from steinwatch_fusion.status.web.job import tls_context
    from steinwatch_fusion.status.web.listener import Listener

    app, tls = create_app(Path(job["state"]), **job["access"]), job["tls"]
    Listener(app, socket.socket(fileno=job["fd"]), tls and tls_context(tls["cert"], tls["key"])).start()
