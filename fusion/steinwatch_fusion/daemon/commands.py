"""The operator's commands, as the command line and the dashboard send them.

Each is checked first, so that a bad one changes nothing, and is in the journal before it is answered.
What bears on detection goes on as an order: see `monitor/orders.py`.
"""

from steinwatch_common.config import suggest
from steinwatch_common.errors import SteinwatchError
from steinwatch_fusion.daemon.core import FusionCore, Json
from steinwatch_fusion.settings.names import listed, matches

_NOTE_CHARACTERS = 1_000
_NAMES_SUGGESTED = 20


def carry_out(core: FusionCore, command: Json) -> Json:
    match command:
        case {"command": "relearn"}:
            answer = _relearn(core, None if command.get("group") is None else str(command["group"]))
        case {"command": "forget", "name": str(name)}:
            answer = _forget(core, name)
        case {"command": "ack", "id": int(alarm_id)}:
            answer = _acknowledge(core, alarm_id, str(command.get("note") or "")[:_NOTE_CHARACTERS])
        case {"command": "backup", "folder": str(folder)}:
            answer = core.record({"event": "notice", "message": f"backed up to {folder}"})
        case _:
            raise SteinwatchError("fusion does not know this command; use the release that it runs")
    core.commit()
    return answer


def streams_matching(core: FusionCore, pattern: str) -> list[str]:
    """At least one. A stream's whole name is never taken for a pattern."""
    known = [name for name in core.intake.streams if name not in core.intake.forgotten_streams]
    if found := [pattern] if pattern in known else [name for name in known if matches(pattern, name)]:
        return found
    advice = suggest(pattern, [*core.intake.nodes, *known]) if known else "there are none so far"
    if advice.count(",") > _NAMES_SUGGESTED:
        advice = "steinwatch status --json lists them"
    raise SteinwatchError(f"no node or stream matches {pattern!r:.200}; {advice}")


def _relearn(core: FusionCore, group: str | None) -> Json:
    fleet = core.monitor.fleet
    streams = fleet.streams if group is None else fleet.group(group).members
    core.order({"do": "relearn", "group": group, "streams": streams})
    whose = "" if group is None else f" of {group}"
    return core.record({"event": "notice", "message": f"learning the baseline{whose} afresh, on request"})


def _forget(core: FusionCore, name: str) -> Json:
    intake = core.intake
    if node := intake.nodes.get(name):
        streams = [f"{name}/{sensor}" for sensor in node.columns]
        intake.forget(node, None)
    else:
        streams = streams_matching(core, name)
        sensors: dict[str, list[str]] = {}
        for owner, _, sensor in (stream.partition("/") for stream in streams):
            sensors.setdefault(owner, []).append(sensor)
        for owner, own in sensors.items():
            intake.forget(intake.nodes[owner], own)
    core.order({"do": "forget", "streams": streams})
    message = f"forgot {f'the node {name}' if node else listed(streams)}, on request"
    return core.record({"event": "notice", "message": message}) | {"node": node and name, "streams": streams}


def _acknowledge(core: FusionCore, alarm_id: int, note: str) -> Json:
    alarm = core.journal.event(alarm_id)
    if alarm is None or alarm["event"] != "alarm":
        raise SteinwatchError(f"there is no alarm {alarm_id}; steinwatch alarms lists their ids")
    if alarm["acknowledged"] is None:
        alarm["acknowledged"] = {"time_s": core.clock.unix_s(core.clock.now_ns), "note": note}
        core.journal.rewrite_event(alarm)
        core.record({"event": "ack", "alarm_id": alarm_id, "note": note})
    return alarm
