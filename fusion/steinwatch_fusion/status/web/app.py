"""The routes. `/healthz` and `/metrics` are public names; those under `/api` serve the page alone."""

import gzip
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, Generic, TypeVar

from flask import Flask, Response, abort, jsonify, request
from flask.typing import ResponseReturnValue
from werkzeug.exceptions import HTTPException

from steinwatch_common.errors import SteinwatchError
from steinwatch_fusion.state.control import read_status, send_command
from steinwatch_fusion.status.overview import DOWN, condition_of, read_overview
from steinwatch_fusion.status.web import guard, metrics, views
from steinwatch_fusion.status.web.excerpt import read_excerpt

_FRESH_S = 0.5
_COMPRESS_FROM_BYTES = 4096
_ID = "<int(max=9007199254740991):incident>"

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


def create_app(state: Path, token: str | None) -> Flask:
    app = Flask(__name__)
    app.before_request(lambda: guard.check(request, token))
    app.after_request(_finish)
    app.register_error_handler(HTTPException, _http_error)
    app.register_error_handler(SteinwatchError, lambda error: (jsonify(error=str(error)), 503))
    _add_monitoring(app, state)
    _add_dashboard(app, state)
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
        return Response(exposition.get(), content_type=metrics.CONTENT_TYPE)


def _add_dashboard(app: Flask, state: Path) -> None:
    live = _Shared(lambda: views.live(state))

    def act(command: dict[str, Any]) -> ResponseReturnValue:
        try:
            send_command(state, command)
        except SteinwatchError as error:
            abort(409, str(error))
        live.forget()
        return jsonify(ok=True)

    @app.get("/")
    def page() -> ResponseReturnValue:
        return app.send_static_file("index.html")

    @app.get("/api/live")
    def show_live() -> ResponseReturnValue:
        return Response(live.get(), mimetype="application/json")

    @app.get("/api/journal")
    def show_journal() -> ResponseReturnValue:
        return views.journal(state, max(request.args.get("incidents", 0, type=int), 0))

    @app.get(f"/api/incidents/{_ID}/readings")
    def show_readings(incident: int) -> ResponseReturnValue:
        return read_excerpt(state, incident) or abort(404, f"the journal holds no incident {incident}")

    @app.post(f"/api/incidents/{_ID}/ack")
    def acknowledge(incident: int) -> ResponseReturnValue:
        try:
            body = request.get_json(silent=True)
        except RecursionError:
            body = None
        if not (isinstance(body, dict) and isinstance(note := body.get("note", ""), str)):
            abort(400, 'send a JSON object such as {"note": "pump serviced"}')
        return act({"command": "ack", "id": incident, "note": note})

    @app.post("/api/relearn")
    def relearn() -> ResponseReturnValue:
        return act({"command": "relearn"})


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
