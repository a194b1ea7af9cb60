"""Values of an OPC UA server, by subscription."""

import asyncio
import contextlib
import logging
import time
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property
from typing import Any

from asyncua import ua
from asyncua.client.client import Client
from asyncua.common.node import Node
from asyncua.ua.object_ids import ObjectIds
from asyncua.ua.uaerrors._base import UaError, UaStatusCodeError

from steinwatch_common.errors import SteinwatchError
from steinwatch_common.limits import UNIT_CHARACTERS
from steinwatch_common.names import check_sensor_name
from steinwatch_common.text import printable
from steinwatch_edge.sources.base import Fault, Readings, Sink, State, Streamed, check_duration
from steinwatch_edge.sources.notices import Notices
from steinwatch_edge.sources.opcua_access import ServerAccess
from steinwatch_edge.sources.times import live_time_ns
from steinwatch_edge.sources.values import to_number

log = logging.getLogger(__name__)

_LOOK_UP_S, _SUBSCRIBE_AGAIN_S = 0.1, 10.0
_RETRY_S = (0.25, 10.0)
_CLOCK_SLACK_S = 5.0
_QUEUE, _MOST_ELEMENTS = 100, 1000


@dataclass(frozen=True, kw_only=True)
class OpcUa(ServerAccess, Streamed):
    kind = "opcua"

    values: dict[str, str]  # node ids, by name
    interval_s: float = 1.0
    time: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self.check_access()
        check_duration("interval", self.interval_s)
        check_duration("timeout", self.timeout_s)
        if not self.values:
            raise SteinwatchError('values is empty; add one such as values.oil = "ns=2;s=Pump.Oil"')
        for name, node in self.values.items():
            check_sensor_name(name)
            try:
                ua.NodeId.from_string(node)
            except UaError:
                raise SteinwatchError(
                    f'{node!r} is no node id; write one such as "ns=2;s=Pump.Oil"'
                ) from None

    @cached_property
    def units(self) -> dict[str, str]:
        return {}

    def unit_of(self, field: str) -> str | None:
        return self.units.get(field) or self.units.get(field.rpartition(".")[0])

    def run(self, sink: Sink) -> None:
        logging.getLogger("asyncua").setLevel(logging.CRITICAL)  # faults are logged once, not at every try
        delay_s, warn = _RETRY_S[0], Notices(log, self.label)
        while not sink.stopping.is_set():
            session = _Session(self, sink, warn)
            try:
                asyncio.run(session.run())
            except Fault as fault:
                sink.fail(fault)
            except Exception as error:  # asyncua passes on whatever a server's bytes make it raise
                sink.fail(_explained(error, self.url, session.has_sent))
            delay_s = _RETRY_S[0] if session.has_sent else min(2 * delay_s, _RETRY_S[1])
            sink.stopping.wait(delay_s)


class _Session:
    """One connection. A server tells only of changes, so while it answers, a steady value is repeated."""

    def __init__(self, source: OpcUa, sink: Sink, warn: Notices) -> None:
        self.has_sent = self._ended = self._clock_is_right = False
        self._source, self._sink, self._warn = source, sink, warn
        self._names: dict[ua.NodeId, set[str]] = {}
        self._unsubscribed = set(source.values)
        self._latest: dict[str, Readings] = {}  # by name; an array is several readings
        self._changed: set[str] = set()  # in this interval
        self._changes: list[tuple[int | None, Readings]] = []  # not yet sent

    async def run(self) -> None:
        source = self._source
        async with await source.client() as client:
            subscription = await client.create_subscription(1000 * min(source.interval_s / 2, 0.5), self)
            await self._subscribe(client, subscription)
            subscribed_s, beat = time.monotonic(), None
            while not self._sink.stopping.is_set():
                await asyncio.sleep(min(_LOOK_UP_S, source.interval_s))
                await client.check_connection()
                if self._ended:
                    raise ConnectionError("the subscription has ended")
                self._send_changes()
                waited_s = time.monotonic() - subscribed_s
                whole = len(self._latest) == len(source.values) or waited_s > source.timeout_s
                if (self.has_sent or whole) and beat != (beat := round(time.time() / source.interval_s)):
                    await self._repeat(client)
                if self._unsubscribed and waited_s > _SUBSCRIBE_AGAIN_S:  # a PLC's program may be loading
                    await self._subscribe(client, subscription)
                    subscribed_s = time.monotonic()

    async def _subscribe(self, client: Client, subscription: Any) -> None:
        namespaces = await client.get_namespace_array()
        for name in sorted(self._unsubscribed):
            text = self._source.values[name]
            node_id = ua.NodeId.from_string(text)
            if uri := getattr(node_id, "NamespaceUri", None):
                if uri not in namespaces:
                    self._latest[name] = {name: Fault(f"the server has no namespace {uri}", str(namespaces))}
                    continue
                node_id = ua.NodeId(node_id.Identifier, ua.Int16(namespaces.index(uri)), node_id.NodeIdType)
            node = client.get_node(node_id)
            self._names.setdefault(node_id, set()).add(name)
            self._source.units[name] = await _unit(node)
            try:
                self._latest.pop(name, None)
                every_ms = 1000 * self._source.interval_s
                await subscription.subscribe_data_change(node, queuesize=_QUEUE, sampling_interval=every_ms)
                self._unsubscribed.remove(name)
            except UaStatusCodeError as error:
                problem = (
                    f"the server refuses {text} with {type(error).__name__}; check that it is a variable's id"
                )
                self._latest[name] = {name: Fault(problem)}

    def datachange_notification(self, node: Node, _value: object, data: Any) -> None:
        for name in self._names.get(node.nodeid, ()):
            before, value = self._latest.get(name), data.monitored_item.Value
            readings = _readings(name, value)
            if isinstance(fault := readings.get(name), Fault):
                readings = dict.fromkeys(before or readings, fault)
            self._latest[name] = readings
            # The first tells what the value is now, and its time is that of a change long ago.
            if before is not None and self.has_sent:
                self._changed.add(name)
                self._changes.append((self._time_ns(value), readings))

    def status_change_notification(self, _status: object) -> None:
        self._ended = True

    def _time_ns(self, value: ua.DataValue) -> int | None:
        moment = value.SourceTimestamp or value.ServerTimestamp
        if not (moment and self._source.time and self._clock_is_right):
            return None
        try:
            return live_time_ns(moment.isoformat())
        except Fault:
            self._warn(
                "a value's time cannot be right, so it is stamped on arrival; check its device's clock"
            )
            return None

    def _send_changes(self) -> None:
        changes, self._changes = self._changes, []
        for time_ns, readings in changes:
            self._sink.send(readings, time_ns)

    async def _repeat(self, client: Client) -> None:
        theirs = await client.get_node(ObjectIds.Server_ServerStatus_CurrentTime).read_value()
        self._clock_is_right = abs((theirs - datetime.now(UTC)).total_seconds()) < _CLOCK_SLACK_S
        if self._source.time and not self._clock_is_right:
            self._warn("the server's clock differs from this node's, so its values are stamped on arrival")
        steady: dict[str, float | Fault | None] = {}
        for name in self._source.values:
            if name not in self._changed:
                steady |= self._latest.get(name, {name: Fault("the server has sent no value")})
        self._changed, self.has_sent = set(), True
        self._sink.send(steady)


async def _unit(node: Node) -> str:
    with contextlib.suppress(UaStatusCodeError):
        information = await (await node.get_child("0:EngineeringUnits")).read_value()
        text = getattr(getattr(information, "DisplayName", None), "Text", None) or ""
        return printable(text)[:UNIT_CHARACTERS]
    return ""


def _readings(name: str, value: ua.DataValue) -> Readings:
    if value.StatusCode is not None and not value.StatusCode.is_good():
        return {name: Fault(f"the server gives it the status {value.StatusCode.name}")}
    content = value.Value.Value if value.Value else None
    if not isinstance(content, list):
        return {name: _number(content)}
    if len(content) > _MOST_ELEMENTS:
        return {name: Fault(f"it is an array of over {_MOST_ELEMENTS:,} values")}
    return {f"{name}.{place}": _number(each) for place, each in enumerate(content)}


def _number(content: object) -> float | Fault:
    if isinstance(content, int | float):
        return State(content) if isinstance(content, bool) else float(content)
    number = to_number(content)
    return number if isinstance(number, float) else Fault("the value is not a number", f"{content!r:.60}")


def _explained(error: Exception, url: str, was_up: bool) -> Fault:
    name = type(error).__name__
    if was_up:
        return Fault(f"the connection to {url} was lost", str(error) or name)
    if name.startswith(("BadUser", "BadIdentity")):
        return Fault(
            f"the server refuses the login with {name}; check username and password_file, or user_cert_file"
        )
    if isinstance(error, OSError) and not isinstance(error, TimeoutError) and error.errno:
        return Fault(f"cannot reach {url}; check url and the server", str(error))
    advice = "check url, policy and the certificates, and that the server trusts cert_file"
    return Fault(f"{url} gives no session; {advice}", str(error) or name)
