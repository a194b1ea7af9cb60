"""The overview as `steinwatch status` prints it."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from steinwatch_common.text import iso_time, printable
from steinwatch_common.units import format_duration
from steinwatch_fusion.notify.describe import describe, muted_words, short_time
from steinwatch_fusion.state.condition import DOWN

_MOST_LISTED = 10
_MOST_ROWS = 30
_HERE = "(fusion)"
# What scripts may rely on. The daemon's own status file holds more, and is free to change.
_PUBLIC = (
    *("condition", "running", "time_s", "started_s", "listen", "encrypted", "tick_s", "ticks", "arl"),
    *("learning", "detectors", "streams", "nodes", "counters", "notes", "open_incidents", "receivers"),
)


def report_json(overview: Mapping[str, Any]) -> dict[str, Any]:
    return {
        "event": "status",
        **{key: overview[key] for key in _PUBLIC},
        "groups": overview.get("groups", []),
        "mutes": overview.get("mutes", []),
        "cluster": overview.get("cluster"),
    }


def report_text(overview: Mapping[str, Any], now_s: float) -> str:
    sections = [
        _summary(overview, now_s),
        _groups(overview),
        _cluster(overview),
        _incidents(overview),
        _mutes(overview),
        _detectors(overview),
        _nodes(overview, now_s),
        _troubles(overview),
    ]
    blocks = ["\n".join(printable(line) for line in section) for section in sections]
    return "\n\n".join(filter(None, blocks))


def _summary(overview: Mapping[str, Any], now_s: float) -> Iterator[str]:
    streams, counters = _count(len(overview["streams"]), "stream"), overview["counters"]
    if overview["condition"] in DOWN:
        verdict = "is NOT RUNNING" if overview["condition"] == "stopped" else "is NOT RESPONDING"
        yield f"Fusion {verdict}. What follows is as of {iso_time(int(overview['time_s']))}."
    elif overview["condition"] == "waiting":
        yield "Fusion is running, but no node is sending readings."
    elif overview["condition"] == "muted":
        yield "Every stream is muted, so nothing would raise an alarm."
    elif learning := overview["learning"]:
        yield f"Learning the baseline of {streams}: {learning['ticks']:,} of {learning['needed']:,} ticks."
    else:
        states = Counter(stream["state"] for stream in overview["streams"])
        unwatched = [f"{states[word]:,} {word}" for word in ("learning", "muted", "ignored") if states[word]]
        yield f"Watching {streams}{', but for ' * bool(unwatched)}{', '.join(unwatched)}."
    up_s = (overview["time_s"] if overview["condition"] in DOWN else now_s) - overview["started_s"]
    link = "encrypted" if overview["encrypted"] else "not encrypted"
    yield f"  listen    {overview['listen']}, {link}, up {_rough(up_s)}"
    budget = format_duration(overview["arl"] * overview["tick_s"])
    yield f"  tick      {format_duration(overview['tick_s'])}, with one false alarm expected in {budget}"
    yield f"  readings  {counters['stored']:,} stored, {counters['late']:,} late, {counters['lost']:,} lost"
    if refused := [f"{count:,} {reason}" for reason, count in counters["refused"].items() if count]:
        yield f"  refused   {', '.join(refused)}"
    for receiver in overview["receivers"]:
        outcome = f"{receiver['delivered']:,} delivered"
        outcome += f", {receiver['rejected']:,} given up" if receiver["rejected"] else ""
        outcome += f", FAILING: {receiver['error']}" if receiver["error"] else ""
        yield f"  notify    {receiver['kind']} at {receiver['server']}, {outcome}"


def _groups(overview: Mapping[str, Any]) -> Iterator[str]:
    still_open = Counter(each.get("group") for each in overview["incidents"] if each["state"] == "open")
    dead = {node["name"] for node in overview["nodes"] if not node["live"]}
    heard = {
        stream.get("group")
        for stream in overview["streams"]
        if stream["state"] != "silent" and stream["name"].partition("/")[0] not in dead
    }
    groups = sorted(
        (
            group | {"state": "silent"}
            if group["state"] == "watching" and group["name"] not in heard
            else group
            for group in overview.get("groups", [])
        ),
        key=lambda group: (not still_open[group["name"]], group["state"] == "watching", group["name"]),
    )
    rows = [[g["name"], g["state"], f"{g['streams']:,}", f"{still_open[g['name']]:,}"] for g in groups]
    head = ["GROUP", "STATE", "STREAMS", "INCIDENTS"]
    if overview.get("cluster"):
        head += ["RUNS ON", "BEHIND"]
        for row, group in zip(rows, groups, strict=True):
            row += [group["worker"] or _HERE, _rough(group["behind_s"])]
    yield from _table(head, rows)


def _cluster(overview: Mapping[str, Any]) -> Iterator[str]:
    if not (cluster := overview.get("cluster")):
        return
    if cluster["problem"]:
        yield f"NO CLUSTER: {cluster['problem']}"
    else:
        doing = "Using" if cluster["connected"] else "Connecting to"
        yield f"{doing} the Dask scheduler at {cluster['scheduler']}."
    rows = [
        (each["name"] or _HERE, f"{each['groups']:,}", f"{each['streams']:,}", _rough(each["behind_s"]))
        for each in cluster["workers"]
    ]
    yield from _table(("WORKER", "GROUPS", "STREAMS", "BEHIND"), rows)
    yield from _first([f"Not used: {each['reason']}" for each in cluster["excluded"]])


def _incidents(overview: Mapping[str, Any]) -> Iterator[str]:
    still_open = [incident for incident in overview["incidents"] if incident["state"] == "open"]
    if not still_open:
        yield "No open incident."
        return
    yield f"{_count(len(still_open), 'open incident')} (acknowledge with: steinwatch ack ID)"
    yield from _first([f"  {short_time(incident)}  {describe(incident)}" for incident in still_open])


def _mutes(overview: Mapping[str, Any]) -> Iterator[str]:
    mutes = overview.get("mutes", [])
    return _first(
        [f"{'Muted' if each['in_force'] else 'To be muted'}: {muted_words(each)}" for each in mutes]
    )


def _detectors(overview: Mapping[str, Any]) -> Iterator[str]:
    rows = [
        (detector["name"], f"{detector['statistic']:.2f}", f"{detector['threshold']:.2f}")
        for detector in overview["detectors"]
        if detector["statistic"] is not None and detector["threshold"] is not None
    ]
    return _table(("DETECTOR", "STATISTIC", "THRESHOLD"), rows)


def _nodes(overview: Mapping[str, Any], now_s: float) -> Iterator[str]:
    nodes = sorted(overview["nodes"], key=lambda n: (n["live"], not n["problems"], not n["lost"], n["name"]))
    rows = [
        (
            node["name"],
            "live" if node["live"] else "stopped" if node["finished"] else "SILENT",
            f"{_rough(now_s - node['last_seen_s'])} ago" if node["last_seen_s"] else "never",
            *(f"{node[key]:,}" for key in ("stored", "lost", "late", "backlog")),
            _offset(node["clock_offset_s"]),
        )
        for node in nodes
    ]
    yield from _table(("NODE", "LINK", "LAST SEEN", "STORED", "LOST", "LATE", "BACKLOG", "CLOCK"), rows)


def _troubles(overview: Mapping[str, Any]) -> Iterator[str]:
    reported = {
        f"{node['name']}/{sensor}": problem
        for node in overview["nodes"]
        for sensor, problem in node["problems"].items()
    }
    found = {s["name"]: s["state"] for s in overview["streams"] if s["state"] in ("stuck", "silent")}
    yield from _first([f"Sensor {name}: {problem}" for name, problem in (found | reported).items()])
    yield from _first([f"Note: {note}" for note in overview["notes"]])


def _table(head: Sequence[str], rows: Sequence[Sequence[str]]) -> Iterator[str]:
    cells = [[printable(cell) for cell in row] for row in (head, *rows[:_MOST_ROWS])] if rows else []
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for name, *rest in cells:
        yield "  ".join([name.ljust(widths[0]), *map(str.rjust, rest, widths[1:])])
    if len(rows) > _MOST_ROWS:
        yield f"and {len(rows) - _MOST_ROWS:,} more; --json lists all"


def _first(lines: Sequence[str]) -> Iterator[str]:
    yield from lines[:_MOST_LISTED]
    if len(lines) > _MOST_LISTED:
        yield f"  and {len(lines) - _MOST_LISTED:,} more"


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def _rough(seconds: float) -> str:
    return format_duration(round(seconds)) if seconds >= 1 else "<1s"


def _offset(seconds: float | None) -> str:
    if seconds is None:
        return "-"
    rounded = round(seconds, 3) or 0.0  # not -0.0
    return f"{'+' if rounded > 0 else ''}{format_duration(rounded)}"
