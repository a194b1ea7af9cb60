"""Messages on MQTT topics, through paho-mqtt."""

import os
import struct
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from steinwatch_common.broker import BrokerAccess
from steinwatch_common.errors import SteinwatchError
from steinwatch_common.extras import require_extra
from steinwatch_edge.sources.base import Fault, Sink, Stale, Streamed, check_duration
from steinwatch_edge.sources.silence import SilenceTimer
from steinwatch_edge.sources.topics import Topics

if TYPE_CHECKING:
    from paho.mqtt.client import Client, MQTTMessage
    from paho.mqtt.reasoncodes import ReasonCode

_LOOK_UP_S = 0.5
_RETRY_S = (0.25, 10.0)


@dataclass(frozen=True, kw_only=True)
class Mqtt(BrokerAccess, Topics, Streamed):
    kind = "mqtt"
    overhears = True

    interval_s: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_duration("interval", self.interval_s)
        self.check_access()
        require_extra("mqtt", "an MQTT source", "paho")

    @property
    def exclusive(self) -> str | None:
        return self.client_id and f"the client_id {self.client_id!r} at {self.address}"

    def run(self, sink: Sink) -> None:
        delay_s = _RETRY_S[0]
        while not sink.stopping.is_set():
            session = _Session(self, sink)
            try:
                session.run()
            except Fault as fault:
                sink.fail(fault)
            delay_s = _RETRY_S[0] if session.subscribed else min(2 * delay_s, _RETRY_S[1])
            sink.stopping.wait(delay_s)


class _Session:
    """One connection. It is clean and has QoS 0, so the broker holds nothing back to deliver stale."""

    def __init__(self, source: Mqtt, sink: Sink) -> None:
        self.subscribed = False
        self._source, self._sink = source, sink
        self._silence = SilenceTimer(source.interval_s, sink, "check the topic and the publisher")
        self._fresh = False
        self._refusal: Fault | None = None

    def run(self) -> None:
        from paho.mqtt import MQTTException

        client = self._connect()
        try:
            while not self._sink.stopping.is_set():
                failed = client.loop(_LOOK_UP_S)
                if failed or self._refusal:
                    shared = "; check that nothing else uses client_id" if self._source.client_id else ""
                    advice = shared if self.subscribed else "; check the port, and whether it needs tls"
                    raise self._refusal or Fault(f"the broker at {self._source.address} hung up{advice}")
                self._silence.look()
        except (struct.error, UnicodeError, MQTTException) as error:
            raise Fault(f"{self._source.address} does not speak MQTT; check the port", str(error)) from None
        finally:
            client.disconnect()

    def _connect(self) -> "Client":
        source = self._source
        try:
            # A broker drops the older of two clients with one id. So the default is new each time, and
            # `check` can run beside the agent.
            client = source.client(source.client_id or f"steinwatch{os.urandom(6).hex()}")
            client.on_connect = self._on_connect
            client.on_subscribe = self._on_subscribe
            client.on_message = self._on_message
            source.connect(client)
        except SteinwatchError as error:
            raise Fault(str(error)) from None
        return client

    def _on_connect(self, client: "Client", _data: Any, _flags: Any, code: "ReasonCode", _more: Any) -> None:
        if code.is_failure:
            keys = "client_id" if code == "Client identifier not valid" else "username and password_file"
            self._refusal = Fault(f"the broker refused us: {code}; check {keys}")
        else:
            client.subscribe([(topic, 0) for topic in self._source.topics])

    def _on_subscribe(
        self, _client: Any, _data: Any, _id: int, codes: list["ReasonCode"], _more: Any
    ) -> None:
        self.subscribed = not any(code.is_failure for code in codes)
        if self.subscribed:
            self._sink.recover()
        else:
            self._refusal = Fault("the broker refused the subscription; allow this user to read the topic")

    def _on_message(self, _client: Any, _data: Any, message: "MQTTMessage") -> None:
        try:
            received = self._source.receive(message.topic, bytes(message.payload))
        except Fault as fault:
            if self._is_live(message):
                self._sink.fail(fault)
        else:
            if received.rows and self._is_live(message):
                received.send(self._sink)

    def _is_live(self, message: "MQTTMessage") -> bool:
        # The flag is set only on a stored message, of unknown age. A live one comes without it, even
        # if its publisher asked for it to be retained (MQTT 3.1.1, section 3.3.1.3).
        if not message.retain:
            self._fresh = True
            self._silence.heard()
        elif not self._fresh:
            self._sink.fail(Stale("only a retained message, of unknown age, has come so far"))
        return not message.retain
