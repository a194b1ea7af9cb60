"""The nodes and streams that fusion knows, and the column in which each sensor's readings go."""

from collections.abc import Collection
from typing import Any

from steinwatch_common import wire
from steinwatch_common.errors import SteinwatchError
from steinwatch_common.names import check_node_name, check_sensor_name
from steinwatch_common.packed import COLUMN_BYTES, VALUE_BYTES, Packed, pack_columns, unpack_columns
from steinwatch_common.wire import Refused
from steinwatch_fusion.intake.node import Node
from steinwatch_fusion.intake.settings import Limits
from steinwatch_fusion.journal.writer import Journal


class Registry:
    def __init__(self, limits: Limits, journal: Journal) -> None:
        self._limits, self._journal = limits, journal
        nodes = [Node.restored(state) for state in journal.nodes()]
        forgotten = journal.get("forgotten") or {"nodes": [], "streams": {}}
        # What is forgotten keeps its number or column, and takes it again if it comes back.
        self.forgotten_nodes = {name: nodes[number] for name, number in forgotten["nodes"]}
        self.forgotten_streams: dict[str, int] = forgotten["streams"]
        self.nodes = {node.name: node for node in nodes if node.name not in self.forgotten_nodes}
        self.streams: list[str] = []
        for column, (number, name) in enumerate(journal.streams()):
            if name in self.forgotten_streams:
                nodes[number].forgotten.add(column)
            else:
                nodes[number].columns[name.partition("/")[2]] = column
            self.streams.append(name)
        self._described: dict[str, dict[str, str]] = {}

    def keep_layouts(self, earlier: "Registry") -> None:
        """The nodes stay connected through a reload, and so do not declare them again."""
        before = earlier.nodes | earlier.forgotten_nodes
        for name, node in (self.nodes | self.forgotten_nodes).items():
            node.layouts = before[name].layouts

    def describe(self, node: Node, sensors: dict[str, Any]) -> None:
        for sensor, said in sensors.items():
            if sensor in node.columns:
                self._described[self.streams[node.columns[sensor]]] = said
            elif sensor in node.described or len(node.described) < self._limits.streams_per_node:
                node.described[sensor] = said

    def take_described(self) -> dict[str, dict[str, str]]:
        """The units and kinds that nodes have stated since the last call, by stream."""
        described, self._described = self._described, {}
        return described

    def forget(self, node: Node, sensors: list[str] | None) -> None:
        """Forget these sensors of a node, or with None the node and all of them."""
        for sensor in list(node.columns) if sensors is None else sensors:
            self.forgotten_streams[f"{node.name}/{sensor}"] = column = node.columns.pop(sensor)
            node.forgotten.add(column)
        if sensors is None:
            node.finished, node.reported, node.problems = True, {}, {}
            self.forgotten_nodes[node.name] = self.nodes.pop(node.name)
            self._journal.put_nodes([(node.number, node.state())])
        self._save_forgotten()

    def _save_forgotten(self) -> None:
        nodes = [[name, node.number] for name, node in self.forgotten_nodes.items()]
        self._journal.put("forgotten", {"nodes": nodes, "streams": self.forgotten_streams})

    def add_node(self, name: str) -> Node:
        try:
            check_node_name(name)
        except SteinwatchError as error:
            raise Refused("name", str(error)) from None
        if len(self.nodes) >= self._limits.nodes:
            raise Refused("nodes", f"fusion has its {self._limits.nodes} nodes; raise nodes under [limits]")
        if node := self.forgotten_nodes.pop(name, None):
            self._save_forgotten()
        node = self.nodes[name] = node or Node(name, len(self.nodes) + len(self.forgotten_nodes))
        return node

    def add_imported(self, streams: list[str]) -> None:
        """Their nodes need not have been heard, and are not waited for."""
        sensors: dict[str, list[str]] = {}
        for name, _, sensor in (stream.partition("/") for stream in streams):
            sensors.setdefault(name, []).append(sensor)
        for name, own in sensors.items():
            try:
                node = self.nodes.get(name) or self.add_node(name)
                self._journal.put_nodes([(node.number, node.state())])
                self._add_streams(node, [sensor for sensor in own if sensor not in node.columns])
            except Refused as error:
                raise SteinwatchError(str(error)) from None

    def named_columns(self, node: Node, message: wire.Rows) -> list[bytes]:
        columns = self._columns(node, [values for _, values in message.rows])
        if message.declare and columns:
            node.layouts.declare(message.boot, message.seq, columns[0])
        return columns

    def packed_columns(self, node: Node, message: Packed) -> bytes:
        if (columns := node.layouts.columns.get((message.boot, message.layout))) is None:
            raise Refused("layout", f"the layout {message.layout} is not known; declare its sensors again")
        if len(columns) * VALUE_BYTES != len(message.rows[0][1]) * COLUMN_BYTES:
            raise Refused(
                "layout",
                f"the layout {message.layout} has {len(columns) // COLUMN_BYTES} sensors, unlike the rows",
            )
        if node.forgotten and not node.forgotten.isdisjoint(own := unpack_columns(columns)):
            # A reading brings its stream back.
            self._columns(node, [[self.streams[column].partition("/")[2] for column in own]])
        return columns

    def _columns(self, node: Node, rows: list[Collection[str]]) -> list[bytes]:
        try:
            return [pack_columns(list(map(node.columns.__getitem__, sensors))) for sensors in rows]
        except KeyError:
            self._add_streams(node, list({s: None for row in rows for s in row if s not in node.columns}))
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
            node.forgotten.discard(column)
            if column == len(self.streams):
                self._journal.add_stream(column, node.number, name)
                self.streams.append(name)
            if sensor in node.described:
                self._described[name] = node.described.pop(sensor)
        if len(self.forgotten_streams) < forgotten:
            self._save_forgotten()
