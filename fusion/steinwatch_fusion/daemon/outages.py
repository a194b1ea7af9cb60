"""A node or sensor that stays dead becomes one `outage` event, and its return another.

Either has to last for `outage_after` first, so a reboot tells nobody and a flapping sensor tells once.
Only what was announced outlives a restart: the waits begin again, which gives nodes time to reconnect.
"""

from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any

from steinwatch_common.text import iso_time
from steinwatch_common.units import format_duration
from steinwatch_fusion.journal.writer import Journal
from steinwatch_fusion.notify.describe import FORGOTTEN

Json = dict[str, Any]

_NODE_FAULTS = {"silent": "has fallen silent", "finished": "has stopped"}
_STREAM_FAULTS = {"silent": "sends no readings", "stuck": "is stuck at one value"}


class Outages:
    def __init__(self, journal: Journal, after_s: float, record: Callable[[Json], Json]) -> None:
        self._journal, self.after_s, self._record = journal, after_s, record
        # By the name of a node or stream: the id of its event, and the Unix time at which it went.
        self._announced: dict[str, Json] = journal.get("outages") or {}
        # Those that are not as announced, and since when on the steady clock.
        self._differs_since_s: dict[str, float] = {}

    def review(self, status: Mapping[str, Any], steady_s: float) -> None:
        """Record the events that the daemon's status calls for."""
        faults = dict(_faults(status))
        muted = _muted(status)
        differing = faults.keys() - self._announced.keys() - muted
        if mended := self._announced.keys() - faults.keys():
            differing |= mended - set(_unknown(status, faults)) - muted
        self._differs_since_s = {name: self._differs_since_s.get(name, steady_s) for name in differing}
        due = [name for name, since_s in self._differs_since_s.items() if steady_s - since_s >= self.after_s]
        for name in sorted(due):
            since_s = status["time_s"] - (steady_s - self._differs_since_s.pop(name))
            if name in faults:
                began = self._announce(name, "down", faults[name], since_s)
                self._announced[name] = {"id": began["id"], "since_s": since_s}
            else:
                began = self._announced.pop(name)
                lasted = format_duration(max(round(since_s - began["since_s"]), 1))
                self._announce(name, "up", f"is back after {lasted}", since_s, outage_id=began["id"])
        if due:
            self._journal.put("outages", self._announced)

    def forget(self, nodes: Collection[str], streams: Collection[str], now_s: float) -> None:
        """End the outages of these nodes and streams, so that no alert fires for ever."""
        if ended := sorted(
            name for name in self._announced if name in streams or name.partition("/")[0] in nodes
        ):
            for name in ended:
                self._announce(name, "up", FORGOTTEN, now_s, outage_id=self._announced.pop(name)["id"])
            self._journal.put("outages", self._announced)

    def _announce(self, name: str, condition: str, message: str, since_s: float, **more: int) -> Json:
        node, slash, _ = name.partition("/")
        subject = {"node": node, "stream": name if slash else None}
        told = {"condition": condition, "since": iso_time(round(since_s)), "message": message}
        return self._record({"event": "outage", **subject, **told, **more})


def _faults(status: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """What is dead now, and how. A dead node stands for its sensors."""
    gone = {node["name"]: node["presence"] for node in status["nodes"] if node["presence"] in _NODE_FAULTS}
    yield from ((name, _NODE_FAULTS[presence]) for name, presence in gone.items())
    for stream in status["streams"]:
        if stream["state"] in _STREAM_FAULTS and stream["name"].partition("/")[0] not in gone:
            yield stream["name"], _STREAM_FAULTS[stream["state"]]
    for node in status["nodes"]:
        if node["name"] not in gone:
            for sensor, problem in node["problems"].items():
                yield f"{node['name']}/{sensor}", f"cannot be read: {problem}"


def _muted(status: Mapping[str, Any]) -> set[str]:
    """The streams that may be switched off for maintenance, and the nodes that have no others."""
    muted = {name for mute in status.get("mutes", ()) if mute["in_force"] for name in mute["streams"]}
    if not muted:
        return muted
    awaited = {each["name"].partition("/")[0] for each in status["streams"] if each["name"] not in muted}
    return muted | ({name.partition("/")[0] for name in muted} - awaited)


def _unknown(status: Mapping[str, Any], faults: Mapping[str, str]) -> Iterator[str]:
    """The sensors that give no sign either way: their node is dead, or they have no reading yet."""
    for stream in status["streams"]:
        if stream["value"] is None or stream["name"].partition("/")[0] in faults:
            yield stream["name"]
    for node in status["nodes"]:
        if node["name"] in faults:
            yield from (f"{node['name']}/{sensor}" for sensor in node["problems"])
