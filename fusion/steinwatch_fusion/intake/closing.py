"""When a tick closes: once every expected node has passed it, or nobody is owed more time.

A current tick waits for its lateness allowance. A tick whose first reading itself came later than
that is history, from a backlog or a recording. The allowance means nothing for it, so it waits for each
node as long as that node keeps advancing. A tick that fusion's own clock has not yet passed
closes only if every node that was heard in the last day, stopped ones too, says that it is done with it.
"""

import heapq

from steinwatch_common import limits
from steinwatch_common.units import NS_PER_S
from steinwatch_fusion.intake.align import Aligner, Ticks
from steinwatch_fusion.intake.node import NEVER, Node
from steinwatch_fusion.intake.per_tick import PerTick
from steinwatch_fusion.intake.settings import IntakeSettings

# A node that has been quiet for this long while ticks went on closing is not waited for.
_QUIET_NS = 5 * NS_PER_S
# After an outage of fusion or of the whole network, nodes need this long to come back.
_REGROUP_NS = 20 * NS_PER_S
_OUTAGE_NS = 3 * NS_PER_S
# Before the very first tick: the wait for nodes that nobody named, and for those in `nodes`.
_GATHER_NS = 3 * NS_PER_S
_GATHER_NAMED_NS = 30 * NS_PER_S
# No tick closes before its end while nodes are still joining, or without a node that may come back.
_SETTLED_NS = 10 * NS_PER_S
_RETIRED_NS = 86400 * NS_PER_S
# A node's word that it has passed a time counts only to the end of the current tick, give or take this.
_CLOCK_ERROR_NS = NS_PER_S // 4
# Open ticks take 12 bytes a reading, and each tick is counted as ten readings more.
_HELD_READINGS = 1_000_000
_HELD_TICKS = 500  # if that is more: hundreds of groups fall behind while they are young and refit often
_READINGS_PER_TICK = 10


class OpenTicks:
    def __init__(
        self,
        config: IntakeSettings,
        nodes: dict[str, Node],
        per_tick: PerTick,
        closed_ns: int | None,
        closed_at_ns: int,
    ) -> None:
        self._tick_ns, self._lateness_ns = config.tick_ns, config.lateness_ns
        self._patience_ns = max(self._lateness_ns, _QUIET_NS)
        self._named, self._nodes = config.nodes, nodes
        self._aligner = Aligner(self._tick_ns, per_tick)
        self._aligner.first_open = None if closed_ns is None else -(-closed_ns // self._tick_ns)
        self._opened: dict[int, tuple[int, int]] = {}  # tick: (when its first reading came, in which row)
        self._order: list[int] = []
        self._blocker: Node | None = None
        self._rear: Node | None = None
        self._reading_at_ns = self._joined_ns = self._rear_ns = NEVER
        # When a node last said that its rows are in no order, so that none of them shows a tick to be over.
        self.unordered_ns = NEVER
        self.closed_at_ns = closed_at_ns

    @property
    def closed_ns(self) -> int | None:
        """Readings before this time are late."""
        return None if self._aligner.first_open is None else self._aligner.first_open * self._tick_ns

    def next_end_ns(self) -> int | None:
        return (self._order[0] + 1) * self._tick_ns if self._order else None

    def waiting_since_ns(self) -> int | None:
        """Since when the first open tick has been over and has held readings. That may lie ahead."""
        end_ns = self.next_end_ns()
        return None if end_ns is None else max(end_ns, self._opened[self._order[0]][0])

    def first_row(self, otherwise: int) -> int:
        """The first journal row that an open tick needs."""
        return next(iter(self._opened.values()))[1] if self._opened else otherwise

    def add(self, time_ns: int, columns: bytes, values: bytes, row: int, now_ns: int) -> bool:
        """Return False if the readings are too late for their tick."""
        if not self._aligner.add_packed(time_ns, columns, values):
            return False
        if (tick := time_ns // self._tick_ns) not in self._opened:
            self._opened[tick] = (now_ns, row)
            heapq.heappush(self._order, tick)
            if now_ns - self._reading_at_ns > _OUTAGE_NS and self._is_history(tick):
                self.regroup(now_ns)
        self._reading_at_ns = now_ns
        return True

    def for_kernel(self, streams: int) -> tuple[object, int, int, int, int]:
        """The open ticks that it adds to, what it needs to `advance`, and its room in readings."""
        closed_ns, room = self.closed_ns, _most_held(streams) - self._held()
        return self._aligner.open, self._tick_ns, self._lateness_ns, max(closed_ns or 0, 0), room

    def added_by_kernel(self, readings: int, now_ns: int) -> None:
        self._aligner.held_readings += readings
        self._reading_at_ns = now_ns

    def regroup(self, now_ns: int) -> None:
        for node in self._nodes.values():
            node.awaited_until_ns = now_ns + _REGROUP_NS

    def has_room(self, node: Node, streams: int) -> bool:
        """When memory runs short, only the nodes that ticks are waiting for may add to it."""
        if (held := self._held()) < _HELD_READINGS:
            return True
        most = _most_held(streams)
        if held < most or held >= 2 * most:
            return held < most
        if node.frontier_ns < (self._order[0] + 1) * self._tick_ns:
            return True
        return not self._named_node_is_absent() and self._is_rearmost(node)

    def _is_rearmost(self, node: Node) -> bool:
        """The answer for all nodes is kept, since a search for each message would make a backlog worse."""
        rear = self._rear
        if node.frontier_ns > self._rear_ns and not (
            rear and rear.frontier_ns == self._rear_ns and self._expected(rear)
        ):
            expected = filter(self._expected, self._nodes.values())
            self._rear = min([node, *expected], key=lambda each: each.frontier_ns)
            self._rear_ns = self._rear.frontier_ns
        return node.frontier_ns <= self._rear_ns

    def advance(self, node: Node, time_ns: int, now_ns: int) -> None:
        """The node will send nothing earlier than `time_ns`."""
        if time_ns > now_ns + _CLOCK_ERROR_NS:
            time_ns = min(time_ns, ((now_ns + _CLOCK_ERROR_NS) // self._tick_ns + 1) * self._tick_ns)
        if time_ns <= node.frontier_ns:
            return
        if node.frontier_ns == NEVER:
            self._joined_ns = now_ns
        node.frontier_ns = time_ns
        first_open, lag_ns = self._aligner.first_open, now_ns - time_ns
        if first_open is not None and time_ns < first_open * self._tick_ns:
            return
        node.advanced_ns = now_ns
        # A node that is emptying its spool gains on the clock, and is worth waiting for even at
        # current ticks. One that is merely slow does not.
        if lag_ns <= self._lateness_ns:
            node.least_lag_ns, node.awaited_until_ns = lag_ns if lag_ns > 0 else 0, NEVER
        elif lag_ns < node.least_lag_ns - NS_PER_S // 2:
            node.least_lag_ns, node.awaited_until_ns = lag_ns, now_ns + _QUIET_NS
        elif lag_ns > node.least_lag_ns + NS_PER_S:
            node.least_lag_ns = lag_ns

    def close(self, now_ns: int, heard_ns: int, streams: int, most: int) -> Ticks | None:
        """Close up to `most` ticks. Allowances end by `heard_ns`, up to which every message has been read."""
        closing: list[int] = []
        behind: list[Node] | None = None
        while self._order and len(closing) < most and self._is_over(self._order[0], now_ns):
            tick = self._order[0]
            if self._gathering(tick, heard_ns) or (
                self._blocker and self._waits(tick, self._blocker, heard_ns)
            ):
                break
            if behind is None:
                behind = sorted(
                    filter(self._expected, self._nodes.values()), key=lambda node: node.frontier_ns
                )
            self._blocker = self._first_awaited(tick, behind, heard_ns)
            if self._blocker:
                break
            closing.append(heapq.heappop(self._order))
            del self._opened[tick]
        if not closing:
            return None
        self.closed_at_ns = heard_ns
        return self._aligner.close_before(closing[-1] + 1, streams)

    def _held(self) -> int:
        return self._aligner.held_readings + _READINGS_PER_TICK * len(self._order)

    def _is_over(self, tick: int, now_ns: int) -> bool:
        end_ns = (tick + 1) * self._tick_ns
        if now_ns < self.unordered_ns + limits.SILENT_AFTER_NS:
            return end_ns + self._lateness_ns <= now_ns
        if end_ns <= now_ns:
            return True
        if end_ns - self._tick_ns > now_ns or now_ns < self._joined_ns + _SETTLED_NS:
            return False
        return all(n.frontier_ns >= end_ns or n.seen_ns < now_ns - _RETIRED_NS for n in self._nodes.values())

    def _first_awaited(self, tick: int, by_frontier: list[Node], heard_ns: int) -> Node | None:
        for node in by_frontier:
            if node.frontier_ns >= (tick + 1) * self._tick_ns:
                break
            if self._waits(tick, node, heard_ns):
                return node
        return None

    def _expected(self, node: Node) -> bool:
        return (
            not node.finished
            and node.frontier_ns != NEVER
            and node.seen_ns >= self.closed_at_ns - self._patience_ns
        )

    def _is_history(self, tick: int) -> bool:
        return self._opened[tick][0] > (tick + 1) * self._tick_ns + max(self._lateness_ns, _OUTAGE_NS)

    def _allowance_end_ns(self, tick: int) -> int:
        return max(self._opened[tick][0], (tick + 1) * self._tick_ns) + self._lateness_ns

    def _waits(self, tick: int, node: Node, heard_ns: int) -> bool:
        if node.frontier_ns >= (tick + 1) * self._tick_ns or not self._expected(node):
            return False
        if self._is_history(tick):
            until_ns = max(self._opened[tick][0], node.advanced_ns) + self._patience_ns
        else:
            until_ns = self._allowance_end_ns(tick)
        return heard_ns < max(until_ns, node.awaited_until_ns)

    def _named_node_is_absent(self) -> bool:
        return self._aligner.first_open is None and any(
            name not in self._nodes or self._nodes[name].frontier_ns == NEVER for name in self._named
        )

    def _gathering(self, tick: int, heard_ns: int) -> bool:
        if self._aligner.first_open is not None:
            return False
        if self._named:
            return (
                self._named_node_is_absent()
                and heard_ns < max(self._joined_ns, self._opened[tick][0]) + _GATHER_NAMED_NS
            )
        if self._is_history(tick):
            return heard_ns < self._joined_ns + max(self._lateness_ns, _GATHER_NS)
        # A node that has sent a status, and whose first row is on its way, gets the usual allowance.
        return heard_ns < self._allowance_end_ns(tick) and any(
            node.frontier_ns == NEVER and node.resends and not node.finished for node in self._nodes.values()
        )


def _most_held(streams: int) -> int:
    return max(_HELD_READINGS, _HELD_TICKS * streams)
