"""The overview in Prometheus's text format. Streams have series only on request: 10,000 are too many."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from steinwatch_common import __version__
from steinwatch_common.text import printable
from steinwatch_fusion.notify import machines
from steinwatch_fusion.settings.names import selects
from steinwatch_fusion.state.condition import DOWN

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

_SCORE = "A score is the log of the ticks between such readings."
_STREAM_STATES = ("learning", "ok", "moved", "stuck", "silent", "muted")
_READING_COUNTS = {
    "stored": "Readings written to the journal",
    "late": "Readings stored too late for their tick",
    "lost": "Readings that will never arrive",
}
_NODE_FIELDS = {
    "live": ("node_up", "1 if the node is sending."),
    "last_seen_s": ("node_last_seen_timestamp_seconds", "When the node was last heard."),
    "backlog": ("node_backlog_readings", "Readings that wait in the node's spool."),
    "clock_offset_s": ("node_clock_offset_seconds", "How far the node's clock is from fusion's."),
    "refused": ("node_refused_total", "Messages from the node that were refused."),
    **{key: (f"node_readings_{key}_total", f"{text}, by node.") for key, text in _READING_COUNTS.items()},
}

_Samples = Iterable[tuple[Mapping[str, str], float | None]]


class _Fixed(Collector):
    def __init__(self, families: Iterable[Metric]) -> None:
        self._families = list(families)

    def collect(self) -> Iterable[Metric]:
        return self._families


def render(overview: Mapping[str, Any], streams: Sequence[str] = ()) -> bytes:
    """`streams` are patterns, or the names of nodes or groups."""
    registry = CollectorRegistry()
    parts = (_daemon, _detection, _groups, _nodes, _receivers, _cluster)
    families = [family for part in parts for family in part(overview)]
    registry.register(_Fixed([*families, *(_streams(overview, streams) if streams else ())]))
    return generate_latest(registry)


def _daemon(overview: Mapping[str, Any]) -> Iterator[Metric]:
    counters = overview["counters"]
    yield _family("build_info", "The release.", [({"version": __version__}, 1)])
    yield _single("up", "1 if the daemon runs and responds.", overview["condition"] not in DOWN)
    yield _single("start_time_seconds", "When the daemon started.", overview["started_s"])
    yield _single("messages_total", "Messages received.", counters["messages"])
    refused = [({"reason": reason}, count) for reason, count in counters["refused"].items()]
    yield _family("refused_total", "Messages and connections refused.", refused)
    for key, text in _READING_COUNTS.items():
        yield _single(f"readings_{key}_total", f"{text}.", counters[key])


def _detection(overview: Mapping[str, Any]) -> Iterator[Metric]:
    learning = overview["learning"]
    learnt = min(learning["ticks"] / max(learning["needed"], 1), 1) if learning else 1
    yield _single("watching", "1 if a change would raise an alarm now.", overview["condition"] == "watching")
    yield _single("learning_ratio", "How much of the baseline is learnt, from 0 to 1.", learnt)
    yield _single("ticks_total", "Ticks closed.", overview["ticks"])
    yield _single("alarms_total", "Alarms raised.", overview["counters"]["alarms"])
    yield _single(
        "open_incidents", "Incidents not acknowledged or recovered.", len(overview["open_incidents"])
    )
    states = Counter(dict.fromkeys(_STREAM_STATES, 0))
    states.update(stream["state"] for stream in overview["streams"])
    yield _family("streams", "Streams in each state.", [({"state": s}, n) for s, n in states.items()])
    for key in ("statistic", "threshold"):
        samples = [({"detector": detector["name"]}, detector[key]) for detector in overview["detectors"]]
        yield _family(f"detector_{key}", f"The detector's {key} at the latest tick.", samples)


def _groups(overview: Mapping[str, Any]) -> Iterator[Metric]:
    facts = overview, overview["condition"], overview["incidents"]
    yield _single("score", f"The highest score of any stream. {_SCORE}", machines.whole_site(*facts).score)
    groups = [({"group": name}, machine) for name, machine in machines.by_group(*facts).items()]
    states = [(at | {"state": s}, machine.state == s) for at, machine in groups for s in machines.STATES]
    yield _family("group_state", "1 for the state that the group is in, else 0.", states)
    yield _family("group_score", f"The highest in the group. {_SCORE}", [(at, m.score) for at, m in groups])
    still_open = [(at, len(machine.open_incidents)) for at, machine in groups]
    yield _family("group_open_incidents", "Incidents not acknowledged or recovered.", still_open)


def _streams(overview: Mapping[str, Any], patterns: Sequence[str]) -> Iterator[Metric]:
    streams = [
        ({"stream": each["name"], "group": each["group"] or ""}, each)
        for each in overview["streams"]
        if any(selects(pattern, each["name"], [each["group"]]) for pattern in patterns)
    ]
    states = [(at | {"state": s}, each["state"] == s) for at, each in streams for s in _STREAM_STATES]
    yield _family("stream_state", "1 for the state that the stream is in, else 0.", states)
    heard = [(at, each) for at, each in streams if each["state"] != "silent"]
    yield _family("stream_score", _SCORE, [(at, each.get("rarity")) for at, each in heard])
    yield _family("stream_value", "The latest reading.", [(at, each["value"]) for at, each in heard])


def _nodes(overview: Mapping[str, Any]) -> Iterator[Metric]:
    nodes = [({"node": node["name"]}, node) for node in overview["nodes"]]
    for key, (name, text) in _NODE_FIELDS.items():
        yield _family(name, text, [(labels, node[key]) for labels, node in nodes])
    problems = [(labels, len(node["problems"])) for labels, node in nodes]
    yield _family("node_failing_sensors", "Sensors that the node cannot read.", problems)


def _receivers(overview: Mapping[str, Any]) -> Iterator[Metric]:
    rows = [({"kind": r["kind"], "server": r["server"], "key": r["key"]}, r) for r in overview["receivers"]]
    failing = [(labels, row["error"] is not None) for labels, row in rows]
    yield _family("notify_failing", "1 if the last attempt to reach the receiver failed.", failing)
    for key, text in (("delivered", "Events that the receiver took."), ("rejected", "Events given up.")):
        yield _family(f"notify_{key}_total", text, [(labels, row[key]) for labels, row in rows])


def _cluster(overview: Mapping[str, Any]) -> Iterator[Metric]:
    """The worker "" is fusion itself."""
    if not (cluster := overview.get("cluster")):
        return
    yield _single("cluster_up", "1 if the Dask scheduler answers.", cluster["connected"])
    yield _single(
        "cluster_excluded_workers", "Workers that are refused or failing.", len(cluster["excluded"])
    )
    workers = [({"worker": worker["name"] or ""}, worker) for worker in cluster["workers"]]
    for key in ("groups", "streams"):
        yield _family(f"worker_{key}", f"The {key} that it watches.", [(at, w[key]) for at, w in workers])
    behind = "How long a tick has waited for"
    yield _family(
        "worker_behind_seconds", f"{behind} the worker.", [(at, w["behind_s"]) for at, w in workers]
    )
    groups = [({"group": g["name"], "worker": g["worker"] or ""}, g["behind_s"]) for g in overview["groups"]]
    yield _family("group_behind_seconds", f"{behind} the group.", groups)


def _single(name: str, text: str, value: float | None) -> Metric:
    return _family(name, text, [({}, value)])


def _family(name: str, text: str, samples: _Samples) -> Metric:
    """A counter if the name ends in `_total`, else a gauge. What is not known has no sample."""
    name = f"steinwatch_{name}"
    family = CounterMetricFamily(name, text) if name.endswith("_total") else GaugeMetricFamily(name, text)
    for labels, value in samples:
        if value is not None:
            family.add_sample(name, {key: printable(label) for key, label in labels.items()}, float(value))
    return family
