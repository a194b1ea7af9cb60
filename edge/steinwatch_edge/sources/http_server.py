"""A small HTTP/1.1 server on h11, in bounded memory. It knows nothing of readings."""

import asyncio
import contextlib
import functools
import json
import ssl
import zlib
from collections.abc import Awaitable, Callable
from http import HTTPStatus
from typing import Any, NamedTuple

import h11

BODY_BYTES = 4 << 20  # both as sent and unpacked; Telegraf's batch of 1,000 lines is a tenth of it
_HEAD_BYTES = 16 << 10
_CONNECTIONS = 128  # one more ends the one that has been quiet for longest
# Any connection may hold a small body, so that stalled uploads cannot keep the devices out.
_SMALL_BYTES, _LARGE_BODIES = 64 << 10, 2
_PIECE_BYTES = 16 << 10
_IDLE_S, _STALLED_S, _BODY_S, _LINGER_S = 120.0, 5.0, 60.0, 2.0


class Answer(NamedTuple):
    status: int
    body: dict[str, Any] | None = None
    headers: tuple[tuple[str, str], ...] = ()


class Refusal(Exception):
    """Version 1 of InfluxDB's API has the cause in `error`, and version 2 in `message`."""

    def __init__(self, status: int, cause: str, *headers: tuple[str, str]) -> None:
        super().__init__(cause)
        code = HTTPStatus(status).phrase.lower()
        self.answer = Answer(status, {"code": code, "message": cause, "error": cause}, headers)


class Request(NamedTuple):
    method: str
    target: str
    headers: dict[str, str]
    client: str
    body: Callable[[], Awaitable[bytearray]]  # as sent; it is read only if it is asked for


Handler = Callable[[Request], Awaitable[Answer]]

_TOO_LARGE = f"the body is over {BODY_BYTES >> 20} MiB; send fewer readings at a time"


def unpack(body: bytearray, encoding: str) -> bytearray:
    """Never more than the limit, whatever the body would unpack to."""
    if encoding in ("", "identity"):
        return body
    if encoding not in ("gzip", "x-gzip"):
        raise Refusal(415, f"the Content-Encoding {encoding!r:.40} is not known; send gzip or none")
    unpacked, rest = bytearray(), bytes(body)
    for _ in range(1000):  # a file of gzip may be several, end to end
        unpacker = zlib.decompressobj(zlib.MAX_WBITS | 16)
        try:
            unpacked += unpacker.decompress(rest, BODY_BYTES + 1 - len(unpacked))
        except zlib.error:
            break
        if len(unpacked) > BODY_BYTES:
            raise Refusal(413, f"unpacked, {_TOO_LARGE}")
        if not unpacker.eof:
            break
        if not (rest := unpacker.unused_data):
            return unpacked
    raise Refusal(400, "the body is not whole gzip; check Content-Encoding")


class Server:
    def __init__(self, handle: Handler, on_refusal: Callable[[str, Refusal], None]) -> None:
        self.handle, self.on_refusal = handle, on_refusal
        self.large_bodies = asyncio.Semaphore(_LARGE_BODIES)
        self._connections: set[_Connection] = set()

    async def listen(self, host: str, port: int, tls: ssl.SSLContext | None) -> asyncio.Server:
        return await asyncio.start_server(
            functools.partial(self._serve, tls=tls), host, port, limit=_PIECE_BYTES
        )

    async def _serve(
        self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, tls: ssl.SSLContext | None
    ) -> None:
        self._connections.add(connection := _Connection(self, reader, writer))
        if len(self._connections) > _CONNECTIONS:
            quietest = min(self._connections, key=lambda each: each.heard_s)
            self._connections.remove(quietest)
            quietest.task.cancel()
        try:
            # The peer has gone or is silent, or this connection has to make room.
            with contextlib.suppress(OSError, asyncio.CancelledError):
                if tls:
                    await writer.start_tls(tls, ssl_handshake_timeout=2 * _STALLED_S)
                await connection.serve()
        finally:
            self._connections.discard(connection)
            writer.transport.abort()


class _Connection:
    def __init__(self, server: Server, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._server, self._reader, self._writer = server, reader, writer
        self._http = h11.Connection(h11.SERVER, max_incomplete_event_size=_HEAD_BYTES)
        self._client = str((writer.get_extra_info("peername") or [""])[0])
        self._clock = asyncio.get_running_loop().time
        self.heard_s = self._clock()
        self.task: Any = asyncio.current_task()

    async def serve(self) -> None:
        while await self._exchange():
            self._http.start_next_cycle()
        # Closing on unread bytes would reset the connection before the client has read why.
        async with asyncio.timeout(_LINGER_S):
            if self._writer.can_write_eof():
                self._writer.write_eof()
            while await self._reader.read(_PIECE_BYTES):
                pass

    async def _exchange(self) -> bool:
        """Whether the connection can take another request."""
        method = b""
        try:
            async with contextlib.AsyncExitStack() as held:
                if not isinstance(head := await self._next(_IDLE_S), h11.Request):
                    return False
                method, headers = head.method, {k.decode(): v.decode("latin-1") for k, v in head.headers}
                target = head.target.decode("latin-1")
                request = Request(
                    method.decode(), target, headers, self._client, lambda: self._body(headers, held)
                )
                answer = await self._server.handle(request)
        except Refusal as refusal:
            self._server.on_refusal(self._client, refusal)
            answer = refusal.answer
        await self._answer(answer, with_body=method != b"HEAD")
        return self._http.our_state is self._http.their_state is h11.DONE

    async def _body(self, headers: dict[str, str], held: contextlib.AsyncExitStack) -> bytearray:
        if int(headers.get("content-length", 0)) > BODY_BYTES:
            raise Refusal(413, _TOO_LARGE)
        if self._http.they_are_waiting_for_100_continue:
            self._write(h11.InformationalResponse(status_code=100, headers=[]))
        body = bytearray()
        try:
            async with asyncio.timeout(_BODY_S):
                while isinstance(event := await self._next(_STALLED_S), h11.Data):
                    if len(body) <= _SMALL_BYTES < len(body) + len(event.data):
                        await held.enter_async_context(self._server.large_bodies)
                    body += event.data
                    if len(body) > BODY_BYTES:
                        raise Refusal(413, _TOO_LARGE)
        except TimeoutError:
            raise Refusal(408, "the body came too slowly, or is shorter than its Content-Length") from None
        return body

    async def _next(self, timeout_s: float) -> object:
        try:
            while (event := self._http.next_event()) is h11.NEED_DATA:
                async with asyncio.timeout(timeout_s):
                    self._http.receive_data(await self._reader.read(_PIECE_BYTES))
                self.heard_s = self._clock()
        except h11.RemoteProtocolError as error:
            raise Refusal(error.error_status_hint, f"the request is not HTTP/1.1: {error!s:.100}") from None
        return event

    async def _answer(self, answer: Answer, with_body: bool) -> None:
        with contextlib.suppress(h11.RemoteProtocolError):  # a body that nobody asked for, if it has come
            while self._http.their_state is h11.SEND_BODY and self._http.next_event() is not h11.NEED_DATA:
                pass
        body = b"" if answer.body is None else json.dumps(answer.body).encode()
        headers = list(answer.headers)
        if body:
            headers += [("Content-Type", "application/json"), ("Content-Length", str(len(body)))]
        if self._http.their_state is not h11.DONE:
            headers.append(("Connection", "close"))
        reason = HTTPStatus(answer.status).phrase
        head = h11.Response(status_code=answer.status, headers=headers, reason=reason)
        self._write(head, h11.Data(data=body if with_body else b""), h11.EndOfMessage())
        async with asyncio.timeout(_STALLED_S):
            await self._writer.drain()

    def _write(self, *events: Any) -> None:
        self._writer.write(b"".join(self._http.send(event) or b"" for event in events))
