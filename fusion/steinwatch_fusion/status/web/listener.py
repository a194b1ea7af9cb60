"""Cheroot on a socket that is bound already, set up so that a visitor who says nothing holds up no other.

Left alone, Cheroot shakes hands for TLS in the one thread that accepts, and gives each new connection a
worker at once. Browsers open connections that they never use, and so do port checks.
"""

import logging
import socket
import ssl
from typing import Any

from cheroot.makefile import MakeFile
from cheroot.server import HTTPConnection
from cheroot.wsgi import Server
from flask import Flask

_THREADS = 8
_MOST_KEPT_OPEN = 200
_MOST_REQUEST_BYTES = 64 * 1024

log = logging.getLogger(__name__)


class _Connection(HTTPConnection):
    def __init__(self, server: "Listener", sock: socket.socket, makefile: Any = MakeFile) -> None:
        if server.tls:
            sock = server.tls.wrap_socket(sock, server_side=True, do_handshake_on_connect=False)
        super().__init__(server, sock, makefile)

    def communicate(self) -> bool:
        """Return whether the connection stays open."""
        if not isinstance(self.socket, ssl.SSLSocket) or self.socket.version():
            return bool(super().communicate())  # type: ignore[no-untyped-call]
        try:
            self.socket.do_handshake()
        except OSError:  # plain HTTP, or a browser that does not trust the certificate
            return False
        return True


class Listener(Server):
    ConnectionClass = _Connection
    keep_alive_conn_limit = _MOST_KEPT_OPEN
    max_request_body_size = max_request_header_size = _MOST_REQUEST_BYTES

    def __init__(self, app: Flask, bound: socket.socket, tls: ssl.SSLContext | None) -> None:
        super().__init__(bound.getsockname()[:2], app, _THREADS, "steinwatch", request_queue_size=128)
        self._bound, self.tls = bound, tls

    def bind(self, *_: object) -> None:
        self.socket = self._bound

    def process_conn(self, conn: HTTPConnection) -> None:
        if conn.last_used is None:
            self.put_conn(conn)  # until it has sent something
        else:
            super().process_conn(conn)

    def error_log(self, msg: str = "", level: int = logging.INFO, traceback: bool = False) -> None:
        """Below an error, it is only a visitor who went away."""
        if level >= logging.ERROR:
            log.error("the dashboard: %s", msg, exc_info=traceback)
