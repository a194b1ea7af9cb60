"""The journal's checkpoint, brought up from each earlier format."""

from steinwatch_fusion.state.migration import migrated
from steinwatch_fusion.state.snapshot import State

FORMAT = 2


def upgraded(saved: State) -> State:
    return migrated({"format": 1} | saved, [_into_a_fleet], "the journal's checkpoint")


def _into_a_fleet(old: State) -> State:
    """Format 1 had one pipeline, for all streams."""
    pipeline = old["monitor"]
    incident = pipeline["tracker"]["open"]
    group = {
        "name": None,
        "streams": pipeline["streams"],
        "dropped": [],
        "pipeline": pipeline,
        "learned_under": old["settings"],
        "held": [{"tick": incident["tick"], "group": None}] if incident and incident["held"] else [],
        "withheld": [],
        "recent": None,
        "failure": None,
    }
    last = None if old["tick"] is None else {"tick": old["tick"], "time_s": None}
    fleet = {"format": 1, "streams": pipeline["streams"], "forgotten": [], "last": last, "notes": []}
    fleet |= {"groups": [group], "pooled": None}
    holds = {"default": old["settings"].get("after_alarm") == "hold", "groups": {}}
    own = {"tick_ns": old["settings"]["tick"], "ticks": old["ticks"], "relearned": {}}
    return own | {"holding": holds, "fleet": fleet}
