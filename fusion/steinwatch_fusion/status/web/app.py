"""The routes. `/healthz` and `/metrics` are public names; those under `/api` serve the page alone."""

import gzip
import math
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, Generic, TypeVar

from flask import Flask, Response, abort, jsonify, request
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
from steinwatch_fusion.status.web import charts, guard, metrics, views
from steinwatch_fusion.status.web.actions import add_actions
from steinwatch_fusion.status.web.library import plotly_script
from steinwatch_fusion.status.web.sessions import add_sessions
from steinwatch_fusion.status.web.subjects import Subject
from steinwatch_fusion.status.web.trends import trends

_FRESH_S, _TRENDS_FRESH_S = 0.5, 10.0
_COMPRESS_FROM_BYTES = 4096
_ID = "<int(max=9007199254740991):incident>"
_MOST_INCIDENTS = 2000
_MOST_SECONDS = 4.5e9  # twice that still fits the journal's nanoseconds
_MOST_CHARTS = 200

T = TypeVar("T")


class _Shared(Generic[T]):
    """A result that all visitors share for a moment, so that more visitors cost no more reading."""

    def __init__(self, compute: Callable[[], T], fresh_s: float = _FRESH_S) -> None:
        self._compute, self._fresh_s = compute, fresh_s
        self._lock = threading.Lock()
        self._kept: tuple[float, T] | None = None

    def get(self) -> T:
        with self._lock:
            if self._kept is None or time.monotonic() - self._kept[0] > self._fresh_s:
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

    app.add_url_rule("/plotly.js", "plotly", plotly_script)


def _add_views(app: Flask, state: Path, live: _Shared[bytes]) -> None:
    week = _Shared(lambda: trends(state), _TRENDS_FRESH_S)

    @app.get("/api/live")
    def show_live() -> ResponseReturnValue:
        return Response(live.get(), mimetype="application/json")

    @app.get("/api/trends")
    def show_trends() -> ResponseReturnValue:
        return week.get()

    @app.get("/api/journal")
    def show_journal() -> ResponseReturnValue:
        given = request.args
        if "incident" in given:
            return views.one_incident(state, given["incident"]) | views.log(state)
        count = min(max(given.get("incidents", 0, type=int), 0), _MOST_INCIDENTS)
        events = ("alarm", "change") if given.get("changes") == "true" else ("alarm",)
        query = Query(given.get("words", ""), given.get("stream"), given.get("group"), events=events)
        return views.found_incidents(state, query, count, given.get("node")) | views.log(state)

    @app.get(f"/api/incidents/{_ID}/readings")
    def show_readings(incident: int) -> ResponseReturnValue:
        return charts.excerpt(state, incident) or abort(404, f"the journal holds no incident {incident}")

    def charts_of(subject: Subject, count: int) -> dict[str, Any]:
        found = charts.charts(state, subject, _stretch(), count)
        return found or abort(404, f"the journal has no {subject.kind} {subject.name!r}")

    @app.get("/api/charts")
    def show_charts() -> ResponseReturnValue:
        subject = _subject()
        return charts_of(
            subject, min(max(request.args.get("count", _MOST_CHARTS, type=int), 1), _MOST_CHARTS)
        )

    @app.get("/api/history")
    def show_history() -> ResponseReturnValue:
        found = charts_of(Subject("stream", request.args.get("stream", "")), 1)
        return jsonify(found.pop("streams")[0] | found)

    @app.get("/api/export")
    def export() -> ResponseReturnValue:
        name = request.args.get("stream", "")
        span_ns = [None if s is None else round(s * NS_PER_S) for s in map(_seconds, ("from", "to"))]
        if name not in stored_streams(state):
            abort(404, f"the journal has no stream {name!r}")
        return Response(as_csv(stored_readings(state, [name], *span_ns)), mimetype="text/csv")


def _subject() -> Subject:
    kinds = (kind for kind in ("incident", "stream", "group", "node") if kind in request.args)
    return next((Subject(kind, request.args[kind]) for kind in kinds), None) or abort(
        400, "name a stream, group, node or incident"
    )


def _stretch() -> charts.Stretch:
    start_s, end_s, last_s = map(_seconds, ("from", "to", "last"))
    span = None if start_s is None or end_s is None else (start_s, end_s)
    if (span and span[0] >= span[1]) or (last_s is not None and last_s <= 0):
        abort(400, "that stretch of time is empty")
    return charts.Stretch(span, last_s)


def _seconds(key: str) -> float | None:
    if key not in request.args:
        return None
    seconds = request.args.get(key, math.nan, type=float)
    return seconds if abs(seconds) < _MOST_SECONDS else abort(400, f"{key} is not a time in seconds")


def _http_error(error: HTTPException) -> ResponseReturnValue:
    headers = [(name, value) for name, value in error.get_headers() if name != "Content-Type"]
    return jsonify(error=error.description), error.code or 500, headers


def _finish(response: Response) -> Response:
    response.headers.update(
        {name: text for name, text in guard.HEADERS.items() if name not in response.headers}
    )
    large = not response.direct_passthrough and (response.content_length or 0) >= _COMPRESS_FROM_BYTES
    if large and not response.content_encoding and request.accept_encodings["gzip"]:
        response.set_data(gzip.compress(response.get_data(), compresslevel=1))
        response.content_encoding = "gzip"
    return response
