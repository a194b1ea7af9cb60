"""Tells systemd that a service is up and that its main loop still turns (sd_notify(3))."""

import contextlib
import os
import socket
import time


class Watchdog:
    """Does nothing outside systemd. Make it before any child starts, which must not speak for the service."""

    def __init__(self) -> None:
        self._address = os.environ.pop("NOTIFY_SOCKET", "")
        limit_us = os.environ.pop("WATCHDOG_USEC", "")
        if os.environ.pop("WATCHDOG_PID", str(os.getpid())) != str(os.getpid()):
            limit_us = ""
        self._every_s = int(limit_us) / 4e6 if limit_us.isdecimal() else float("inf")
        self._due_s: float | None = None

    def beat(self) -> None:
        """Call this at every turn of the main loop. The first call says that the service is ready."""
        if self._address and (self._due_s is None or time.monotonic() >= self._due_s):
            self._send(b"WATCHDOG=1" if self._due_s else b"READY=1")
            self._due_s = time.monotonic() + self._every_s

    def _send(self, message: bytes) -> None:
        address = "\0" + self._address[1:] if self._address.startswith("@") else self._address
        with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
            manager.settimeout(1)
            manager.sendto(message, address)
