"""The agent: the thread, sockets and clock around `Sender`."""

import contextlib
import json
import logging
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from steinwatch_common import instant, limits, wire
from steinwatch_common.folder import lock_folder, write_whole
from steinwatch_common.instant import Instant
from steinwatch_common.units import NS_PER_S
from steinwatch_edge.delivery.inbox import Inbox
from steinwatch_edge.delivery.link import Link
from steinwatch_edge.delivery.sender import Sender
from steinwatch_edge.delivery.settings import LinkSettings
from steinwatch_edge.delivery.spool import SPOOL, SPOOL_FILE, Spool

log = logging.getLogger(__name__)

_MEMORY_SPOOL_BYTES = 16_000_000
_RETRY_REFUSED_NS = 2 * NS_PER_S
_STOP_WITHIN_NS = 2 * NS_PER_S
_WARN_EVERY_NS = 10 * NS_PER_S
# After its last row an agent waits for that row's tick to close, since an alarm may follow. A
# recording's ticks may be waiting for other nodes, so there it waits for as long as they keep closing.
_LINGER_LIVE_NS = 3 * NS_PER_S
_LINGER_RECORDED_NS = 40 * NS_PER_S


class Agent:
    """Deliver readings to fusion, and pass alarms and link changes to `on_event`.

    `run` blocks, and calls `on_event` in its own thread. The other methods are for any thread.
    """

    def __init__(self, settings: LinkSettings, on_event: Callable[[dict[str, Any]], None]) -> None:
        self._settings, self._on_event = settings, on_event
        self._inbox = Inbox()
        self._finishing = self._stopping = False
        self._counts = {"accepted": 0, "dropped": 0, "backlog": 0}
        self._link_state = ("connecting", "")
        self._status_due_ns = self._warning_due_ns = self._dropped_reported = 0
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

    def report(self, sensor: str, problem: str | None) -> None:
        """Tell fusion what is wrong with a sensor, or with None that it works again."""
        self._inbox.report(sensor, problem)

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

    def run(self) -> None:
        settings, boot = self._settings, os.urandom(8).hex()
        file = settings.state / SPOOL_FILE if settings.state else None
        most_bytes = settings.spool_bytes if file else min(settings.spool_bytes, _MEMORY_SPOOL_BYTES)
        with contextlib.ExitStack() as stack:
            stack.callback(self._inbox.close)
            if settings.state:
                stack.enter_context(lock_folder(settings.state, "agent"))
            link = stack.enter_context(contextlib.closing(Link(settings)))
            db = stack.enter_context(contextlib.closing(SPOOL.open(file)))
            stack.enter_context(SPOOL.explained(file))
            spool = Spool(db, settings.node, boot, _machine_boot() or boot, most_bytes)
            self._serve(link, Sender(settings.node, spool, settings.flush_s, instant.now(), self._on_event))
            spool.sync()
            self._warn_of_drops(spool)
            if spool.backlog:
                fate = "stay in the spool" if file else "are lost; give --state to keep them"
                log.warning("%d readings were not acknowledged and %s", spool.backlog, fate)

    def _serve(self, link: Link, sender: Sender) -> None:
        connected_ns = instant.now().steady_ns
        stop_ns: int | None = None
        while True:
            stopping, finishing = self._stopping, self._finishing or self._stopping
            if finishing:
                self._inbox.refuse_more()
            now = self._step(link, sender, finishing)
            if stopping:
                stop_ns = stop_ns or now.steady_ns + _STOP_WITHIN_NS
                if sender.reply is None or sender.delivered or now.steady_ns > stop_ns:
                    return
            elif sender.delivered and self._heard_all_alarms(sender, now):
                return
            quiet_ns = now.steady_ns - max(connected_ns, sender.replied_ns)
            silent = quiet_ns > limits.SILENT_AFTER_NS
            self._show_link(link, sender, silent)
            if silent or (link.refusal and quiet_ns > _RETRY_REFUSED_NS):
                link.reconnect()
                sender.link_lost(now)
                connected_ns = now.steady_ns
            self._listen(link, sender)

    def _step(self, link: Link, sender: Sender, finishing: bool) -> Instant:
        spool = sender.spool
        # A recording can wait for the link, where a live sensor cannot.
        rows, problems, quiet_until_ns, now = self._inbox.take(
            sender.reply is not None and spool.fuller_than(0.5)
        )
        if problems.keys() != sender.problems.keys() or finishing != sender.finishing:
            sender.hurry()
        sender.problems, sender.finishing = problems, finishing
        sender.accept(rows, now, quiet_until_ns)
        link.send(sender.step(now))
        self._counts = {
            "accepted": spool.current.accepted,
            "dropped": spool.dropped,
            "backlog": spool.backlog,
        }
        if spool.dropped > self._dropped_reported and now.steady_ns >= self._warning_due_ns:
            self._warning_due_ns = now.steady_ns + _WARN_EVERY_NS
            self._warn_of_drops(spool)
        if self._settings.status_file and now.steady_ns >= self._status_due_ns:
            self._status_due_ns = now.steady_ns + NS_PER_S // 2
            status = {"time_s": now.wall_ns / NS_PER_S, "link": self._link_state[0], **self._counts}
            write_whole(self._settings.status_file, json.dumps(status), sync=False)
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
        if link.subscribed != subscribed:
            sender.hurry()
        if sender.reply and not link.subscribed:
            sender.link_lost(now)

    def _heard_all_alarms(self, sender: Sender, now: Instant) -> bool:
        reply, newest = sender.reply, sender.newest
        if reply is None or sender.spool.alarm < reply.last_alarm:
            return False
        if newest is None:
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
            state = ("down", f"fusion at {fusion} does not answer; readings wait in the spool")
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


def _machine_boot() -> str | None:
    """What names this start of the machine, and so the zero of its steady clock."""
    with contextlib.suppress(OSError):
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    return None
