"""Fusion without sockets or a clock: frames and the time go in, and frames and events come out.

Nothing leaves before the commit that makes it true, be it an acknowledgement or an alarm.
"""

import math
import sqlite3
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import fields
from typing import Any, NamedTuple

from steinwatch_common import limits, wire
from steinwatch_common.instant import Instant
from steinwatch_common.text import iso_time
from steinwatch_common.units import NS_PER_S, format_duration
from steinwatch_fusion.cluster.roster import Roster
from steinwatch_fusion.daemon import mutes
from steinwatch_fusion.daemon.checkpoints import DurableFleet
from steinwatch_fusion.daemon.clock import FusionClock
from steinwatch_fusion.daemon.config import FusionConfig
from steinwatch_fusion.daemon.pace import Pace
from steinwatch_fusion.daemon.passes import Passes
from steinwatch_fusion.daemon.silence import Silence
from steinwatch_fusion.daemon.summarizer import Summarizer
from steinwatch_fusion.incidents.events import Event, event_to_json
from steinwatch_fusion.intake import health
from steinwatch_fusion.intake.admission import Intake
from steinwatch_fusion.intake.node import NEVER
from steinwatch_fusion.intake.settings import IntakeSettings
from steinwatch_fusion.journal.schema import BROADCAST_KINDS
from steinwatch_fusion.journal.writer import Journal
from steinwatch_fusion.monitor.baselines import Baselines
from steinwatch_fusion.monitor.settings import GroupName
from steinwatch_fusion.monitor.transfer import Taught
from steinwatch_fusion.state.snapshot import State

Json = dict[str, Any]

# A commit saves and answers every node, so it is rarer with many. After a second they write to their cards.
_COMMIT_EVERY_NS, _COMMIT_AT_LEAST_EVERY_NS, _COMMIT_NS_PER_NODE = NS_PER_S // 4, NS_PER_S // 2, 2_000_000
# With fewer nodes, an alarm's delay matters more than the cost of waking for each message.
_MANY_NODES, _LONGEST_PAUSE_NS = 200, NS_PER_S // 200
# A flood of messages must not keep allowances from ending. A long checkpoint is none, so batches count too.
_MOST_UNREAD_NS, _LEAST_UNREAD_BATCHES = 5 * NS_PER_S, 20
# One step closes no more than this, so that a backlog leaves time for replies. Groups leave some too.
_READINGS_PER_STEP, _READINGS_PER_GROUP = 50_000, 1_500
_LEAST_TICKS_PER_STEP, _TICKS_PER_STEP = 8, 1_000


class Output(NamedTuple):
    frames: list[tuple[bytes, bytes]]  # topic and body
    events: list[Json]


class FusionCore:
    def __init__(
        self,
        config: FusionConfig,
        db: sqlite3.Connection,
        now: Instant,
        baselines: Baselines | None = None,
        relearn: bool = False,
        roster: Roster | None = None,
    ) -> None:
        self.config, self.journal, self.roster = config, Journal(db), roster
        saved = self.journal.get("core") or {}
        self.clock = FusionClock(saved.get("clock"), now)
        self.monitor = DurableFleet(config, baselines or Baselines(), self.journal, roster)
        self.silence = Silence(saved.get("silence"), self.clock.now_ns)
        self.intake = Intake(config, self.journal, self.clock.now_ns)
        self.summarizer: Summarizer | None = None  # for the dashboard, where there is one
        self.meanwhile: Callable[[], object] | None = None  # called between groups, to `keep_storing`
        self.acting: str | None = None  # who gave the command that is being carried out
        self.pace = Pace()  # the loop tells it what each step with ticks has cost
        self.alarms: int = saved.get("alarms", 0)
        self.started_ns = self._heard_ns = self._commit_due_ns = self._upkeep_due_ns = self.clock.now_ns
        self._last_alarm = self.journal.last_broadcast()
        self.journal.running_s = self.clock.running_ns // NS_PER_S
        self._events: list[Json] = []
        self._more_to_close = self._answers_due = self._drained = False
        self.closed_since_ns: int | None = None  # since when the ticks that closed last had waited
        self._stored_ns = self.clock.now_ns
        self._batches_ns = deque([self.clock.now_ns], maxlen=_LEAST_UNREAD_BATCHES)
        self._go_on(self.monitor.resume(self.intake.ticks.closed_ns, self.clock.skew_ns, relearn=relearn))

    def _go_on(self, resumed: list[Event]) -> None:
        self.passes = Passes(self.journal, self.clock, self.intake, self.monitor.fleet, self._record_event)
        self._record_all(resumed)
        self.commit()

    def receive(self, frames: list[tuple[bytes, str | None]], now: Instant, drained: bool = True) -> None:
        """Take frames with their senders. `drained` says that no more were waiting."""
        self._take(frames, now, drained)
        self.monitor.describe(self.intake.registry.take_described())

    def keep_storing(
        self, frames: list[tuple[bytes, str | None]], now: Instant, drained: bool
    ) -> list[tuple[bytes, bytes]]:
        """As `receive` and `step`, but from within a call of the monitor that takes long."""
        self._take(frames, now, drained)
        if self.clock.now_ns < max(self._commit_due_ns, self._stored_ns) + _COMMIT_EVERY_NS:
            return []
        self.commit()
        self._stored_ns, self._answers_due = self.clock.now_ns, True
        return [self._heartbeat()]

    def _take(self, frames: list[tuple[bytes, str | None]], now: Instant, drained: bool) -> None:
        now_ns, skew_ns = self.clock.set(now), self.clock.skew_ns
        self.journal.running_s = self.clock.running_ns // NS_PER_S
        self._answers_due, self._drained = False, drained
        self.intake.take_all(frames, now_ns, skew_ns)
        self.passes.hear()
        self._batches_ns.append(now_ns)
        overdue_ns = min(now_ns - _MOST_UNREAD_NS, self._batches_ns[0])
        self._heard_ns = now_ns if drained else max(self._heard_ns, overdue_ns)

    def wait_ns(self, now: Instant) -> int:
        """How long `step` can wait if nothing arrives."""
        now_ns, due_ns = self.clock.set(now), self._commit_due_ns
        if (end_ns := self.intake.ticks.next_end_ns()) is not None:
            end_ns = max(end_ns, self.pace.ready_ns)
            due_ns = min(due_ns, end_ns) if end_ns > self._heard_ns else due_ns
        return 0 if self._more_to_close else max(due_ns - now_ns, 0)

    @property
    def has_unsaved_events(self) -> bool:
        return bool(self._events)

    def pause_ns(self, now: Instant) -> int:
        """How long messages should gather before the next `receive`. A turn costs as much as five of them."""
        if not self._drained or len(self.intake.nodes) < _MANY_NODES:
            return 0
        until_ns = self._heard_ns + min(self.config.tick_ns // 10, _LONGEST_PAUSE_NS)
        return max(min(self.wait_ns(now), until_ns - self.clock.now_ns), 0)

    def step(self, now: Instant) -> Output:
        now_ns = self.clock.set(now)
        self.review_mutes()
        self.passes.review()
        self._close_ticks(now_ns)
        urgent = any(event["event"] in BROADCAST_KINDS for event in self._events)
        if now_ns < self._commit_due_ns and not urgent:
            return Output([], [])
        every_ns = max(_COMMIT_EVERY_NS, len(self.intake.nodes) * _COMMIT_NS_PER_NODE)
        self._commit_due_ns = now_ns + min(every_ns, _COMMIT_AT_LEAST_EVERY_NS)
        # An alarm goes out ahead of the upkeep, but a storm of them must not put it off for ever.
        upkeep = now_ns >= self._upkeep_due_ns + urgent * NS_PER_S
        if upkeep:
            self._upkeep_due_ns = now_ns + NS_PER_S
            self._upkeep(now_ns)
        if self._events or self.intake.has_unsaved or upkeep:
            self.commit(hurried=urgent and not upkeep)
        events, self._events, self._answers_due = self._events, [], True
        return Output(self._broadcasts(events) + ([self._heartbeat()] if upkeep else []), events)

    def answers(self, now: Instant) -> list[tuple[bytes, bytes]]:
        """Acknowledgements and replies, if the last step committed. Apart from it, to carry a fresh time."""
        if not self._answers_due:
            return []
        self._answers_due = False
        self.clock.set(now)
        owed = self.intake.take_owed()
        messages: list[tuple[str, wire.Downlink]] = [*owed.refusals, *owed.acknowledgements]
        messages += [(name, self._reply(status, heard_ns)) for name, status, heard_ns in owed.questions]
        return [(wire.node_topic(name), wire.encode(message)) for name, message in messages]

    def order(self, order: State) -> None:
        """Have the monitor carry out one of `monitor/orders.py`, as a step that a restart takes again."""
        self._record_all(self.monitor.order(self.intake.streams, order, self.intake.ticks.closed_ns))
        if order["do"] == "forget":
            self.passes.forget(order["streams"])

    def teach(self, group: GroupName, taught: Taught) -> None:
        """It is no step of the journal, so a checkpoint must follow."""
        self._record_all(self.monitor.fleet.teach(group, taught))

    def review_mutes(self) -> None:
        now_s, stepped_s = self.clock.unix_s(self.clock.now_ns), self.clock.take_step_s()
        mutes.review(self.monitor.fleet.mutes, now_s, stepped_s, self.order, self._record)

    def reconfigure(self, config: FusionConfig, baselines: Baselines) -> None:
        """Go on as a restart with these settings would. If they are refused, nothing has changed."""
        monitor = DurableFleet(config, baselines, self.journal, self.roster)
        self.monitor.checkpoint()
        self.commit()
        events = monitor.resume(self.intake.ticks.closed_ns, self.clock.skew_ns)
        if any(getattr(config, key.name) != getattr(self.config, key.name) for key in fields(IntakeSettings)):
            earlier, self.intake = self.intake, Intake(config, self.journal, self.clock.now_ns)
            self.intake.registry.keep_layouts(earlier.registry)
        self.config, self.monitor = config, monitor
        self._go_on(events)

    def record(self, event: Json) -> Json:
        """Journal an event from outside the core. It leaves with the next commit."""
        return self._record(event | ({"by": self.acting} if self.acting else {}))

    def shut_down(self) -> None:
        self.monitor.checkpoint()
        self.commit()

    def _close_ticks(self, now_ns: int) -> None:
        if now_ns < self.pace.ready_ns and not self._more_to_close:
            return
        streams = self.intake.streams
        readings = _READINGS_PER_STEP + _READINGS_PER_GROUP * len(self.monitor.fleet.groups)
        most = min(max(readings // (len(streams) + 1) + 1, _LEAST_TICKS_PER_STEP), _TICKS_PER_STEP)
        self.closed_since_ns = self.intake.ticks.waiting_since_ns()
        closed = self.intake.ticks.close(now_ns, self._heard_ns, len(streams), most)
        self._more_to_close = closed is not None and len(closed[0]) == most
        if closed is None:
            return
        ticks, values = closed
        values[:, list(self.intake.forgotten_streams.values())] = math.nan  # read before they were forgotten
        times_s = ticks * self.config.tick_s - self.clock.skew_ns / NS_PER_S
        self._notice(self.silence.hear(ticks, self.config, now_ns))
        self.passes.take_ticks(ticks, values)
        self.monitor.fleet.traced = self.summarizer is not None
        self._record_all(self.monitor.run(streams, ticks, values, times_s, self.meanwhile))
        self._record_all(self.intake.take_notices(ticks, times_s))
        if self.summarizer:
            self.summarizer.add(self.config.tick_s, times_s, values, self.monitor.fleet.trace)

    def _record_all(self, events: Iterable[Event]) -> None:
        for event in filter(self.passes.admits, events):
            self._record_event(event, {})

    def _record_event(self, found: Event, more: Json) -> Json:
        event = event_to_json(found) | more
        event |= {name.replace("row", "tick"): event[name] for name in event if name.endswith("row")}
        if event["time"] is None:
            del event["time"]
        if event["event"] == "alarm":
            event["acknowledged"] = None
            self.alarms += 1
        return self._record(event)

    def _notice(self, message: str | None) -> None:
        if message:
            self._record({"event": "notice", "message": message})

    def _record(self, event: Json) -> Json:
        now_s = self.clock.unix_s(self.clock.now_ns)
        self._events.append(
            self.journal.add_event({"time": iso_time(now_s), **event, "raised_s": now_s}, self.clock.now_ns)
        )
        return self._events[-1]

    def _upkeep(self, now_ns: int) -> None:
        if stepped_ns := self.clock.stepped_ns:
            self.clock.stepped_ns = 0
            step = (
                f"{'forward' if stepped_ns > 0 else 'back'} by {format_duration(abs(stepped_ns) / NS_PER_S)}"
            )
            self._record(
                {"event": "notice", "message": f"this machine's clock went {step}; ticks are not affected"}
            )
        # Nobody can be called silent before there was time to reconnect.
        settled = now_ns - self.started_ns > limits.SILENT_AFTER_NS
        for node in self.intake.nodes.values():
            if node.seen_ns >= (NEVER + 1 if settled else self.started_ns) and (
                changes := list(health.changes(node, self._heard_ns))
            ):
                self.journal.put_nodes([(node.number, node.state())])
                for event in changes:
                    self._record(event)
        live = any(health.is_live(node, now_ns) for node in self.intake.nodes.values())
        self._notice(self.silence.review(live, self.config, now_ns))
        for news in self.roster.take_news() if self.roster else ():
            self._notice(news)
        self.monitor.upkeep()
        self.journal.trim(self.config.journal, self.intake.ticks.first_row(self.journal.next_row))

    def commit(self, *, hurried: bool = False) -> None:
        self.intake.save()
        self.passes.save()
        self.journal.put(
            "core", {"clock": self.clock.state(), "alarms": self.alarms, "silence": self.silence.state()}
        )
        self.journal.commit(hurried=hurried)

    def _broadcasts(self, events: list[Json]) -> list[tuple[bytes, bytes]]:
        frames = []
        for event in events:
            if event["event"] in BROADCAST_KINDS:
                message = wire.Broadcast(self.journal.journal_id, self._last_alarm, _for_nodes(event))
                frames.append((wire.ALARM_TOPIC, wire.encode(message)))
                self._last_alarm = event["id"]
        return frames

    def _heartbeat(self) -> tuple[bytes, bytes]:
        clock = self.clock
        beat = wire.Heartbeat(
            clock.now_ns - clock.skew_ns, clock.now_ns, self.config.tick_ns, self._last_alarm
        )
        return wire.HEARTBEAT_TOPIC, wire.encode(beat)

    def _reply(self, status: wire.Status, heard_ns: int) -> wire.Reply:
        if status.journal == self.journal.journal_id or not self._last_alarm:
            after = min(status.alarm, self._last_alarm)
        else:  # a node that is new to this journal is owed the alarms since it started
            after = self.journal.last_broadcast(heard_ns - max(min(status.age_ns, heard_ns + 2**62), 0))
        missed = []
        if after < self._last_alarm:
            missed = self.journal.events(after, limits.ALARMS_PER_REPLY, BROADCAST_KINDS)
        node = None if status.probe else self.intake.nodes[status.node]
        refusal = None
        if node:
            refusal = node.refusal if node.sequence(status.boot).next < status.sent else None
            node.refusal = refusal
        return wire.Reply(
            boot=status.boot,
            next=node.sequence(status.boot).next if node else 0,
            oldest=status.oldest,
            sent=status.sent,
            finished=status.finished and node is not None and node.finished,
            ping_ns=status.ping_ns,
            heard_ns=heard_ns,
            clock_ns=self.clock.now_ns,
            skew_ns=self.clock.skew_ns,
            tick_ns=self.config.tick_ns,
            closed_ns=self.intake.ticks.closed_ns,
            journal=self.journal.journal_id,
            alarm=status.alarm,
            alarms_after=after,
            last_alarm=self._last_alarm,
            missed=[_for_nodes(event) for event in missed],
            refusal=refusal,
            warning=health.shared_name(node, heard_ns) if node else None,
            packed=True,
        )


def _for_nodes(event: Json) -> Json:
    sent = {key: value for key, value in event.items() if key != "acknowledged"}
    return sent | ({"streams": event["streams"][: limits.STREAMS_PER_ALARM]} if "streams" in event else {})
