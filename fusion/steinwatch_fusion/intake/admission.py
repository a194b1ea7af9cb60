"""A node's frames become journal rows and open ticks, each row once, or are refused and counted."""

import logging
import zlib
from collections import Counter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from steinwatch_common import wire
from steinwatch_common.packed import MARK, VALUE_BYTES, Packed, pack_values
from steinwatch_common.units import NS_PER_S
from steinwatch_common.wire import Refused
from steinwatch_fusion.baseline.records import Floats
from steinwatch_fusion.detectors.kernel import native_module
from steinwatch_fusion.incidents.events import Notice
from steinwatch_fusion.intake import health
from steinwatch_fusion.intake.closing import OpenTicks
from steinwatch_fusion.intake.frames import Frames
from steinwatch_fusion.intake.holder import ADMIT, Verdict
from steinwatch_fusion.intake.late import LateRow
from steinwatch_fusion.intake.node import NEVER, Node
from steinwatch_fusion.intake.per_tick import PerTick
from steinwatch_fusion.intake.registry import Registry
from steinwatch_fusion.intake.sequence import Sequence
from steinwatch_fusion.intake.settings import IntakeSettings
from steinwatch_fusion.journal.writer import Journal
from steinwatch_fusion.settings.streams import StreamTables

log = logging.getLogger(__name__)

# A row further ahead of fusion's clock than this is stored, but goes in no tick.
_AHEAD_NS = 60 * NS_PER_S
_LOG_EVERY_NS = 10 * NS_PER_S
_EARLIEST_NS, _LEAST_STORED_NS, _MOST_STORED_NS = NEVER // 2, NEVER + 1, -NEVER - 1
_BURST_NS = 2 * NS_PER_S
_BYTES_PER_ROW = 1024  # what a row's worth of the rate limit buys
_STATUS_ROWS = 10
_STRANGERS_PER_COMMIT = 100
_BOOTS_PER_COMMIT = 4


class Owed(NamedTuple):
    """What nodes are owed once the journal has committed, each with the node's name."""

    refusals: list[tuple[str, wire.Refusal]]
    acknowledgements: list[tuple[str, wire.Ack]]
    questions: list[tuple[str, wire.Status, int]]  # and when they were heard


class Intake:
    def __init__(self, config: IntakeSettings, journal: Journal, now_ns: int) -> None:
        self._limits, self._lateness_ns, self._journal = config.limits, config.lateness_ns, journal
        self._row_ns = round(NS_PER_S / config.limits.rows_per_second)
        saved = journal.get("intake") or {}
        self.registry = registry = Registry(config.limits, journal)
        self.nodes, self.forgotten_nodes = registry.nodes, registry.forgotten_nodes
        self.streams, self.forgotten_streams = registry.streams, registry.forgotten_streams
        self.messages: int = saved.get("messages", 0)
        self.refused = Counter[str](saved.get("refused", {}))
        self.per_tick = PerTick(StreamTables(config.stream), self.streams)
        self.per_tick.hidden.told.update((journal.get("hidden") or {}).get("told", ()))
        self.ticks = OpenTicks(
            config, self.nodes, self.per_tick, saved.get("closed_ns"), saved.get("closed_at_ns", NEVER // 2)
        )
        for row, time_ns, columns, values in journal.rows_in_ticks(saved.get("first_open_row", 0)):
            self.ticks.add(time_ns, columns, values, row, now_ns)
        self.ticks.regroup(now_ns)
        self.ticks.unordered_ns = saved.get("unordered_ns", NEVER)
        self.unacknowledged: dict[tuple[Node, str], Sequence] = {}
        self.asked: dict[str, dict[str, tuple[wire.Status, int]]] = {}  # by node and boot
        self.turned_away: dict[str, wire.Refusal] = {}
        self._statuses: list[wire.Status] = []
        self._late_rows: list[LateRow] = []
        self._logged_ns: dict[str, int] = {}
        self._kernel: Any = (
            None if self.per_tick.needs_times else native_module("intake")
        )  # it keeps no times

    def save(self) -> None:
        changed = {node for node, _ in self.unacknowledged}
        self._journal.put_nodes([(node.number, node.state()) for node in changed])
        self._journal.put(
            "intake",
            {
                "messages": self.messages,
                "refused": dict(self.refused),
                "closed_ns": self.ticks.closed_ns,
                "closed_at_ns": self.ticks.closed_at_ns,
                "unordered_ns": self.ticks.unordered_ns,
                "first_open_row": self.ticks.first_row(self._journal.next_row),
            },
        )

    def take_notices(self, ticks: NDArray[np.int64], times_s: Floats) -> list[Notice]:
        hidden = self.per_tick.hidden
        if notices := hidden.take_notices(ticks, times_s):
            self._journal.put("hidden", {"told": sorted(hidden.told)})
        return notices

    def take_for_limits(self) -> tuple[list[wire.Status], list[LateRow]]:
        """The statuses and the late rows since the last call."""
        taken, self._statuses, self._late_rows = (self._statuses, self._late_rows), [], []
        return taken

    @property
    def has_unsaved(self) -> bool:
        return bool(self.unacknowledged)

    def take_owed(self) -> Owed:
        """Call it only after a commit. A reply to a question acknowledges too."""
        owed = Owed(
            list(self.turned_away.items()),
            [
                (node.name, wire.Ack(boot, sequence.next))
                for (node, boot), sequence in self.unacknowledged.items()
                if boot not in self.asked.get(node.name, ())
            ],
            [(name, *asked) for name, boots in self.asked.items() for asked in boots.values()],
        )
        self.turned_away, self.unacknowledged, self.asked = {}, {}, {}
        return owed

    def take_all(self, frames: Frames, now_ns: int, skew_ns: int) -> None:
        done = 0
        while done < len(frames):
            if self._kernel and frames[done][0].startswith(MARK):
                done = self._take_usual_rows(frames, done, now_ns, skew_ns)
            if done < len(frames):
                self.take(*frames[done], now_ns, skew_ns)
                done += 1

    def _take_usual_rows(self, frames: Frames, first: int, now_ns: int, skew_ns: int) -> int:
        """Have native/usual_rows.h `take` frames from `first` on. Return the place where it stopped."""
        journal = self._journal
        end, readings, cells = self._kernel.take_usual_rows(
            (frames, first),
            (now_ns, skew_ns),
            (self.nodes, self.unacknowledged, self._row_ns),
            self.ticks.for_kernel(len(self.streams)),
            (journal.next_row, journal.running_s, zlib.crc32),
        )
        if readings:
            self.messages += end - first
            self.ticks.added_by_kernel(readings, now_ns)
            journal.add_cells(cells)
        return int(end)

    def take(self, frame: bytes, peer: str | None, now_ns: int, skew_ns: int) -> None:
        """`peer` is the node that the sender's key was enrolled for, or None where there are no keys."""
        self.messages += 1
        node = self.nodes.get(peer) if peer else None
        message = None
        try:
            # With keys the sender is known, so a flood is turned down before it is unpacked.
            if node and node.spent_ns >= now_ns:
                raise self._too_fast(node)
            message = wire.decode_uplink(frame)
            if peer is not None and message.node != peer:
                raise Refused("identity", f"this key is enrolled for the node {peer!r}; run under that name")
            if type(message) is wire.Status and message.probe:
                self._ask(message, now_ns)
                return
            node = node or self.nodes.get(message.node) or self._add_node(message)
            if node.spent_ns >= now_ns:
                raise self._too_fast(node)
            self._spend(
                node, _STATUS_ROWS if type(message) is wire.Status else len(message.rows), frame, now_ns
            )
            if (verdict := node.holder.judge(message, node.finished, now_ns)) is not ADMIT:
                self._keep_out(node, message, verdict)
                return
            node.seen_ns = now_ns
            if type(message) is wire.Status:
                self._take_status(node, message, now_ns)
            else:
                self._take_rows(node, message, now_ns, skew_ns)
        except Refused as error:
            if node and message is None and error.reason != "rate":
                self._spend(node, 1, frame, now_ns)
            self._turn_away(error, node, message, now_ns)

    def _spend(self, node: Node, rows: int, frame: bytes, now_ns: int) -> None:
        """A token bucket that may go into debt, so that no message is too large ever to pass."""
        if len(frame) > rows * _BYTES_PER_ROW:
            rows = len(frame) // _BYTES_PER_ROW or 1
        full_ns = now_ns - _BURST_NS
        node.spent_ns = (node.spent_ns if node.spent_ns > full_ns else full_ns) + rows * self._row_ns

    def _keep_out(self, node: Node, message: wire.Uplink, verdict: Verdict) -> None:
        if verdict is Verdict.TWIN:
            raise Refused(
                wire.DUPLICATE,
                f"another live node is already called {node.name!r}; give this one a name of its own "
                "with node in its config, or --node",
            )
        if not isinstance(message, wire.Status):
            raise Refused("boot", f"another run of {node.name!r} was heard just now")

    def forget(self, node: Node, sensors: list[str] | None) -> None:
        self.registry.forget(node, sensors)
        if sensors is None:
            self.asked.pop(node.name, None)

    def refuse(self, error: Refused, now_ns: int, sender: str = "a peer") -> None:
        self.refused[error.reason] += 1
        if now_ns >= self._logged_ns.get(error.reason, NEVER) + _LOG_EVERY_NS:
            self._logged_ns[error.reason] = now_ns
            log.warning(
                "refused %s (%s, %d so far): %s", sender, error.reason, self.refused[error.reason], error
            )

    def _turn_away(self, error: Refused, node: Node | None, message: wire.Uplink | None, now_ns: int) -> None:
        self.refuse(error, now_ns, f"a message from {node.name!r}" if node else "a message")
        if node:
            node.refused += 1
        if node and error.reason in ("streams", "name", "layout"):
            node.refusal = str(error)
        elif (
            message
            and error.reason in ("identity", "nodes", wire.DUPLICATE)
            and len(self.turned_away) < _STRANGERS_PER_COMMIT
        ):
            self.turned_away[message.node[:100]] = wire.Refusal(message.boot, str(error), error.reason)

    def _too_fast(self, node: Node) -> Refused:
        return Refused("rate", f"{node.name!r} sends over {self._limits.rows_per_second} rows a second")

    def _add_node(self, message: wire.Uplink) -> Node:
        node = self.registry.add_node(message.node)
        self.unacknowledged[node, message.boot] = node.sequence(message.boot)
        return node

    def _take_rows(self, node: Node, message: wire.Rows | Packed, now_ns: int, skew_ns: int) -> None:
        journal, ticks = self._journal, self.ticks
        if message.rows and not ticks.has_room(node, len(self.streams)):
            raise Refused(
                "ahead", f"{node.name!r} is too far ahead of the other nodes, and has to send again"
            )
        if type(message) is Packed:
            named, columns = None, self.registry.packed_columns(node, message)
        else:
            named = iter(self.registry.named_columns(node, message))
        sequence = self.unacknowledged[node, message.boot] = node.sequence(message.boot)
        if not sequence.beyond:
            sequence.gap_since_ns = now_ns
        seq, to_clock_ns = message.seq, 0 if message.synced else skew_ns
        rows: list[Any] = message.rows
        for time_ns, values in rows:
            if named:
                columns, values = next(named), pack_values(values.values())
            readings = len(values) // VALUE_BYTES
            seq += 1
            if not sequence.add(seq - 1, readings):
                node.duplicates += readings
                continue
            clock_ns = time_ns + to_clock_ns
            if _EARLIEST_NS < clock_ns <= now_ns + _AHEAD_NS:
                used = ticks.add(clock_ns, columns, values, journal.next_row, now_ns)
                if not used:
                    self._late_rows.append((clock_ns, columns, values))
                    health.note_late(node, clock_ns - skew_ns, now_ns - clock_ns, now_ns)
                if sequence.newest_ns is None or clock_ns > sequence.newest_ns:
                    sequence.newest_ns = clock_ns
            else:
                used = False
            if not _LEAST_STORED_NS <= (unix_ns := clock_ns - skew_ns) <= _MOST_STORED_NS:
                unix_ns = _MOST_STORED_NS if unix_ns > 0 else _LEAST_STORED_NS
            journal.add_row(node.number, unix_ns, clock_ns if used else None, columns, values)
            node.stored += readings
            node.finished = False
            if not used:
                node.late += readings
        if message.passed_ns is not None and sequence.next >= seq:
            ticks.advance(node, message.passed_ns + to_clock_ns, now_ns)
        if (newest_ns := sequence.newest_ns) is not None and newest_ns > node.frontier_ns:
            gap_will_close = sequence.beyond and (
                node.resends or now_ns < sequence.gap_since_ns + self._lateness_ns
            )
            if not gap_will_close:
                ticks.advance(node, newest_ns, now_ns)

    def _take_status(self, node: Node, status: wire.Status, now_ns: int) -> None:
        sequence = self.unacknowledged[node, status.boot] = node.sequence(status.boot)
        sequence.skip_to(status.oldest, status.readings)
        # A dropped row may have arrived all the same, and a skipped one may be in an earlier journal.
        lost = max(sequence.lost, min(status.dropped, sequence.skipped))
        node.lost = min(node.lost + lost - sequence.lost, 2**62)
        sequence.lost = lost
        node.resends, node.backlog, node.problems = True, status.backlog, status.problems or {}
        node.finished = status.finished and sequence.next >= status.sent
        if status.clock_offset_ns is not None:
            node.clock_offset_ns = status.clock_offset_ns
        if status.unordered and not node.finished:
            self.ticks.unordered_ns = now_ns
        self._statuses.append(status)
        if status.sensors:
            self.registry.describe(node, status.sensors)
        self._ask(status, now_ns)

    def _ask(self, status: wire.Status, now_ns: int) -> None:
        if status.node in self.nodes or len(self.asked) < len(self.nodes) + _STRANGERS_PER_COMMIT:
            boots = self.asked.setdefault(status.node[:100], {})
            if len(boots) < _BOOTS_PER_COMMIT:
                boots[status.boot] = (status, now_ns)
