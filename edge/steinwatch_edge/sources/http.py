"""Readings that are posted to the node: InfluxDB's line protocol at its write routes, and JSON."""

import asyncio
import base64
import contextlib
import hmac
import logging
import math
import ssl
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import parse_qsl, unquote

from steinwatch_common.address import Address
from steinwatch_common.errors import SteinwatchError
from steinwatch_common.line_protocol import NS_PER_UNIT
from steinwatch_edge.sources.base import Fault, Sink, Streamed, check_duration
from steinwatch_edge.sources.http_server import Answer, Refusal, Request, Server, unpack
from steinwatch_edge.sources.message import Unrelated
from steinwatch_edge.sources.payload import TextSource
from steinwatch_edge.sources.secret import read_secret
from steinwatch_edge.sources.senders import Mixed
from steinwatch_edge.sources.silence import SilenceTimer
from steinwatch_edge.sources.values import TooLarge, decode

log = logging.getLogger(__name__)

_WRITE_ROUTES = ("/write", "/api/v2/write")
_PRECISIONS = {"": None, "n": "ns", "u": "us", **{unit: unit for unit in NS_PER_UNIT}}
_BURST_S = 10.0  # of `rate`, that a client may use at once
_LEAST_READINGS = 10  # that a request counts as, since each has the spool synced
_STORE_S, _LOOK_UP_S, _RETRY_S, _LOG_AGAIN_S = 4.0, 0.2, 2.0, 600.0  # Telegraf waits 5 s for an answer


@dataclass(frozen=True, kw_only=True)
class Http(TextSource, Streamed):
    kind = "http"
    networked = overhears = True

    listen: Address = Address("127.0.0.1", 8086)  # noqa: RUF009  (frozen)
    token_file: Path | None = None
    tls_cert: Path | None = None
    tls_key: Path | None = None
    rate: int = 10_000  # readings a second, from each address
    interval_s: float | None = None
    time: bool | str | None = True

    def __post_init__(self) -> None:
        super().__post_init__()
        check_duration("interval", self.interval_s)
        if not (self.listen.is_loopback or self.token_file):
            raise SteinwatchError(f"at {self.listen} anyone could send readings; add a token_file")
        if self.tls_key and not self.tls_cert:
            raise SteinwatchError("tls_key needs its certificate; add tls_cert")
        if self.rate < 1:
            raise SteinwatchError(f"rate cannot be {self.rate}; give the readings a second, from 1 up")

    @property
    def exclusive(self) -> str:
        return f"the port {self.listen}"

    @property
    def when_idle(self) -> str:
        return f"listens at {self.listen}"

    def run(self, sink: Sink) -> None:
        while not sink.stopping.is_set():
            try:
                asyncio.run(_Listener(self, sink).run())
            except Fault as fault:
                sink.fail(fault)
                sink.stopping.wait(_RETRY_S)


class _Listener:
    def __init__(self, source: Http, sink: Sink) -> None:
        self._source, self._sink = source, sink
        self._token = (read_secret(source.token_file, "token_file") or "").strip()
        if source.token_file and not self._token:
            raise Fault(f"{source.token_file} is empty; write a long random word into it")
        self._silence = SilenceTimer(source.interval_s, sink, "check the sender's address and token")
        self._parser = ThreadPoolExecutor(1)  # so that one body at a time is unpacked
        self._paid_until_s: dict[str, float] = {}  # by client, when its readings so far are within the rate
        self._logged_s: dict[int, float] = {}  # by status

    async def run(self) -> None:
        listen = self._source.listen
        try:
            server = await Server(self._handle, self._log).listen(listen.host, listen.port, self._tls())
        except (OSError, UnicodeError) as error:
            advice = "stop what has the port, perhaps the running agent, or change listen"
            raise Fault(f"cannot listen at {listen}; {advice}", str(error)) from None
        self._sink.recover()
        with self._parser, contextlib.closing(server):
            while not self._sink.stopping.is_set():
                self._silence.look()
                await asyncio.sleep(_LOOK_UP_S)

    def _tls(self) -> ssl.SSLContext | None:
        if not (cert := self._source.tls_cert):
            return None
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        try:
            context.load_cert_chain(cert, self._source.tls_key, password="")
        except OSError as error:
            raise Fault(f"cannot load {cert}; give tls_cert and its tls_key as PEM", str(error)) from None
        return context

    async def _handle(self, request: Request) -> Answer:
        path, _, query = request.target.partition("?")
        path, options = unquote(path).rstrip("/"), dict(parse_qsl(query))
        if path == "/ping":
            return Answer(204, headers=(("X-Influxdb-Version", "steinwatch"),))
        if path == "/health":
            return Answer(200, {"name": "steinwatch", "status": "pass"})
        self._admit(request, options)
        if path == "/query":  # Telegraf begins with CREATE DATABASE
            await request.body()
            return Answer(200, {"results": [{"statement_id": 0}]})
        if path.startswith("/api/") and path not in _WRITE_ROUTES:
            raise Refusal(404, f"there is no such route; post to {' or '.join(_WRITE_ROUTES)}")
        if request.method not in ("POST", "PUT"):
            raise Refusal(405, "readings are sent with POST", ("Allow", "POST, PUT"))
        if options.get("precision", "") not in _PRECISIONS:
            raise Refusal(400, "the precision is not known; give ns, us, ms or s")
        body = await request.body()
        loop = asyncio.get_running_loop()
        left_out = await loop.run_in_executor(self._parser, self._take, request, path, options, body)
        if not await asyncio.to_thread(self._sink.wait_until_stored, _STORE_S):
            raise Refusal(503, "the node has not stored the readings; send them again", ("Retry-After", "5"))
        if left_out:
            raise Refusal(400, f"partial write: {left_out}; the other readings are stored")
        return Answer(204)

    def _admit(self, request: Request, options: dict[str, str]) -> None:
        if not self._token:
            if "origin" in request.headers:  # any page that is open on this machine could send one
                raise Refusal(403, "a web page may send readings only with a token; add a token_file")
            return
        scheme, _, given = request.headers.get("authorization", "").partition(" ")
        offered = [given.strip().encode("latin-1"), options.get("p", "").encode()]
        if scheme.lower() == "basic":
            with contextlib.suppress(ValueError):
                offered[0] = base64.b64decode(given)
        offered.append(offered[0].partition(b":")[2])  # after a user's name
        if not any(hmac.compare_digest(each, self._token.encode()) for each in offered):
            advice = "send it as 'Authorization: Token ...', or as the password"
            raise Refusal(
                401,
                f"the token is missing or wrong; {advice}",
                ("WWW-Authenticate", 'Basic realm="steinwatch"'),
            )

    def _take(self, request: Request, path: str, options: dict[str, str], body: bytearray) -> Fault | None:
        """Return why a part was left out, if one was."""
        self._charge(request.client, 0)
        origin = "" if path in _WRITE_ROUTES else path.lstrip("/")[:200]
        # A bucket, or such as ?id=7, is no part of a name, and yet may tell two devices apart.
        client = f"{request.client} {sorted(item for item in options.items() if item[0] != 'precision')}"
        precision = _PRECISIONS[options.get("precision", "")]
        try:
            if not (text := decode(unpack(body, request.headers.get("content-encoding", "").lower()))):
                return None  # some clients try their access so
            message = self._source.message(text, origin=origin, client=client, precision=precision)
        except Fault as fault:
            if isinstance(fault, Unrelated) and path in _WRITE_ROUTES:
                return None  # a collector sends all that it has
            raise Refusal(413 if isinstance(fault, TooLarge) else 400, str(fault)) from None
        self._charge(request.client, max(_LEAST_READINGS, sum(len(row.readings) for row in message.rows)))
        self._silence.heard()
        refused = message.under(origin)._replace(fault=None).send(self._sink)
        mixed = (value for value in message.latest.values() if isinstance(value, Mixed))
        return message.fault or refused or next(mixed, None)

    def _charge(self, client: str, readings: int) -> None:
        now_s = time.monotonic()
        self._paid_until_s = {each: at_s for each, at_s in self._paid_until_s.items() if at_s > now_s}
        paid_s = self._paid_until_s.get(client, now_s)
        if (early_s := paid_s - now_s - _BURST_S) > 0:
            cause = f"over {self._source.rate:,} readings a second come from here; send fewer, or raise rate"
            raise Refusal(429, cause, ("Retry-After", str(math.ceil(early_s))))
        self._paid_until_s[client] = paid_s + readings / self._source.rate

    def _log(self, client: str, refusal: Refusal) -> None:
        """Not a fault of the source, or any stranger could raise one."""
        status, now_s = refusal.answer.status, time.monotonic()
        if now_s - self._logged_s.get(status, -math.inf) > _LOG_AGAIN_S:
            self._logged_s[status] = now_s
            log.warning("%s: answered %s with %d, as %s", self._source.label, client, status, refusal)
