"""One incident for one pass of a limit, whoever saw it.

A pass is seen in the live ticks, by the node itself, or in readings that came late. Those of one stream that
overlap in time, on the same side, share the first one's alarm. Its recovery comes when all have ended.
A limit that lies further out is news, and has an alarm of its own.
An alarm of the live ticks that meets no other goes by untouched, and so does its recovery.
"""

import dataclasses
import itertools
from collections.abc import Callable, Collection, Iterable
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from steinwatch_common import limits, wire
from steinwatch_common.crossing import Crossing
from steinwatch_common.units import NS_PER_S
from steinwatch_fusion.baseline.records import Floats
from steinwatch_fusion.daemon.clock import FusionClock
from steinwatch_fusion.incidents.events import Alarm, Change, Event, Recovery, StreamShift
from steinwatch_fusion.incidents.findings import MUTED, rounded
from steinwatch_fusion.intake.admission import Intake
from steinwatch_fusion.intake.health import is_live
from steinwatch_fusion.intake.late import LateReadings
from steinwatch_fusion.journal.writer import Journal
from steinwatch_fusion.monitor.fleet import Fleet
from steinwatch_fusion.settings.streams import gravest

Json = dict[str, Any]
Key = tuple[int, str | None]  # of an alarm of the ticks: its tick and group

_REVIEW_EVERY_NS = NS_PER_S // 4
_SILENCED_KEPT = 1_000


@dataclasses.dataclass
class Pass:
    """Its times are on fusion's clock."""

    origin: Literal["ticks", "node", "late"]
    id: Any  # the tick and group of the ticks' alarm, or the node's number for it
    stream: str
    value: float
    limit: float
    unit: str | None
    since_ns: int
    passed_ns: int
    last_ns: int  # of the latest reading that is known to be beyond the limit
    ended_ns: int | None = None
    reason: str | None = None  # why it has ended, where the stream may not be back
    noted: bool = False  # as a change, since it is muted
    leads: bool = False  # the alarm was raised for it
    alarm: tuple[int, str | None, int] | None = None  # once told: its key, and its id or 0 for the ticks'

    def __post_init__(self) -> None:
        """The journal gives tuples back as lists."""
        self.id, self.alarm = (tuple(x) if isinstance(x, list) else x for x in (self.id, self.alarm))

    @property
    def node(self) -> str:
        return self.stream.partition("/")[0]

    def told_by(self) -> Json:
        return {"origin": self.origin, "node": self.node}

    def meets(self, other: "Pass", slack_ns: int) -> bool:
        """Whether the other's alarm tells of this one too."""
        above = self.value > self.limit
        return (
            (self.stream, above) == (other.stream, other.value > other.limit)
            and (self.limit <= other.limit if above else self.limit >= other.limit)
            and other.since_ns <= self.last_ns + slack_ns
            and (other.ended_ns is None or self.since_ns <= other.ended_ns + slack_ns)
        )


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
        self._passes = [Pass(**each) for each in saved.get("passes", ())]
        # The ticks' alarms that have met another pass, so that their recoveries are not told.
        self._silenced: dict[Key, None] = dict.fromkeys(map(tuple, saved.get("silenced", ())))
        self._reported: dict[str, list[int]] = dict(saved.get("reported", ()))  # by node: in its last status
        self._statuses: dict[str, tuple[str, int]] = {}  # by node: the boot and ping of that status
        self._late = LateReadings(
            saved.get("late", ()), intake.streams, fleet.stream_settings, self._tick_ns, self._take_late
        )
        self._changed = self._has_news = False
        self._review_ns = clock.now_ns
        unlimited = {p.stream for p in self._open("late") if not fleet.stream_settings(p.stream).is_limited}
        self._end(self._open("late", unlimited), "it has no limit any more")
        self._late.forget(unlimited)

    def save(self) -> None:
        if self._changed or self._late.changed:
            self._changed = self._late.changed = False
            saved = {"passes": list(map(vars, self._passes)), "late": self._late.state()}
            reported = list(map(list, self._reported.items()))
            self._journal.put("passes", saved | {"silenced": list(self._silenced), "reported": reported})

    def hear(self) -> None:
        """Take what the intake has for it, before that is committed. Nothing is told until `review`."""
        statuses, late_rows = self._intake.take_for_limits()
        for status in statuses:
            if status.passes or status.node in self._reported:
                self._take_status(status)
        if late_rows and any(table.is_limited for table in self._fleet.settings.stream):
            self._late.take(late_rows, self._clock.now_ns)

    def take_ticks(self, ticks: NDArray[np.int64], values: Floats) -> None:
        """Call it before the monitor runs on them."""
        self._late.follow(ticks, values)
        if self._has_news:
            self._tell_the_new()

    def forget(self, streams: Collection[str]) -> None:
        gone = [
            each
            for each in self._open("node")
            if each.stream in streams or each.node not in self._intake.nodes
        ]
        self._end(gone + self._open("late", streams), "its streams were forgotten")
        self._late.forget(streams)

    def admits(self, event: Event) -> bool:
        """Whether an event of the live ticks is to be told."""
        if isinstance(event, Alarm) and event.kind == "limit":
            return (event.tick, event.group) not in self._silenced and self._admits_alarm(event)
        if not isinstance(event, Recovery):
            return True
        key = event.alarm_tick, event.group
        own = [each for each in self._passes if each.origin == "ticks" and each.id == key]
        if key in self._silenced:
            self._end(
                [each for each in own if each.ended_ns is None], event.reason, event.tick * self._tick_ns
            )
            return False
        self._drop(own)
        return True

    def review(self) -> None:
        """Tell of the passes that are new, and of the incidents that are over."""
        now_ns = self._clock.now_ns
        if now_ns < self._review_ns and not self._has_news:
            return
        self._late.review(now_ns)
        self._review_ns, self._has_news = now_ns + _REVIEW_EVERY_NS, False
        self._tell_the_new()
        incidents: dict[tuple[Any, ...], list[Pass]] = {}
        for each in self._passes:
            if each.alarm and (each.origin != "ticks" or each.id in self._silenced):
                incidents.setdefault(each.alarm, []).append(each)
        held = self._fleet.held if incidents else set()
        for (alarm_tick, group, alarm_id), passes in incidents.items():
            for each in passes:
                if each.origin == "ticks" and each.ended_ns is None and each.id not in held:
                    self._end([each], "detection has started anew")
            if all(map(self._is_over, passes)):
                first = next((each for each in passes if each.leads), passes[0])
                last = max(passes, key=lambda each: each.ended_ns or 0)
                recovery = Recovery(*self._moment(last.ended_ns or 0), alarm_tick, group, last.reason)
                self._record(recovery, {"alarm_id": alarm_id, **first.told_by()} if alarm_id else {})
                self._drop(passes)

    def _take_status(self, status: wire.Status) -> None:
        """It lists every pass that is open, and those whose end fusion has not confirmed."""
        boot, ping_ns = self._statuses.get(status.node, (None, 0))
        if boot == status.boot and status.ping_ns < ping_ns:  # it was overtaken
            return
        self._statuses[status.node] = status.boot, status.ping_ns
        now_ns, before = self._clock.now_ns, self._reported.pop(status.node, [])
        if ids := [report["id"] for report in status.passes or ()]:
            self._reported[status.node] = ids
        self._changed |= ids != before

        def on_clock(time_ns: int) -> int:
            return min(max(now_ns + time_ns - status.ping_ns, -limits.TIME_NS), now_ns)

        known = {each.id: each for each in self._open("node") if each.node == status.node}
        for report in status.passes or ():
            if not (one := known.pop(report["id"], None)):
                if report["id"] in before:
                    continue
                stream = f"{status.node}/{report['sensor']}"
                unit = report["unit"] or self._fleet.stream_settings(stream).unit
                read = stream, report["value"], report["limit"], unit
                times = on_clock(report["since_ns"]), on_clock(report["passed_ns"])
                self._add(one := Pass("node", report["id"], *read, *times, now_ns))
            one.last_ns = now_ns if report["last_ns"] is None else on_clock(report["last_ns"])
            if report["ended_ns"] is not None:
                self._end([one], None, on_clock(report["ended_ns"]))
        self._end(known.values(), "its node no longer reports it")

    def _take_late(self, stream: str, time_ns: int, crossing: Crossing) -> None:
        if found := self._open("late", [stream]):
            found[0].last_ns = crossing.last_ns
            self._end([] if crossing.passed else found, None, time_ns)
        elif crossing.since_ns is not None:
            stated = self._fleet.stream_settings(stream)
            unit = f"{stated.unit or ''}/h" if stated.kind == "counter" else stated.unit
            read = stream, crossing.value, crossing.limit, unit
            self._add(Pass("late", None, *read, crossing.since_ns, time_ns, time_ns))

    def _admits_alarm(self, alarm: Alarm) -> bool:
        key = alarm.tick, alarm.group
        since_ns, time_ns = alarm.change_tick * self._tick_ns, alarm.tick * self._tick_ns
        own = [
            Pass("ticks", key, s.name, s.value or 0.0, s.expected or 0.0, s.unit, since_ns, time_ns, time_ns)
            for s in alarm.streams
        ]
        # Two alarms of the ticks stay two, though a node's pass spans both.
        taken = {each.alarm for each in self._open("ticks")}
        others = [each for each in self._passes if each.origin != "ticks" and each.alarm not in taken]
        met = [self._alarm_met(each, others) for each in own]
        for each, told in zip(own, met, strict=True):
            each.alarm = told if all(met) else (*key, 0)
            self._add(each)
        if all(met):
            self._silence(key)
        return not all(met)

    def _alarm_met(self, new: Pass, others: Iterable[Pass]) -> tuple[int, str | None, int] | None:
        slack_ns = self._tick_ns + NS_PER_S
        return next((other.alarm for other in others if other.alarm and new.meets(other, slack_ns)), None)

    def _tell_the_new(self) -> None:
        new = sorted((each for each in self._passes if not each.alarm), key=self._occasion)
        for _, together in itertools.groupby(new, self._occasion):
            loud: list[Pass] = []
            for each in together:
                if told := self._alarm_met(each, self._passes):
                    each.alarm, self._changed = told, True
                    if not told[2]:
                        self._silence(told[:2])
                elif not self._is_muted(each):
                    loud.append(each)
                elif not each.noted:
                    each.noted = self._changed = True
                    self._record(Change(**vars(self._alarm([each])), reason=MUTED), self._fields(each))
                elif each.ended_ns is not None:
                    self._drop([each])
            if loud:
                alarm_id = self._record(alarm := self._alarm(loud), self._fields(loud[0]))["id"]
                for each in loud:
                    each.alarm = alarm.tick, alarm.group, alarm_id
                    each.leads = self._changed = True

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

    def _open(self, origin: str, streams: Collection[str] | None = None) -> list[Pass]:
        return [
            each
            for each in self._passes
            if each.origin == origin and each.ended_ns is None and (streams is None or each.stream in streams)
        ]

    def _add(self, new: Pass) -> None:
        self._passes.append(new)
        self._changed = self._has_news = True

    def _end(self, passes: Iterable[Pass], reason: str | None, time_ns: int | None = None) -> None:
        for each in passes:
            each.ended_ns, each.reason = self._clock.now_ns if time_ns is None else time_ns, reason
            self._changed = self._has_news = True

    def _drop(self, passes: list[Pass]) -> None:
        if gone := set(map(id, passes)):
            self._passes, self._changed = [each for each in self._passes if id(each) not in gone], True

    def _silence(self, key: Key) -> None:
        """It is kept beyond its end, since a restart may come to that recovery again."""
        self._silenced[key] = None
        needed = {each.id for each in self._passes}
        for old in set(list(self._silenced)[:-_SILENCED_KEPT]) - needed:
            del self._silenced[old]
