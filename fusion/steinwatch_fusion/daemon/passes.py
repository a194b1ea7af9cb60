"""One incident for one pass of a limit, whoever saw it.

A pass is seen in the live ticks, by the node itself, or in readings that came late. Those of one stream that
overlap in time, on the same side, share the first one's alarm. Its recovery comes when all have ended.
A limit that lies further out is news, and has an alarm of its own.
An alarm of the live ticks that meets no other goes by untouched, and so does its recovery.
"""

import itertools
from collections.abc import Callable, Collection, Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from steinwatch_common import limits
from steinwatch_common.crossing import Crossing
from steinwatch_common.units import NS_PER_S
from steinwatch_fusion.baseline.records import Floats
from steinwatch_fusion.daemon.clock import FusionClock
from steinwatch_fusion.daemon.known_passes import KnownPasses, Pass
from steinwatch_fusion.daemon.node_passes import NodePasses
from steinwatch_fusion.incidents.events import Alarm, Change, Event, Recovery, StreamShift
from steinwatch_fusion.incidents.findings import MUTED, rounded
from steinwatch_fusion.intake.admission import Intake
from steinwatch_fusion.intake.health import is_live
from steinwatch_fusion.intake.late import LateReadings
from steinwatch_fusion.journal.writer import Journal
from steinwatch_fusion.monitor.fleet import Fleet
from steinwatch_fusion.settings.streams import gravest

Json = dict[str, Any]

_REVIEW_EVERY_NS = NS_PER_S // 4


class Passes:
    """`record` journals an event with some more fields, and returns it."""

    def __init__(
        self,
        journal: Journal,
        clock: FusionClock,
        intake: Intake,
        fleet: Fleet,
        record: Callable[[Event, Json], Json],
    ) -> None:
        self._journal, self._clock, self._intake, self._fleet = journal, clock, intake, fleet
        self._record, self._tick_ns = record, round((fleet.tick_s or 1) * NS_PER_S)
        saved = journal.get("passes") or {}
        self._known = KnownPasses(saved, clock)
        self._of_nodes = NodePasses(saved, clock, self._known)
        self._late = LateReadings(
            saved.get("late", ()), intake.streams, fleet.stream_settings, self._tick_ns, self._take_late
        )
        self._review_ns = clock.now_ns
        unlimited = {
            p.stream for p in self._known.open("late") if not fleet.stream_settings(p.stream).is_limited
        }
        self._known.end(self._known.open("late", unlimited), "it has no limit any more")
        self._late.forget(unlimited)

    def save(self) -> None:
        if self._known.changed or self._late.changed:
            self._known.changed = self._late.changed = False
            saved = self._known.state() | self._of_nodes.state() | {"late": self._late.state()}
            self._journal.put("passes", saved)

    def hear(self) -> None:
        """Take what the intake has for it, before that is committed. Nothing is told until `review`."""
        statuses, late_rows = self._intake.take_for_limits()
        for status in statuses:
            self._of_nodes.take(status, self._fleet.stream_settings)
        if late_rows and any(table.is_limited for table in self._fleet.settings.stream):
            self._late.take(late_rows, self._clock.now_ns)

    def take_ticks(self, ticks: NDArray[np.int64], values: Floats) -> None:
        """Call it before the monitor runs on them."""
        self._late.follow(ticks, values)
        if self._known.has_news:
            self._tell_the_new()

    def forget(self, streams: Collection[str]) -> None:
        gone = [
            each
            for each in self._known.open("node")
            if each.stream in streams or each.node not in self._intake.nodes
        ]
        self._known.end(gone + self._known.open("late", streams), "its streams were forgotten")
        self._late.forget(streams)

    def admits(self, event: Event) -> bool:
        """Whether an event of the live ticks is to be told."""
        if isinstance(event, Alarm) and event.kind == "limit":
            return (event.tick, event.group) not in self._known.silenced and self._admits_alarm(event)
        if not isinstance(event, Recovery):
            return True
        key = event.alarm_tick, event.group
        own = [each for each in self._known.all if each.origin == "ticks" and each.id == key]
        if key in self._known.silenced:
            self._known.end(
                [each for each in own if each.ended_ns is None], event.reason, event.tick * self._tick_ns
            )
            return False
        self._known.drop(own)
        return True

    def review(self) -> None:
        """Tell of the passes that are new, and of the incidents that are over."""
        now_ns = self._clock.now_ns
        if now_ns < self._review_ns and not self._known.has_news:
            return
        self._late.review(now_ns)
        self._review_ns, self._known.has_news = now_ns + _REVIEW_EVERY_NS, False
        self._tell_the_new()
        incidents: dict[tuple[Any, ...], list[Pass]] = {}
        for each in self._known.all:
            if each.alarm and (each.origin != "ticks" or each.id in self._known.silenced):
                incidents.setdefault(each.alarm, []).append(each)
        held = self._fleet.held if incidents else set()
        for (alarm_tick, group, alarm_id), passes in incidents.items():
            for each in passes:
                if each.origin == "ticks" and each.ended_ns is None and each.id not in held:
                    self._known.end([each], "detection has started anew")
            if all(map(self._is_over, passes)):
                first = next((each for each in passes if each.leads), passes[0])
                last = max(passes, key=lambda each: each.ended_ns or 0)
                recovery = Recovery(*self._moment(last.ended_ns or 0), alarm_tick, group, last.reason)
                self._record(recovery, {"alarm_id": alarm_id, **first.told_by()} if alarm_id else {})
                self._known.drop(passes)

    def _take_late(self, stream: str, time_ns: int, crossing: Crossing) -> None:
        if found := self._known.open("late", [stream]):
            found[0].last_ns = crossing.last_ns
            self._known.end([] if crossing.passed else found, None, time_ns)
        elif crossing.since_ns is not None:
            stated = self._fleet.stream_settings(stream)
            unit = f"{stated.unit or ''}/h" if stated.kind == "counter" else stated.unit
            read = stream, crossing.value, crossing.limit, unit
            self._known.add(Pass("late", None, *read, crossing.since_ns, time_ns, time_ns))

    def _admits_alarm(self, alarm: Alarm) -> bool:
        key = alarm.tick, alarm.group
        since_ns, time_ns = alarm.change_tick * self._tick_ns, alarm.tick * self._tick_ns
        own = [
            Pass("ticks", key, s.name, s.value or 0.0, s.expected or 0.0, s.unit, since_ns, time_ns, time_ns)
            for s in alarm.streams
        ]
        # Two alarms of the ticks stay two, though a node's pass spans both.
        taken = {each.alarm for each in self._known.open("ticks")}
        others = [each for each in self._known.all if each.origin != "ticks" and each.alarm not in taken]
        met = [self._alarm_met(each, others) for each in own]
        for each, told in zip(own, met, strict=True):
            each.alarm = told if all(met) else (*key, 0)
            self._known.add(each)
        if all(met):
            self._known.silence(key)
        return not all(met)

    def _alarm_met(self, new: Pass, others: Iterable[Pass]) -> tuple[int, str | None, int] | None:
        slack_ns = self._tick_ns + NS_PER_S
        return next((other.alarm for other in others if other.alarm and new.meets(other, slack_ns)), None)

    def _tell_the_new(self) -> None:
        new = sorted((each for each in self._known.all if not each.alarm), key=self._occasion)
        for _, together in itertools.groupby(new, self._occasion):
            loud: list[Pass] = []
            for each in together:
                if told := self._alarm_met(each, self._known.all):
                    each.alarm, self._known.changed = told, True
                    if not told[2]:
                        self._known.silence(told[:2])
                elif not self._is_muted(each):
                    loud.append(each)
                elif not each.noted:
                    each.noted = self._known.changed = True
                    self._record(Change(**vars(self._alarm([each])), reason=MUTED), self._fields(each))
                elif each.ended_ns is not None:
                    self._known.drop([each])
            if loud:
                alarm_id = self._record(alarm := self._alarm(loud), self._fields(loud[0]))["id"]
                for each in loud:
                    each.alarm = alarm.tick, alarm.group, alarm_id
                    each.leads = self._known.changed = True

    def _occasion(self, one: Pass) -> tuple[int, str, str, str]:
        """What the streams of one alarm have in common."""
        return (
            one.passed_ns // self._tick_ns,
            one.origin,
            one.node,
            self._group(one.stream) or "",
        )

    def _group(self, stream: str) -> str | None:
        return next(iter(self._fleet.settings.groups_of(stream)), None)

    def _is_muted(self, one: Pass) -> bool:
        """Now, or both when it passed and when it was last beyond the limit."""
        mutes, tick_s = self._fleet.mutes, self._tick_ns / NS_PER_S
        return one.stream in mutes.in_force() or all(
            one.stream in next(mutes.changes(np.array([self._moment(time_ns)[1]]), tick_s))[1]
            for time_ns in (one.passed_ns, one.last_ns)
        )

    def _alarm(self, passes: list[Pass]) -> Alarm:
        first, stated = passes[0], self._fleet.stream_settings
        streams = {
            p.stream: StreamShift(p.stream, rounded(p.value - p.limit), p.value, p.limit, p.unit)
            for p in passes
        }
        return Alarm(
            *self._moment(first.passed_ns),
            *self._moment(min(each.since_ns for each in passes)),
            "limit",
            first.value,
            first.limit,
            tuple(streams.values()),
            group=self._group(first.stream),
            kind="limit",
            severity=gravest(map(stated, streams)),
        )

    def _fields(self, one: Pass) -> Json:
        is_old = self._clock.now_ns - one.passed_ns > limits.SILENT_AFTER_NS
        return one.told_by() | {"late": one.origin == "late" or is_old}

    def _is_over(self, one: Pass) -> bool:
        """A node's word outruns its rows, in which fusion's own limit may yet find the same pass."""
        if (ended_ns := one.ended_ns) is None:
            return False
        node = self._intake.nodes.get(one.node)
        if one.origin != "node" or not node or not self._fleet.stream_settings(one.stream).is_limited:
            return True
        tick_end_ns = self._intake.ticks.next_end_ns()
        return not (
            (node.backlog and node.frontier_ns < ended_ns and is_live(node, self._clock.now_ns))
            or (tick_end_ns is not None and tick_end_ns - self._tick_ns <= ended_ns)
            or self._late.is_gathering(one.stream, ended_ns)
        )

    def _moment(self, time_ns: int) -> tuple[int, float]:
        tick = time_ns // self._tick_ns
        return tick, self._clock.unix_s(tick * self._tick_ns)
