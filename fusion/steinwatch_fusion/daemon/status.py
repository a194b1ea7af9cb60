"""The daemon's state as the one JSON object that `status`, the dashboard and the metrics read."""

import dataclasses
from collections import deque
from typing import Any

from steinwatch_common.units import NS_PER_S
from steinwatch_fusion.daemon.checkpoints import finite
from steinwatch_fusion.daemon.core import FusionCore
from steinwatch_fusion.daemon.mutes import told_of
from steinwatch_fusion.daemon.placement import with_placement
from steinwatch_fusion.daemon.rarities import with_rarities
from steinwatch_fusion.intake.health import is_live, problems
from steinwatch_fusion.intake.node import NEVER, Node
from steinwatch_fusion.settings.streams import NO_TABLES

_HISTORY = 300
_SHOWN = ("label", "unit", "kind", "input", "above", "below")
_COUNTS = ("stored", "lost", "late", "duplicates", "refused", "backlog")


class StatusReport:
    def __init__(self, core: FusionCore, encrypted: bool) -> None:
        self._core, self._encrypted = core, encrypted
        self._history: deque[dict[str, Any]] = deque(maxlen=_HISTORY)
        self._tables = NO_TABLES
        self._stated: dict[str, dict[str, object]] = {}  # by stream, since matching patterns is slow
        self._detectors: list[str] = []  # those of the history; a reload may change them
        self._last_view: dict[str, Any] = {}

    def take(self, ask_groups: bool = True) -> dict[str, Any]:
        """During a call of the monitor, the groups cannot be asked, and show as they last did."""
        core = self._core
        if ask_groups:
            self._last_view = self._view()
        monitor, clock, nodes = core.monitor, core.clock, core.intake.nodes.values()
        ever = [*nodes, *core.intake.forgotten_nodes.values()]  # a counter never falls
        if (names := monitor.fleet.detector_names) != self._detectors:
            self._detectors = names
            self._history.clear()
        latest = [(finite(s), finite(t)) for s, t in monitor.latest] or [(None, None)] * len(names)
        if (peak := monitor.take_peak()) is not None:
            point = {
                "time_s": clock.unix_s(clock.now_ns),
                "statistics": peak,
                "thresholds": [t for _, t in latest],
            }
            self._history.append(point)
        return {
            "time_s": clock.unix_s(clock.now_ns),
            "started_s": clock.unix_s(core.started_ns),
            "listen": str(core.config.listen),
            "encrypted": self._encrypted,
            "tick_s": core.config.tick_s,
            "tick": monitor.tick,
            "ticks": monitor.ticks,
            **with_placement(self._last_view, core),
            "detectors": [
                {"name": name, "statistic": statistic, "threshold": threshold}
                for name, (statistic, threshold) in zip(names, latest, strict=True)
            ],
            "mutes": [
                {"id": mute.id, **told_of(mute), "in_force": mute.phase == "in force"}
                for mute in sorted(monitor.fleet.mutes.current.values(), key=lambda mute: mute.from_s)
            ],
            "history": list(self._history),
            "nodes": [self._node(node) for node in nodes if node.seen_ns != NEVER],
            "counters": {
                "messages": core.intake.messages,
                **{name: sum(getattr(node, name) for node in ever) for name in ("stored", "late", "lost")},
                "alarms": core.alarms,
                "refused": dict(core.intake.refused),
            },
        }

    def _view(self) -> dict[str, Any]:
        view = self._core.monitor.fleet.view()
        tables = self._core.monitor.fleet.stream_settings
        if tables != self._tables:
            self._tables, self._stated = dataclasses.replace(tables, described=dict(tables.described)), {}
        for stream in view["streams"]:
            if (name := stream["name"]) not in self._stated:
                self._stated[name] = {
                    key: value for key, value in tables(name).stated().items() if key in _SHOWN
                }
            stream |= self._stated[name]
        if silent := self._core.silence.silent:
            for entry in (*view["streams"], *view["groups"]):
                entry["state"] = entry["state"] if entry["state"] in ("ignored", "muted") else "silent"
        return with_rarities(view) | {"silent": silent}

    def _node(self, node: Node) -> dict[str, Any]:
        clock = self._core.clock
        return {
            "name": node.name,
            "live": is_live(node, clock.now_ns),
            "finished": node.finished,
            "presence": node.reported.get("presence"),
            "last_seen_s": clock.unix_s(node.seen_ns),
            **{name: getattr(node, name) for name in _COUNTS},
            "clock_offset_s": None if node.clock_offset_ns is None else node.clock_offset_ns / NS_PER_S,
            "problems": problems(node, clock.now_ns),
        }
