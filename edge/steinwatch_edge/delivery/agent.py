"""The agent: the thread, sockets and clock around `Sender`."""

import contextlib
import logging
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from steinwatch_common import instant, limits, wire
from steinwatch_common.database import UnusableFile
from steinwatch_common.folder import lock_folder
from steinwatch_common.instant import Instant
from steinwatch_common.names import Kind
from steinwatch_common.units import NS_PER_S
from steinwatch_edge.delivery.descriptions import Descriptions
from steinwatch_edge.delivery.guard import Guard
from steinwatch_edge.delivery.inbox import Inbox
from steinwatch_edge.delivery.link import Link
from steinwatch_edge.delivery.sender import Sender
from steinwatch_edge.delivery.settings import LinkSettings
from steinwatch_edge.delivery.spool import SPOOL, Row, Spool
from steinwatch_edge.delivery.status_file import StatusFile
from steinwatch_edge.delivery.storage import Storage
from steinwatch_edge.sampling.limits import Limit

log = logging.getLogger(__name__)

_RETRY_REFUSED_NS = 2 * NS_PER_S
_STOP_WITHIN_NS = 2 * NS_PER_S
_WARN_EVERY_NS = 10 * NS_PER_S
# A turn costs more than its row. So beyond a burst they are this far apart, and fast rows go many at once.
_TURN_NS, _BURST_TURNS = NS_PER_S // 100, 50
# After its last row an agent waits for that row's tick to close, since an alarm may follow. A
# recording's ticks may be waiting for other nodes, so there it waits for as long as they keep closing.
_LINGER_LIVE_NS = 3 * NS_PER_S
_LINGER_RECORDED_NS = 40 * NS_PER_S


class Agent:
    """Deliver readings to fusion, and pass alarms, link changes and the events of `limits` to `on_event`.

    `run` blocks, and calls `on_event` in its own thread. The other methods are for any thread.
    """

    def __init__(
        self,
        settings: LinkSettings,
        on_event: Callable[[dict[str, Any]], None],
        *,
        limits: Sequence[Limit] = (),
    ) -> None:
        self._settings, self._on_event = settings, on_event
        self._inbox, self._guard = Inbox(), Guard(settings.node, limits, on_event)
        self._finishing = self._stopping = self._own_times = False
        self._counts = {"accepted": 0, "dropped": 0, "backlog": 0}
        self._link_state = ("connecting", "")
        self._status_file = StatusFile(settings.status_file, self.report) if settings.status_file else None
        self._descriptions = Descriptions()
        self._in_hand: list[Row] = []  # out of the inbox, but neither sent nor saved
        self._warning_due_ns = self._dropped_reported = self._turn_due_ns = 0
        self._fusion_warning: str | None = None
        self._closed_ns: int | None = None
        self._closed_since_ns: int | None = None

    def publish(
        self, values: Mapping[str, float | None], time_ns: int | None = None, *, quiet_s: float = 0.0
    ) -> None:
        """Queue one row, taken now or, if `time_ns` is given, at that Unix time.

        `quiet_s` promises that this agent gets no other row for so long, which lets a tick close
        before its end. A row that breaks the promise is dated to the next tick.
        """
        self._inbox.put(values, time_ns, quiet_s)

    def expect_own_times(self) -> None:
        """Rows with a time are live ones, a little old and in no order, so fusion should wait for them."""
        self._own_times = True

    def wait_until_stored(self, timeout_s: float) -> bool:
        """Have the rows published so far synced to the spool. False after the timeout, or near the end."""
        return self._inbox.wait_until_stored(timeout_s)

    def report(self, sensor: str, problem: str | None) -> None:
        """Tell fusion what is wrong with a sensor, or with None that it works again."""
        self._inbox.report(sensor, problem)

    def describe(self, sensor: str, *, unit: str | None = None, kind: Kind | None = None) -> None:
        """State a sensor's unit and kind, best before its first reading. Fusion's own config wins."""
        self._inbox.describe(sensor, unit, kind)

    def finish(self) -> None:
        """There is no more input: `run` returns once fusion has everything."""
        self._finishing = True
        self._inbox.wake()

    def stop(self) -> None:
        """Make `run` return soon. Safe in a signal handler."""
        self._stopping = True
        self._inbox.wake()

    def counts(self) -> dict[str, int]:
        """Readings accepted and dropped since the start, and readings not yet acknowledged."""
        return dict(self._counts)

    def run(self, *, on_turn: Callable[[], None] = lambda: None) -> None:
        """`on_turn` is called before the first event and then at least once a second, with `state` locked."""
        settings = self._settings
        with contextlib.ExitStack() as stack:
            stack.callback(self._inbox.close)
            if settings.state:
                stack.enter_context(lock_folder(settings.state, "agent"))
            link = stack.enter_context(contextlib.closing(Link(settings)))
            storage = stack.enter_context(contextlib.closing(Storage(settings, self.report)))
            on_turn()
            self._guard.start(settings.state, storage.spool.current.machine_boot, instant.now())
            done = False
            while not done:
                try:
                    with SPOOL.explained(storage.file):
                        done = self._serve(link, storage, on_turn)
                        storage.spool.sync()
                except UnusableFile as error:
                    storage.replace(error)
            self._guard.passes.save_if_changed(instant.now())
            self._warn_of_drops(storage.spool)
            if backlog := storage.spool.backlog:
                advice = "" if settings.state else "; give --state to keep them"
                fate = "stay in the spool" if storage.file else f"are lost{advice}"
                log.warning("%d readings were not acknowledged and %s", backlog, fate)

    def _serve(self, link: Link, storage: Storage, on_turn: Callable[[], None]) -> bool:
        """Return True at the end, or False to go on with another spool."""
        settings = self._settings
        sender = Sender(settings.node, storage.spool, settings.flush_s, instant.now(), self._on_event)
        sender.descriptions, sender.passes = self._descriptions, self._guard.passes  # they outlast a spool
        connected_ns = instant.now().steady_ns
        stop_ns: int | None = None
        while True:
            on_turn()
            stopping, finishing = self._stopping, self._finishing or self._stopping
            if finishing:
                self._inbox.refuse_more()
            elif storage.return_to_disk():
                return False
            now = self._step(link, sender, finishing)
            if stopping:
                stop_ns = stop_ns or now.steady_ns + _STOP_WITHIN_NS
                if sender.reply is None or sender.delivered or now.steady_ns > stop_ns:
                    return True
            elif sender.delivered and self._heard_all_alarms(sender, now):
                return True
            quiet_ns = now.steady_ns - max(connected_ns, sender.replied_ns)
            silent = quiet_ns > limits.SILENT_AFTER_NS
            self._show_link(link, sender, silent)
            if silent or (link.refusal and quiet_ns > _RETRY_REFUSED_NS):
                link.reconnect()
                sender.link_lost(now)
                connected_ns = now.steady_ns
            self._pace(now)
            self._listen(link, sender)

    def _pace(self, now: Instant) -> None:
        self._turn_due_ns = max(self._turn_due_ns, now.steady_ns - _BURST_TURNS * _TURN_NS) + _TURN_NS
        if (early_ns := self._turn_due_ns - instant.now().steady_ns) > 0:
            time.sleep(early_ns / NS_PER_S)

    def _step(self, link: Link, sender: Sender, finishing: bool) -> Instant:
        spool = sender.spool
        # A recording can wait for the link, where a live sensor cannot.
        rows, problems, described, quiet_until_ns, now, ticket = self._inbox.take(
            sender.reply is not None and not self._own_times and spool.fuller_than(0.5)
        )
        if problems.keys() != sender.problems.keys() or finishing != sender.finishing:
            sender.hurry()
        if self._own_times:
            sender.expect_own_times()
        if self._guard.take(rows, described, now):
            sender.announce()
        self._guard.passes.save_if_changed(now)
        self._descriptions.update(described)
        sender.problems, sender.finishing = problems, finishing
        self._counts["accepted"] += sum(len(row.values) for row in rows)
        self._in_hand += rows
        sender.accept(self._in_hand, now, quiet_until_ns)
        link.send(sender.step(now))
        if ticket:
            spool.sync()
            self._inbox.stored(ticket)
        self._in_hand = []
        self._counts.update(dropped=spool.dropped, backlog=spool.backlog)
        if spool.dropped > self._dropped_reported and now.steady_ns >= self._warning_due_ns:
            self._warning_due_ns = now.steady_ns + _WARN_EVERY_NS
            self._warn_of_drops(spool)
        if self._status_file:
            self._status_file.write_if_due({"link": self._link_state[0], **self._counts}, now)
        return now

    def _listen(self, link: Link, sender: Sender) -> None:
        subscribed = link.subscribed
        wait_ns = max(sender.next_step_ns() - instant.now().steady_ns, 0)
        frames = link.wait(-(-wait_ns // 1_000_000), self._inbox.fileno())
        now = instant.now()
        for frame in frames:
            try:
                sender.receive(frame, now)
            except wire.Refused as error:
                if now.steady_ns >= self._warning_due_ns:
                    self._warning_due_ns = now.steady_ns + _WARN_EVERY_NS
                    log.warning("dropped a message from fusion: %s", error)
        if sender.reply and sender.reply.warning != self._fusion_warning:
            self._fusion_warning = sender.reply.warning
            if self._fusion_warning:
                log.warning("fusion warns: %s", self._fusion_warning)
        if link.subscribed != subscribed:
            sender.hurry()
        if sender.reply and not link.subscribed:
            sender.link_lost(now)

    def _heard_all_alarms(self, sender: Sender, now: Instant) -> bool:
        reply, newest = sender.reply, sender.newest
        if reply is None or sender.spool.alarm < reply.last_alarm:
            return False
        if newest is None or self._own_times:
            return True
        if self._closed_since_ns is None or (newest.recorded and reply.closed_ns != self._closed_ns):
            self._closed_ns, self._closed_since_ns = reply.closed_ns, now.steady_ns
        if newest.recorded:
            time_ns, linger_ns = newest.time_ns + reply.skew_ns, _LINGER_RECORDED_NS
        else:
            time_ns, linger_ns = sender.spool.clock.to_fusion(newest.time_ns), _LINGER_LIVE_NS
        if (time_ns // reply.tick_ns + 1) * reply.tick_ns > reply.clock_ns + linger_ns:
            return True
        closed = reply.closed_ns is not None and reply.closed_ns > time_ns
        return closed or now.steady_ns - self._closed_since_ns > linger_ns

    def _show_link(self, link: Link, sender: Sender, silent: bool) -> None:
        fusion = self._settings.fusion
        if silent or (self._link_state[0] == "up" and sender.reply is None):
            sender.refusal = None
            trouble = link.trouble or f"fusion at {fusion} does not answer"
            state = ("down", f"{trouble}; readings wait in the spool")
        elif refusal := link.refusal or sender.refusal:
            state = ("refused", refusal)
        elif sender.reply:
            state = ("up", f"connected to fusion at {fusion}")
        else:
            return
        if state != self._link_state:
            self._link_state = state
            self._on_event({"event": "link", "state": state[0], "message": state[1]})

    def _warn_of_drops(self, spool: Spool) -> None:
        if spool.dropped > self._dropped_reported:
            self._dropped_reported = spool.dropped
            log.warning("the spool is full: the oldest %d readings have been dropped", spool.dropped)
