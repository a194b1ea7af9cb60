"""The page's buttons. Each sends the daemon the command that the command line sends."""

import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

from flask import Flask, abort, jsonify, request
from flask.typing import ResponseReturnValue

from steinwatch_common.errors import SteinwatchError
from steinwatch_common.text import printable
from steinwatch_common.units import parse_duration
from steinwatch_fusion.settings.marks import parse_mark
from steinwatch_fusion.state.control import send_command
from steinwatch_fusion.status.backup import back_up_beside
from steinwatch_fusion.status.marking import add_marks, remove_marks

Json = dict[str, Any]


def add_actions(app: Flask, state: Path, on_done: Callable[[], None]) -> None:
    backing_up = threading.Lock()

    def act(command: str, **fields: object) -> ResponseReturnValue:
        return carry_out(lambda: send_command(state, {"command": command, **fields}))

    def carry_out(action: Callable[[], object]) -> ResponseReturnValue:
        try:
            action()
        except SteinwatchError as error:
            abort(409, str(error))
        on_done()
        return jsonify(ok=True)

    @app.post("/api/incidents/<int(max=9007199254740991):incident>/ack")
    def acknowledge(incident: int) -> ResponseReturnValue:
        return act("ack", id=incident, **_given(note=str, normal=bool, fault=bool))

    @app.post("/api/relearn")
    def relearn() -> ResponseReturnValue:
        return act("relearn", **_given(group=str, stream=str))

    @app.post("/api/mute")
    def mute() -> ResponseReturnValue:
        given = {"pattern": "", "duration": ""} | _given(pattern=str, duration=str, at_s=int, note=str)
        try:
            for_s = parse_duration(given.pop("duration"))
        except SteinwatchError as error:
            abort(400, str(error))
        return act("mute", for_s=for_s, **given)

    @app.post("/api/unmute")
    def unmute() -> ResponseReturnValue:
        return act("unmute", **{"pattern": ""} | _given(pattern=str, id=int))

    @app.post("/api/mark")
    def mark() -> ResponseReturnValue:
        given = dict.fromkeys(("pattern", "start", "end", "kind", "note"), "")
        pattern, start, end, kind, note = (given | _given(**dict.fromkeys(given, str))).values()
        return carry_out(lambda: add_marks(state, [parse_mark(start, end, kind, [pattern], note, None)]))

    @app.post("/api/unmark")
    def unmark() -> ResponseReturnValue:
        number = _given(id=int).get("id", 0)
        return carry_out(lambda: remove_marks(state, [number]))

    @app.post("/api/forget")
    def forget() -> ResponseReturnValue:
        return act("forget", **{"name": ""} | _given(name=str))

    @app.post("/api/reload")
    def reload() -> ResponseReturnValue:
        return act("reload", **_given())

    @app.post("/api/test")
    def test() -> ResponseReturnValue:
        return act("test", **_given())

    @app.post("/api/backup")
    def backup() -> ResponseReturnValue:
        _given()
        if not backing_up.acquire(blocking=False):
            abort(409, "a backup is being made already")
        try:
            return act("backup", folder=printable(str(back_up_beside(state))))
        finally:
            backing_up.release()


def _given(**types: type) -> Json:
    """The request's fields. An unknown one is refused, lest "relearn this" be taken for "relearn all"."""
    try:
        body = request.get_json(silent=True) if request.data else {}
    except RecursionError:
        body = None
    if not isinstance(body, dict) or not all(isinstance(body[key], types.get(key, ())) for key in body):
        wanted = ", ".join(f"{key} ({kind.__name__})" for key, kind in types.items())
        abort(400, f"send a JSON object with any of: {wanted}")
    return body
