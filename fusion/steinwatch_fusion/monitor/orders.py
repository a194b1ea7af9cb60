"""An operator's command, as it reaches the groups.

An order is plain data, so that the daemon can journal it as a step and take it again after a restart.
It must therefore say all that its effect depends on: streams by name and not by pattern, and times
outright. `daemon/commands.py` checks a command and makes the order. To act on some streams of
whichever pipelines watch them, use `Fleet.steer`; for more, add a method to `Runner` and send it through
`monitor/host.py`. Either way it reaches a group on a Dask worker too.
"""

from dataclasses import replace
from functools import partial

from steinwatch_fusion.evidence.precedents import Verdict
from steinwatch_fusion.incidents.events import Event, Recovery
from steinwatch_fusion.monitor.fleet import Fleet
from steinwatch_fusion.monitor.mutes import Mute
from steinwatch_fusion.monitor.pipeline import Pipeline
from steinwatch_fusion.settings.marks import Mark
from steinwatch_fusion.state.snapshot import State

# After these, the earlier readings of the order's `streams` teach nothing.
UNLEARNING = ("relearn", "relearn streams", "forget")

_REASONS = {
    "relearn": "its streams are learned anew",
    "relearn streams": "its streams are learned anew",
    "call normal": "it was called normal",
    "call fault": "it was called a fault",
    "forget": "its streams were forgotten",
}


def obey(fleet: Fleet, order: State) -> list[Event]:
    return [
        replace(event, reason=_REASONS[order["do"]]) if isinstance(event, Recovery) else event
        for event in _carry_out(fleet, order)
    ]


def _carry_out(fleet: Fleet, order: State) -> list[Event]:
    match order:
        case {"do": "relearn", "group": group}:
            return fleet.relearn(group)
        case {"do": "relearn streams", "streams": streams}:
            return fleet.steer(streams, Pipeline.relearn_streams)
        case {"do": "call normal", "stream": stream, "tick": tick, "normal": normal}:
            return fleet.steer([stream], partial(_judge, tick=tick, verdict="normal" if normal else None))
        case {"do": "call fault", "stream": stream, "tick": tick}:
            return fleet.steer([stream], partial(_judge, tick=tick, verdict="fault"))
        case {"do": "mute", "mute": mute}:
            fleet.mutes.put(Mute.of(mute))
            fleet.take_mutes()
            return []
        case {"do": "unmute", "id": number, "streams": streams, "time_s": time_s, "whole": whole}:
            fleet.mutes.end(number, streams, time_s, whole=whole, withdrawn=order.get("withdrawn", False))
            fleet.take_mutes()
            return []
        case {"do": "shift mutes", "by_s": by_s}:
            fleet.mutes.shift(by_s)
            return []
        case {"do": "mark", "marks": marks}:
            fleet.take_marks([Mark.of(mark) for mark in marks])
            return []
        case {"do": "admit", "streams": streams}:
            fleet.admit(streams)
            return []
        case {"do": "forget", "streams": streams}:
            return fleet.forget(streams)
    raise AssertionError(f"unknown order {order!r}")


def _judge(pipeline: Pipeline, _streams: list[str], tick: int, verdict: Verdict | None) -> list[Event]:
    return pipeline.judge(tick, verdict)
