"""The agent's side of the protocol. It has no socket, thread or clock: frames and the time go in and out."""

from collections import deque
from collections.abc import Callable, Sequence

from steinwatch_common import limits, wire
from steinwatch_common.instant import Instant
from steinwatch_common.units import NS_PER_S
from steinwatch_edge.delivery import alarms
from steinwatch_edge.delivery.alarms import Event
from steinwatch_edge.delivery.descriptions import Descriptions
from steinwatch_edge.delivery.layouts import Layouts
from steinwatch_edge.delivery.passes import Passes
from steinwatch_edge.delivery.spool import Boot, Row, Spool

# Fusion acknowledges four times a second. A row that has waited this long goes to the card.
_SAVE_AFTER_NS = NS_PER_S
_HURRIED_STATUS_NS = NS_PER_S // 4
_LEAST_PASSING_NS = NS_PER_S // 20
_BATCH_BYTES = limits.WINDOW_BYTES // 4
_NEVER = 2**63


class Sender:
    def __init__(
        self, node: str, spool: Spool, flush_s: float, now: Instant, on_alarm: Callable[[Event], None]
    ) -> None:
        self.spool = spool
        self.problems: dict[str, str] = {}
        self.descriptions = Descriptions()
        self.passes = Passes()
        self.finishing = False
        self.reply: wire.Reply | None = None  # the latest, while the link is up
        self.replied_ns = now.steady_ns
        self.refusal: str | None = None
        self.newest: Row | None = None
        self._unordered = self._status_first = False
        self._node, self._on_alarm = node, on_alarm
        self._flush_ns = int(flush_s * NS_PER_S)
        self._save_after_ns = min(_SAVE_AFTER_NS, self._flush_ns)
        self._started_ns = self._rewound_ns = now.steady_ns
        self._status_due_ns = self._passing_due_ns = now.steady_ns
        self._announced_ns = -limits.TIME_NS
        self._quiet_until_ns = 0
        self._sync_due_ns = _NEVER
        self._unsaved: deque[tuple[int, int]] = deque()  # (the seq after some rows, when they came)
        self._in_flight: deque[tuple[int, int]] = deque()  # (the seq after a message, its bytes)
        self._sent = self._boot.oldest
        self._layouts = Layouts()
        self._promised = (0, -limits.TIME_NS)  # from this seq on, no row is before this time
        if spool.backlog:  # an agent that was killed may have left rows that the card does not have yet
            spool.sync()

    @property
    def _boot(self) -> Boot:
        """Boots are sent one at a time, oldest first, so that fusion gets rows in the order of time."""
        return self.spool.boots[0]

    @property
    def delivered(self) -> bool:
        """Fusion holds every row, and knows that no more will come."""
        return self.reply is not None and self.reply.finished and self.reply.boot == self.spool.current.id

    def accept(self, rows: Sequence[Row], now: Instant, quiet_until_ns: int = 0) -> None:
        """Take rows, and the promise that no other will be stamped before `quiet_until_ns`."""
        self._quiet_until_ns = quiet_until_ns
        for row in rows:
            self.spool.append(row)
            self.newest = row
        if rows:
            self._unsaved.append((self.spool.current.next, now.steady_ns))
            self.spool.make_room()

    def hurry(self) -> None:
        """Send a status at the next step."""
        self._status_due_ns = 0

    def announce(self) -> None:
        """Send a status ahead of the rows that wait, since it bears on them."""
        self._status_first = True

    def expect_own_times(self) -> None:
        self._status_first |= not self._unordered
        self._unordered = True

    def link_lost(self, now: Instant) -> None:
        self.reply = None
        self.descriptions.start_over()
        self._rewind(now)

    def receive(self, frame: bytes, now: Instant) -> None:
        """Take one of fusion's messages. Raise `wire.Refused` if it is not one."""
        message = wire.decode_downlink(frame)
        if isinstance(message, wire.Broadcast):
            self._deliver(alarms.take_broadcast(self.spool, message))
        elif isinstance(message, wire.Heartbeat) or message.boot != self._boot.id:
            return
        elif isinstance(message, wire.Refusal):
            self.refusal, self.replied_ns = message.message, now.steady_ns
            self._note_name(message.reason == wire.DUPLICATE)
        elif isinstance(message, wire.Ack):
            self._acknowledge(message.next)
        elif self._started_ns <= message.ping_ns <= now.steady_ns:
            self._take_reply(message, now)

    def _note_name(self, taken: bool) -> None:
        if taken != self.spool.name_is_taken:
            self.spool.name_is_taken = taken
            self.spool.sync()

    def _acknowledge(self, seq: int) -> None:
        self.spool.release(self._boot, seq)
        while self._in_flight and self._in_flight[0][0] <= seq:
            self._in_flight.popleft()

    def _take_reply(self, reply: wire.Reply, now: Instant) -> None:
        spool, boot = self.spool, self._boot
        self.reply, self.replied_ns, self.refusal = reply, now.steady_ns, reply.refusal
        self._note_name(False)
        self.descriptions.confirm(reply.ping_ns)
        self.passes.confirm(reply.ping_ns)
        if not spool.clock.measure(reply, now):
            self._promised, self._announced_ns = (0, -limits.TIME_NS), -limits.TIME_NS
        self._acknowledge(reply.next)
        if not spool.backlog:
            spool.clock.keep_latest()
        # The status followed those rows down one connection, so what fusion lacked by then is lost.
        if reply.next < reply.sent and reply.ping_ns > self._rewound_ns:
            self._rewind(now)
        journal = spool.journal
        missed = alarms.take_missed(spool, reply)
        self._deliver(missed)
        if missed or spool.journal != journal:
            spool.sync()
            self.hurry()
        if boot is not spool.current and reply.oldest == boot.next:
            del spool.boots[0]
            spool.sync()
            self._rewind(now)
            self.hurry()

    def _deliver(self, events: list[Event]) -> None:
        # Act first and record second: after a crash between the two, a repeat beats a lost alarm.
        for event in events:
            self._on_alarm(event)
        if events:
            self.spool.sync()

    def _rewind(self, now: Instant) -> None:
        self._sent, self._rewound_ns = self._boot.oldest, now.steady_ns
        self._in_flight.clear()
        self._layouts.start_over()

    def step(self, now: Instant) -> list[bytes]:
        """The frames that are due. Every row stamped before `now` must have been accepted."""
        self.spool.clock.wall_offset_ns = now.wall_ns - now.steady_ns
        self._sent = max(self._sent, self._boot.oldest)
        frames = []
        if self.reply and (self._status_first or self.descriptions.have_news):
            self._status_first = False
            frames.append(self._status(now))
        if self.reply:
            frames += self._rows(now, self.reply.packed)
            if (passed_ns := self._passed_ns(now)) is not None:
                frames.append(
                    wire.encode(wire.Rows(self._node, self._boot.id, self._sent, [], True, passed_ns))
                )
        if now.steady_ns >= self._status_due_ns:
            frames.append(self._status(now))
            hurried = self.reply is None or self.finishing or len(self.spool.boots) > 1
            self._status_due_ns = now.steady_ns + (_HURRIED_STATUS_NS if hurried else limits.STATUS_EVERY_NS)
        self._keep_safe(now)
        return frames

    def next_step_ns(self) -> int:
        """The steady time by which `step` should be called again."""
        due = [self._status_due_ns, self._sync_due_ns]
        if self._announces_passing():
            due.append(self._passing_due_ns)
        if self._unsaved:
            due.append(self._unsaved[0][1] + self._save_after_ns)
        return min(due)

    def _rows(self, now: Instant, packed: bool) -> list[bytes]:
        frames, boot = [], self._boot
        while (
            self._sent < min(boot.next, boot.oldest + limits.WINDOW_ROWS)
            and sum(size for _, size in self._in_flight) < limits.WINDOW_BYTES
        ):
            message = self._batch(boot)
            self._sent += len(message.rows)
            if message.synced:
                message = message._replace(passed_ns=self._passed_ns(now))
            frames.append(wire.encode(self._layouts.pack(message, boot.oldest) if packed else message))
            self._in_flight.append((self._sent, len(frames[-1])))
        return frames

    def _batch(self, boot: Boot) -> wire.Rows:
        rows: list[tuple[int, dict[str, float | None]]] = []
        total, synced = 0, False
        for seq, (row, size) in enumerate(self.spool.read(boot, self._sent), self._sent):
            time_ns, on_fusion_clock = self._time(boot, seq, row)
            total += size
            full = total > _BATCH_BYTES or seq >= boot.oldest + limits.WINDOW_ROWS
            if rows and (full or on_fusion_clock != synced):
                break
            rows.append((time_ns, row.values))
            synced = on_fusion_clock
        return wire.Rows(self._node, boot.id, self._sent, rows, synced)

    def _time(self, boot: Boot, seq: int, row: Row) -> tuple[int, bool]:
        clock = self.spool.clocks[boot.machine_boot]
        if row.recorded:
            return row.time_ns, False
        if not clock.points:
            return row.time_ns + clock.wall_offset_ns, False
        time_ns = clock.to_fusion(row.time_ns)
        if boot is self.spool.current and seq >= self._promised[0]:
            time_ns = max(time_ns, self._promised[1])
            self._promised = (seq + 1, time_ns)
        return time_ns, True

    def _announces_passing(self) -> bool:
        current = self.spool.current
        live = self.newest is not None and not self.newest.recorded
        return live and self.reply is not None and self._boot is current and self._sent == current.next

    def _passed_ns(self, now: Instant) -> int | None:
        """The end of a tick that this node is done with and has not yet announced, if there is one."""
        if self.reply is None or not self._announces_passing():
            return None
        tick_ns = self.reply.tick_ns
        clock_ns = self.spool.clock.to_fusion(now.steady_ns)
        quiet_ns = self._quiet_until_ns - now.steady_ns
        left_ns = tick_ns - clock_ns % tick_ns
        passed_ns = clock_ns + left_ns - (0 if quiet_ns >= left_ns else tick_ns)
        # A promise that ends in the next tick means that a row will come then and speak for it.
        wait_ns = left_ns + tick_ns if left_ns <= quiet_ns < left_ns + tick_ns else left_ns
        self._passing_due_ns = now.steady_ns + (
            wait_ns if tick_ns >= _LEAST_PASSING_NS else _LEAST_PASSING_NS
        )
        if passed_ns <= self._announced_ns:
            return None
        self._announced_ns = passed_ns
        self._promised = (self._sent, max(passed_ns, self._promised[1]))
        return passed_ns

    def _status(self, now: Instant) -> bytes:
        spool, boot = self.spool, self._boot
        offset_ns = None
        if self.reply:
            offset_ns = now.wall_ns - (spool.clock.to_fusion(now.steady_ns) - self.reply.skew_ns)
        status = wire.Status(
            node=self._node,
            boot=boot.id,
            oldest=boot.oldest,
            sent=self._sent,
            readings=boot.released,
            dropped=boot.dropped,
            backlog=spool.backlog,
            finished=self.finishing and boot is spool.current and boot.oldest == boot.next,
            ping_ns=now.steady_ns,
            age_ns=now.steady_ns - self._started_ns,
            clock_offset_ns=offset_ns,
            journal=spool.journal,
            alarm=spool.alarm,
            problems=dict(list(self.problems.items())[: limits.PROBLEMS_PER_STATUS]) or None,
            unordered=self._unordered,
            passes=self.passes.for_status(),
            sensors=self.descriptions.for_status(now.steady_ns),
        )
        return wire.encode(status)

    def _keep_safe(self, now: Instant) -> None:
        """Save what could not be sent or was not acknowledged in time, and sync what was saved."""
        spool, current = self.spool, self.spool.current
        while self._unsaved and self._unsaved[0][0] <= max(current.oldest, spool.saved_rows):
            self._unsaved.popleft()
        if self._unsaved:
            since_ns = self._unsaved[0][1]
            on_its_way = self._boot is current and self._sent == current.next
            if not on_its_way or now.steady_ns >= since_ns + self._save_after_ns:
                spool.save()
                self._unsaved.clear()
                self._sync_due_ns = min(self._sync_due_ns, since_ns + self._flush_ns)
        if spool.stale:
            self._sync_due_ns = min(self._sync_due_ns, now.steady_ns + self._flush_ns)
        if now.steady_ns >= self._sync_due_ns:
            spool.sync()
            self._sync_due_ns = _NEVER
