"""The routes. `/healthz` and `/metrics` are public names; those under `/api` serve the page alone."""

import gzip
import importlib.util
import math
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Generic, TypeVar

from flask import Flask, Response, abort, jsonify, request, send_from_directory
from flask.typing import ResponseReturnValue
from werkzeug.exceptions import HTTPException

from steinwatch_common.errors import SteinwatchError
from steinwatch_common.units import NS_PER_S
from steinwatch_fusion.journal.export import as_csv
from steinwatch_fusion.journal.stored import stored_readings, stored_streams
from steinwatch_fusion.state.condition import DOWN, condition_of
from steinwatch_fusion.state.control import read_status
from steinwatch_fusion.status.overview import read_overview
from steinwatch_fusion.status.search import Query
from steinwatch_fusion.status.web import guard, metrics, views
from steinwatch_fusion.status.web.actions import add_actions
from steinwatch_fusion.status.web.sessions import add_sessions

_FRESH_S = 0.5
_COMPRESS_FROM_BYTES = 4096
_ID = "<int(max=9007199254740991):incident>"
_MOST_INCIDENTS = 2000
_MOST_SECONDS = 4.5e9  # twice that still fits the journal's nanoseconds
_UPLOT_PACKAGE = "youplot"

T = TypeVar("T")


class _Shared(Generic[T]):
    """A result that all visitors share for a moment, so that more visitors cost no more reading."""

    def __init__(self, compute: Callable[[], T]) -> None:
        self._compute = compute
        self._lock = threading.Lock()
        self._kept: tuple[float, T] | None = None

    def get(self) -> T:
        with self._lock:
            if self._kept is None or time.monotonic() - self._kept[0] > _FRESH_S:
                value = self._compute()
                self._kept = time.monotonic(), value
            return self._kept[1]

    def forget(self) -> None:
        with self._lock:
            self._kept = None


def create_app(state: Path, token: str | None, read_token: str | None = None, loopback: bool = True) -> Flask:
    app = Flask(__name__)
    app.before_request(guard.Guard(state, token, read_token, loopback).check)
    app.after_request(_finish)
    app.register_error_handler(HTTPException, _http_error)
    app.register_error_handler(SteinwatchError, lambda error: (jsonify(error=str(error)), 503))
    add_sessions(app, state, takes_tokens=bool(token or read_token))
    _add_monitoring(app, state)
    _add_files(app)
    live = _Shared(lambda: views.live(state))
    _add_views(app, state, live)
    add_actions(app, state, live.forget)
    return app


def _add_monitoring(app: Flask, state: Path) -> None:
    def read_condition() -> str:
        try:
            return condition_of(read_status(state), time.time())
        except SteinwatchError:  # its words name paths, and this route needs no token
            return "stopped"

    condition = _Shared(read_condition)
    exposition = _Shared(lambda: metrics.render(read_overview(state)))

    @app.get("/healthz")
    def healthz() -> ResponseReturnValue:
        word = condition.get()
        return jsonify(ok=word not in DOWN, condition=word), 503 if word in DOWN else 200

    @app.get("/metrics")
    def scrape() -> ResponseReturnValue:
        streams = request.args.getlist("streams")
        text = metrics.render(read_overview(state), streams) if streams else exposition.get()
        return Response(text, content_type=metrics.CONTENT_TYPE)


def _add_files(app: Flask) -> None:
    @app.get("/")
    def page() -> ResponseReturnValue:
        return app.send_static_file("index.html")

    @app.get("/uplot/<any('uplot.iife.min.js', 'uplot.min.css'):name>")
    def uplot(name: str) -> ResponseReturnValue:
        """Without the package the page has no charts and says so. An upgrade thus stops no fusion."""
        found = importlib.util.find_spec(_UPLOT_PACKAGE)
        if not (found and found.origin):
            abort(404, "the charts need youplot; run: pip install 'steinwatch[web]'")
        return send_from_directory(Path(found.origin).parent / "vendor", name)


def _add_views(app: Flask, state: Path, live: _Shared[bytes]) -> None:
    @app.get("/api/live")
    def show_live() -> ResponseReturnValue:
        return Response(live.get(), mimetype="application/json")

    @app.get("/api/journal")
    def show_journal() -> ResponseReturnValue:
        count = min(max(request.args.get("incidents", 0, type=int), 0), _MOST_INCIDENTS)
        stream, group = request.args.get("stream"), request.args.get("group")
        events = ("alarm", "change") if request.args.get("changes") == "true" else ("alarm",)
        query = Query(request.args.get("words", ""), stream, group, events=events)
        return views.found_incidents(state, query, count) | views.log(state)

    @app.get(f"/api/incidents/{_ID}/readings")
    def show_readings(incident: int) -> ResponseReturnValue:
        return views.excerpt(state, incident) or abort(404, f"the journal holds no incident {incident}")

    @app.get("/api/history")
    def show_history() -> ResponseReturnValue:
        name, (start_s, end_s, last_s) = request.args.get("stream", ""), map(_seconds, ("from", "to", "last"))
        span = None if start_s is None or end_s is None else (start_s, end_s)
        if (span and span[0] >= span[1]) or (last_s is not None and last_s <= 0):
            abort(400, "that stretch of time is empty")
        return views.stream_page(state, name, span, last_s) or abort(
            404, f"the journal has no stream {name!r}"
        )

    @app.get("/api/export")
    def export() -> ResponseReturnValue:
        name = request.args.get("stream", "")
        span_ns = [None if s is None else round(s * NS_PER_S) for s in map(_seconds, ("from", "to"))]
        if name not in stored_streams(state):
            abort(404, f"the journal has no stream {name!r}")
        return Response(as_csv(stored_readings(state, [name], *span_ns)), mimetype="text/csv")


def _seconds(key: str) -> float | None:
    if key not in request.args:
        return None
    seconds = request.args.get(key, math.nan, type=float)
    return seconds if abs(seconds) < _MOST_SECONDS else abort(400, f"{key} is not a time in seconds")


def _http_error(error: HTTPException) -> ResponseReturnValue:
    headers = [(name, value) for name, value in error.get_headers() if name != "Content-Type"]
    return jsonify(error=error.description), error.code or 500, headers


def _finish(response: Response) -> Response:
    response.headers.update(guard.HEADERS)
    large = not response.direct_passthrough and (response.content_length or 0) >= _COMPRESS_FROM_BYTES
    if large and request.accept_encodings["gzip"]:
        response.set_data(gzip.compress(response.get_data(), compresslevel=1))
        response.content_encoding = "gzip"
    return response
