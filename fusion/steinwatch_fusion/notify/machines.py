"""Each group's state and score, as the metrics and MQTT give them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from steinwatch_fusion.settings.names import POOLED

# The first that holds is the state.
STATES = ("alarm", "acknowledged", "failed", "muted", "silent", "learning", "watching")
_OF_CONDITION = {"stopped": "failed", "stalled": "failed", "waiting": "silent"}

Json = Mapping[str, Any]


@dataclass(frozen=True)
class Machine:
    state: str
    score: float | None  # its rarity; None while nothing is judged
    open_incidents: list[int]


def whole_site(status: Json, condition: str, incidents: Sequence[Json]) -> Machine:
    watching = _OF_CONDITION.get(condition, condition)
    return _machine(watching, status.get("rarity"), incidents, _moved(status))


def by_group(status: Json, condition: str, incidents: Sequence[Json]) -> dict[str, Machine]:
    homes = {stream["name"]: stream["group"] for stream in status["streams"]}
    live = {node["name"] for node in status["nodes"] if node["live"]}
    heard = {
        stream["group"]
        for stream in status["streams"]
        if stream["state"] != "silent"
        and not stream.get("input")
        and stream["name"].partition("/")[0] in live
    }
    own: dict[str | None, list[Json]] = {}
    for incident in incidents:
        group = incident.get("group")
        for name in {homes.get(each["name"]) for each in incident["streams"]} if group == POOLED else [group]:
            own.setdefault(name, []).append(incident)
    moved, found = _moved(status), {}
    for group in status["groups"]:
        name, watching = group["name"], group["state"]
        if _OF_CONDITION.get(condition) == "failed":
            watching = "failed"
        elif name not in heard and watching in ("learning", "watching"):
            watching = "silent"
        found[name] = _machine(watching, group.get("rarity"), own.get(name, ()), moved)
    return found


def _machine(watching: str, rarity: float | None, incidents: Iterable[Json], moved: set[str]) -> Machine:
    """An acknowledged incident counts while one of its streams is away, and a limit's until it ends."""
    still_open, standing = [], False
    for each in incidents:
        if each["state"] == "open":
            still_open.append(each["id"])
        elif each["ended_s"] is None:
            standing |= each.get("kind") == "limit" or any(s["name"] in moved for s in each["streams"])
    state = "alarm" if still_open else "acknowledged" if standing else watching
    return Machine(state, rarity if watching == "watching" else None, still_open)


def _moved(status: Json) -> set[str]:
    return {stream["name"] for stream in status["streams"] if stream["state"] == "moved"}
