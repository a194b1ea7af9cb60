"""The page's buttons. Each sends the daemon the command that the command line sends."""

import threading
from collections.abc import Callable
from pathlib import Path

from flask import Flask, abort, g, jsonify
from flask.typing import ResponseReturnValue

from steinwatch_common.errors import SteinwatchError
from steinwatch_common.text import printable
from steinwatch_common.units import parse_duration
from steinwatch_fusion.settings.marks import parse_mark
from steinwatch_fusion.state.control import send_command
from steinwatch_fusion.status.backup import back_up_beside
from steinwatch_fusion.status.marking import add_marks, remove_marks
from steinwatch_fusion.status.web.body import given


def add_actions(app: Flask, state: Path, on_done: Callable[[], None]) -> None:
    backing_up = threading.Lock()

    def act(command: str, **fields: object) -> ResponseReturnValue:
        return carry_out(lambda: send_command(state, {"command": command, **fields, "by": g.visitor.name}))

    def carry_out(action: Callable[[], object]) -> ResponseReturnValue:
        try:
            action()
        except SteinwatchError as error:
            abort(409, str(error))
        on_done()
        return jsonify(ok=True)

    @app.post("/api/incidents/<int(max=9007199254740991):incident>/ack")
    def acknowledge(incident: int) -> ResponseReturnValue:
        return act("ack", id=incident, **given(note=str, normal=bool, fault=bool))

    @app.post("/api/relearn")
    def relearn() -> ResponseReturnValue:
        return act("relearn", **given(group=str, stream=str))

    @app.post("/api/mute")
    def mute() -> ResponseReturnValue:
        fields = {"pattern": "", "duration": ""} | given(pattern=str, duration=str, at_s=int, note=str)
        try:
            for_s = parse_duration(fields.pop("duration"))
        except SteinwatchError as error:
            abort(400, str(error))
        return act("mute", for_s=for_s, **fields)

    @app.post("/api/unmute")
    def unmute() -> ResponseReturnValue:
        return act("unmute", **{"pattern": ""} | given(pattern=str, id=int))

    @app.post("/api/mark")
    def mark() -> ResponseReturnValue:
        fields = dict.fromkeys(("pattern", "start", "end", "kind", "note"), "")
        pattern, start, end, kind, note = (fields | given(**dict.fromkeys(fields, str))).values()
        return carry_out(
            lambda: add_marks(state, [parse_mark(start, end, kind, [pattern], note, None)], g.visitor.name)
        )

    @app.post("/api/unmark")
    def unmark() -> ResponseReturnValue:
        number = given(id=int).get("id", 0)
        return carry_out(lambda: remove_marks(state, [number], g.visitor.name))

    @app.post("/api/forget")
    def forget() -> ResponseReturnValue:
        return act("forget", **{"name": ""} | given(name=str))

    @app.post("/api/reload")
    def reload() -> ResponseReturnValue:
        return act("reload", **given())

    @app.post("/api/test")
    def test() -> ResponseReturnValue:
        return act("test", **given())

    @app.post("/api/backup")
    def backup() -> ResponseReturnValue:
        given()
        if not backing_up.acquire(blocking=False):
            abort(409, "a backup is being made already")
        try:
            return act("backup", folder=printable(str(back_up_beside(state))))
        finally:
            backing_up.release()
