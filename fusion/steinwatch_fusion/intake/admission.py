"""A node's frames become journal rows and open ticks, each row once, or are refused and counted."""

import logging
from collections import Counter
from typing import NamedTuple

from steinwatch_common import wire
from steinwatch_common.errors import SteinwatchError
from steinwatch_common.names import check_node_name, check_sensor_name
from steinwatch_common.units import NS_PER_S
from steinwatch_common.wire import Refused
from steinwatch_fusion.intake.closing import OpenTicks
from steinwatch_fusion.intake.holder import Verdict
from steinwatch_fusion.intake.node import NEVER, Node
from steinwatch_fusion.intake.sequence import Sequence
from steinwatch_fusion.intake.settings import IntakeSettings
from steinwatch_fusion.journal.writer import Journal

log = logging.getLogger(__name__)

# A row further ahead of fusion's clock than this is stored, but goes in no tick.
_AHEAD_NS = 60 * NS_PER_S
_LOG_EVERY_NS = 10 * NS_PER_S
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
        saved = journal.get("intake") or {}
        nodes = [Node.restored(state) for state in journal.nodes()]
        forgotten = journal.get("forgotten") or {"nodes": [], "streams": {}}
        # What is forgotten keeps its number or column, and takes it again if it comes back.
        self.forgotten_nodes = {name: nodes[number] for name, number in forgotten["nodes"]}
        self.forgotten_streams: dict[str, int] = forgotten["streams"]
        self.nodes = {node.name: node for node in nodes if node.name not in self.forgotten_nodes}
        self.streams: list[str] = []
        for column, (number, name) in enumerate(journal.streams()):
            if name not in self.forgotten_streams:
                nodes[number].columns[name.partition("/")[2]] = column
            self.streams.append(name)
        self.messages: int = saved.get("messages", 0)
        self.refused = Counter[str](saved.get("refused", {}))
        self.ticks = OpenTicks(
            config, self.nodes, saved.get("closed_ns"), saved.get("closed_at_ns", NEVER // 2)
        )
        for row, time_ns, columns, values in journal.rows_in_ticks(saved.get("first_open_row", 0)):
            self.ticks.add(time_ns, columns, values, row, now_ns)
        self.ticks.regroup(now_ns)
        self.unacknowledged: dict[tuple[Node, str], Sequence] = {}
        self.asked: dict[str, dict[str, tuple[wire.Status, int]]] = {}  # by node and boot
        self.turned_away: dict[str, wire.Refusal] = {}
        self._described: dict[str, dict[str, str]] = {}
        self._logged_ns: dict[str, int] = {}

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
                "first_open_row": self.ticks.first_row(self._journal.next_row),
            },
        )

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

    def take_described(self) -> dict[str, dict[str, str]]:
        """The units and kinds that nodes have stated since the last call, by stream."""
        described, self._described = self._described, {}
        return described

    def take(self, frame: bytes, peer: str | None, now_ns: int, skew_ns: int) -> None:
        """`peer` is the node that the sender's key was enrolled for, or None where there are no keys."""
        self.messages += 1
        node = self.nodes.get(peer) if peer else None
        message = None
        try:
            # With keys the sender is known, so a flood is turned down before it is unpacked.
            if node and not node.spend(0, self._limits.rows_per_second, now_ns):
                raise self._too_fast(node)
            message = wire.decode_uplink(frame)
            if peer is not None and message.node != peer:
                raise Refused("identity", f"this key is enrolled for the node {peer!r}; run under that name")
            if isinstance(message, wire.Status) and message.probe:
                self._ask(message, now_ns)
                return
            node = node or self.nodes.get(message.node) or self._add_node(message)
            rows = len(message.rows) if isinstance(message, wire.Rows) else _STATUS_ROWS
            if not node.spend(
                max(rows, len(frame) // _BYTES_PER_ROW, 1), self._limits.rows_per_second, now_ns
            ):
                raise self._too_fast(node)
            verdict = node.holder.judge(message, node.finished, now_ns)
            if verdict is Verdict.TWIN:
                raise Refused(
                    wire.DUPLICATE,
                    f"another live node is already called {node.name!r}; give this one a name of its own "
                    "with node in its config, or --node",
                )
            if verdict is Verdict.WAIT:
                if isinstance(message, wire.Rows):
                    raise Refused("boot", f"another run of {node.name!r} was heard just now")
                return
            node.seen_ns = now_ns
            if isinstance(message, wire.Rows):
                self._take_rows(node, message, now_ns, skew_ns)
            else:
                self._take_status(node, message, now_ns)
        except Refused as error:
            if node and message is None and error.reason != "rate":
                node.spend(1 + len(frame) // _BYTES_PER_ROW, self._limits.rows_per_second, now_ns)
            self._turn_away(error, node, message, now_ns)

    def forget(self, node: Node, sensors: list[str] | None) -> None:
        """Forget these sensors of a node, or with None the node and all of them."""
        for sensor in list(node.columns) if sensors is None else sensors:
            self.forgotten_streams[f"{node.name}/{sensor}"] = node.columns.pop(sensor)
        if sensors is None:
            node.finished, node.reported, node.problems = True, {}, {}
            self.forgotten_nodes[node.name] = self.nodes.pop(node.name)
            self._journal.put_nodes([(node.number, node.state())])
            self.asked.pop(node.name, None)
        self._save_forgotten()

    def _save_forgotten(self) -> None:
        nodes = [[name, node.number] for name, node in self.forgotten_nodes.items()]
        self._journal.put("forgotten", {"nodes": nodes, "streams": self.forgotten_streams})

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
        if node and error.reason in ("streams", "name"):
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
        try:
            name = check_node_name(message.node)
        except SteinwatchError as error:
            raise Refused("name", str(error)) from None
        if len(self.nodes) >= self._limits.nodes:
            raise Refused("nodes", f"fusion has its {self._limits.nodes} nodes; raise nodes under [limits]")
        if node := self.forgotten_nodes.pop(name, None):
            self._save_forgotten()
        node = self.nodes[name] = node or Node(name, len(self.nodes) + len(self.forgotten_nodes))
        self.unacknowledged[node, message.boot] = node.sequence(message.boot)
        return node

    def _columns(self, node: Node, rows: list[tuple[int, dict[str, float]]]) -> list[list[int]]:
        try:
            return [list(map(node.columns.__getitem__, values)) for _, values in rows]
        except KeyError:
            self._add_streams(
                node, list({s: None for _, values in rows for s in values if s not in node.columns})
            )
            return self._columns(node, rows)

    def _add_streams(self, node: Node, sensors: list[str]) -> None:
        in_all = len(self.streams) - len(self.forgotten_streams)
        for key, count in (("streams_per_node", len(node.columns)), ("streams", in_all)):
            if (total := count + len(sensors)) > (most := getattr(self._limits, key)):
                raise Refused(
                    "streams", f"{total} streams are over the limit of {most}; raise {key} under [limits]"
                )
        try:
            names = [f"{node.name}/{check_sensor_name(sensor)}" for sensor in sensors]
        except SteinwatchError as error:
            raise Refused("name", str(error)) from None
        forgotten = len(self.forgotten_streams)
        for sensor, name in zip(sensors, names, strict=True):
            node.columns[sensor] = column = self.forgotten_streams.pop(name, len(self.streams))
            if column == len(self.streams):
                self._journal.add_stream(column, node.number, name)
                self.streams.append(name)
            if sensor in node.described:
                self._described[name] = node.described.pop(sensor)
        if len(self.forgotten_streams) < forgotten:
            self._save_forgotten()

    def _take_rows(self, node: Node, message: wire.Rows, now_ns: int, skew_ns: int) -> None:
        journal, ticks = self._journal, self.ticks
        if message.rows and not ticks.has_room(node, len(self.streams)):
            raise Refused(
                "ahead", f"{node.name!r} is too far ahead of the other nodes, and has to send again"
            )
        all_columns = self._columns(node, message.rows)
        sequence = self.unacknowledged[node, message.boot] = node.sequence(message.boot)
        if not sequence.beyond:
            sequence.gap_since_ns = now_ns
        to_clock_ns = 0 if message.synced else skew_ns
        for seq, (columns, (time_ns, readings)) in enumerate(
            zip(all_columns, message.rows, strict=True), message.seq
        ):
            if not sequence.add(seq, len(columns)):
                node.duplicates += len(columns)
                continue
            values, clock_ns = list(readings.values()), time_ns + to_clock_ns
            plausible = NEVER // 2 < clock_ns <= now_ns + _AHEAD_NS
            used = plausible and ticks.add(clock_ns, columns, values, journal.next_row, now_ns)
            unix_ns = max(min(clock_ns - skew_ns, -NEVER - 1), NEVER + 1)
            journal.add_row(node.number, unix_ns, clock_ns if used else None, columns, values)
            node.stored += len(values)
            node.finished = False
            if not used:
                node.late += len(values)
            if plausible and (sequence.newest_ns is None or clock_ns > sequence.newest_ns):
                sequence.newest_ns = clock_ns
        if message.passed_ns is not None and sequence.next >= message.seq + len(message.rows):
            ticks.advance(node, message.passed_ns + to_clock_ns, now_ns)
        gap_will_close = node.resends or now_ns < sequence.gap_since_ns + self._lateness_ns
        if sequence.newest_ns is not None and not (sequence.beyond and gap_will_close):
            ticks.advance(node, sequence.newest_ns, now_ns)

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
        for sensor, said in (status.sensors or {}).items():
            if sensor in node.columns:
                self._described[self.streams[node.columns[sensor]]] = said
            elif sensor in node.described or len(node.described) < self._limits.streams_per_node:
                node.described[sensor] = said
        self._ask(status, now_ns)

    def _ask(self, status: wire.Status, now_ns: int) -> None:
        if status.node in self.nodes or len(self.asked) < len(self.nodes) + _STRANGERS_PER_COMMIT:
            boots = self.asked.setdefault(status.node[:100], {})
            if len(boots) < _BOOTS_PER_COMMIT:
                boots[status.boot] = (status, now_ns)
