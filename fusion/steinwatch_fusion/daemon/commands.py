"""The operator's commands, as the command line and the dashboard send them.

Each is checked first, so that a bad one changes nothing, and is in the journal before it is answered.
What bears on detection goes on as an order: see `monitor/orders.py`.
"""

import dataclasses

from steinwatch_common.config import suggest
from steinwatch_common.errors import SteinwatchError
from steinwatch_common.text import iso_time
from steinwatch_common.units import format_duration
from steinwatch_fusion.daemon import mutes
from steinwatch_fusion.daemon.core import FusionCore, Json
from steinwatch_fusion.journal.incidents import why_never_normal
from steinwatch_fusion.monitor.mutes import Mute
from steinwatch_fusion.notify.channel import TEST_TEXT
from steinwatch_fusion.settings.names import listed, selects

_NOTE_CHARACTERS = 1_000
_NAMES_SUGGESTED = 20
_MUTES = 1_000  # that are planned or in force
_MUTE_REACH_S = 366 * 86400.0  # the longest, and how far ahead one may begin


def carry_out(core: FusionCore, command: Json) -> Json:
    note = str(command.get("note") or "")[:_NOTE_CHARACTERS]
    match command:
        case {"command": "relearn", "stream": str(pattern)}:
            answer = _relearn_streams(core, pattern, command.get("group"))
        case {"command": "relearn"}:
            answer = _relearn(core, None if command.get("group") is None else str(command["group"]))
        case {"command": "forget", "name": str(name)}:
            answer = _forget(core, name)
        case {"command": "ack", "id": int(alarm_id)}:
            answer = _acknowledge(core, alarm_id, note, command.get("normal"), bool(command.get("fault")))
        case {"command": "mute", "pattern": str(pattern), "for_s": int(for_s) | float(for_s)}:
            answer = _mute(core, pattern, for_s, command.get("at_s"), note)
        case {"command": "unmute", "pattern": str(pattern)}:
            answer = _unmute(core, pattern, command.get("id"))
        case {"command": "backup", "folder": str(folder)}:
            answer = core.record({"event": "notice", "message": f"backed up to {folder}"})
        case {"command": "record", "done": str(done), "time_s": float(time_s)}:
            answer = core.record({"event": "notice", "time": iso_time(time_s), "message": done})
        case {"command": "test"} if core.config.notify:
            answer = core.record({"event": "test", "message": TEST_TEXT})
        case {"command": "test"}:
            raise SteinwatchError("no receiver is set; add a [[notify]] table with a url, and reload")
        case _:
            raise SteinwatchError("fusion does not know this command; use the release that it runs")
    core.commit()
    return answer


def streams_matching(core: FusionCore, pattern: str, *, groups: bool = False) -> list[str]:
    """At least one. A stream's whole name is never taken for a pattern."""
    known = [name for name in core.intake.streams if name not in core.intake.forgotten_streams]
    if pattern in known:
        return [pattern]
    fleet = core.monitor.fleet
    homes = fleet.settings.groups_of if groups else lambda _: []
    if found := [name for name in known if selects(pattern, name, homes(name))]:
        return found
    names = dict.fromkeys([*filter(None, fleet.groups if groups else ()), *core.intake.nodes, *known])
    advice = suggest(pattern, list(names)) if known else "there are none so far"
    if advice.count(",") > _NAMES_SUGGESTED:
        advice = "steinwatch status --json lists them"
    raise SteinwatchError(f"no {'group, ' * groups}node or stream matches {pattern!r:.200}; {advice}")


def _relearn(core: FusionCore, group: str | None) -> Json:
    fleet = core.monitor.fleet
    streams = fleet.streams if group is None else fleet.group(group).members
    core.order({"do": "relearn", "group": group, "streams": streams})
    whose = "" if group is None else f" of {group}"
    return core.record({"event": "notice", "message": f"learning the baseline{whose} afresh, on request"})


def _relearn_streams(core: FusionCore, pattern: str, group: str | None) -> Json:
    fleet, streams = core.monitor.fleet, streams_matching(core, pattern)
    members = None if group is None else set(fleet.group(group).members)
    watched = [name for name in streams if (name in members if members else fleet.settings.groups_of(name))]
    if not watched:
        why = "ignored" if group is None else f"not in the group {group}"
        raise SteinwatchError(f"there is nothing to learn anew: what {pattern!r:.200} matches is {why}")
    core.order({"do": "relearn streams", "streams": watched})
    message = f"learning {listed(watched)} afresh, on request"
    return core.record({"event": "notice", "message": message}) | {"streams": watched}


def _mute(core: FusionCore, pattern: str, for_s: float, at_s: float | None, note: str) -> Json:
    now_s, most = core.clock.unix_s(core.clock.now_ns), format_duration(_MUTE_REACH_S)
    if not 0 < for_s <= _MUTE_REACH_S:
        raise SteinwatchError(f"a mute lasts more than 0s and at most {most}, not {for_s:g}s")
    from_s = now_s if at_s is None else at_s
    if not from_s <= now_s + _MUTE_REACH_S:
        raise SteinwatchError(f"a mute begins within {most}; check the date")
    if from_s <= now_s - for_s:
        raise SteinwatchError(f"that mute would be over already: it is now {iso_time(int(now_s))}")
    if len(core.monitor.fleet.mutes.current) >= _MUTES:
        raise SteinwatchError(f"there are {_MUTES:,} mutes already; unmute some, and use patterns")
    streams = frozenset(streams_matching(core, pattern, groups=True))
    mute = Mute(0, pattern, streams, max(from_s, now_s), from_s + for_s, note)
    event = core.record({"event": "mute", **mutes.told_of(mute)})
    core.order({"do": "mute", "mute": dataclasses.replace(mute, id=event["id"]).state()})
    core.review_mutes()
    return event


def _unmute(core: FusionCore, pattern: str, only: int | None) -> Json:
    """A mute that was given by this very pattern ends whole, though its streams or group may be gone."""
    current = [mute for mute in core.monitor.fleet.mutes.current.values() if only in (None, mute.id)]
    named = [mute.streams for mute in current if mute.pattern == pattern]
    streams = set[str]().union(*named) if named else set(streams_matching(core, pattern, groups=True))
    now_s, ended = core.clock.unix_s(core.clock.now_ns), []
    for mute in current:
        if own := mute.streams & streams:
            order, event = mutes.ending(mute, own, now_s)
            core.order(order)
            ended.append(core.record(event))
    if not ended:
        raise SteinwatchError(f"{pattern!r:.200} is not muted; steinwatch status lists the mutes")
    return {"ended": ended}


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


def _acknowledge(core: FusionCore, alarm_id: int, note: str, normal: bool | None, fault: bool) -> Json:
    """`normal` says that it was no fault, or takes that back. The latest of `normal` and `fault` holds."""
    alarm = core.journal.event(alarm_id)
    if alarm is None or alarm["event"] != "alarm":
        raise SteinwatchError(f"there is no alarm {alarm_id}; steinwatch alarms lists their ids")
    if fault and normal:
        raise SteinwatchError(f"incident {alarm_id} cannot be both normal and a fault; give one of them")
    before, verdict = alarm["acknowledged"] or {}, {}
    if fault and not before.get("fault"):
        verdict = {"fault": True}
        _judge(core, alarm, {"do": "call fault"})
    elif normal is not None and normal != before.get("normal", False):
        verdict = {"normal": normal}
        _judge(core, alarm, {"do": "call normal", **verdict})
    elif normal is False:
        raise SteinwatchError(f"incident {alarm_id} is not called normal, so there is nothing to take back")
    if verdict or not before:
        now_s = core.clock.unix_s(core.clock.now_ns)
        alarm["acknowledged"] = {"time_s": now_s, "note": note or before.get("note", ""), **verdict}
        event = core.record({"event": "ack", "alarm_id": alarm_id, "note": note, **verdict})
        alarm["acknowledged"]["by"] = event.get("by")
        core.journal.rewrite_event(alarm)
    return alarm


def _judge(core: FusionCore, alarm: Json, order: Json) -> None:
    if reason := why_never_normal(alarm):
        raise SteinwatchError(reason)
    leader = alarm["streams"][0]["name"]
    watched = any(leader in group.members for group in core.monitor.fleet.groups.values())
    if not watched and order.get("normal") is not False:
        raise SteinwatchError(
            f"nothing can be learned from incident {alarm['id']}: {leader} is no longer watched"
        )
    core.order(order | {"stream": leader, "tick": alarm["tick"]})
