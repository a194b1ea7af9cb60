"""Messages on MQTT topics, through paho-mqtt."""

import os
import struct
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from steinwatch_common.address import Address
from steinwatch_common.errors import SteinwatchError
from steinwatch_common.extras import require_extra
from steinwatch_edge.sources.base import Fault, Sink, Stale, Streamed, check_duration
from steinwatch_edge.sources.silence import SilenceTimer
from steinwatch_edge.sources.topics import Topics

if TYPE_CHECKING:
    from paho.mqtt.client import Client, MQTTMessage
    from paho.mqtt.reasoncodes import ReasonCode

_LOOK_UP_S = 0.5
_KEEPALIVE_S = 15
_RETRY_S = (0.25, 10.0)


@dataclass(frozen=True, kw_only=True)
class Mqtt(Topics, Streamed):
    kind = "mqtt"

    broker: str = "127.0.0.1"
    client_id: str | None = None
    username: str | None = None
    password_file: Path | None = None
    tls: bool = False
    ca_file: Path | None = None
    interval_s: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_duration("interval", self.interval_s)
        if self.client_id is not None and not (
            0 < len(self.client_id) < 1000 and self.client_id.isprintable()
        ):
            raise SteinwatchError(f"client_id cannot be {self.client_id!r:.40}; give a word, or leave it out")
        if self.password_file and self.username is None:
            raise SteinwatchError("a password needs a username; add one")
        if self.ca_file and not self.tls:
            raise SteinwatchError("ca_file is only used with TLS; add tls = true")
        if "://" in self.broker:
            raise SteinwatchError(f"broker cannot be {self.broker!r}; write HOST or HOST:PORT")
        _ = self.address
        require_extra("mqtt", "an MQTT source", "paho")

    @property
    def address(self) -> Address:
        has_port = ":" in self.broker.rpartition("]")[2]
        return Address.parse(self.broker if has_port else f"{self.broker}:{8883 if self.tls else 1883}")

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
        from paho.mqtt.client import Client
        from paho.mqtt.enums import CallbackAPIVersion

        source = self._source
        # Every broker takes 23 letters and digits (MQTT 3.1.1, section 3.1.3.1), and drops the older of two
        # clients with one id. So the default is new each time, and `check` can run beside the agent.
        client_id = source.client_id or f"steinwatch{os.urandom(6).hex()}"
        # Left on, paho would answer a refusal by reconnecting from inside `loop`.
        client = Client(CallbackAPIVersion.VERSION2, client_id, reconnect_on_failure=False)
        client.on_connect = self._on_connect
        client.on_subscribe = self._on_subscribe
        client.on_message = self._on_message
        if source.username is not None:
            client.username_pw_set(source.username, _password(source.password_file))
        try:
            if source.tls:
                client.tls_set(str(source.ca_file) if source.ca_file else None)
        except OSError as error:
            raise Fault(f"cannot load {source.ca_file}: {error.strerror}; give a PEM certificate") from None
        try:
            client.connect(source.address.host, source.address.port, _KEEPALIVE_S)
        except (OSError, UnicodeError) as error:
            cause = getattr(error, "strerror", None) or error
            advice = "check broker and ca_file" if source.tls else "start it, or correct broker"
            raise Fault(f"cannot reach the broker at {source.address}: {cause}; {advice}") from None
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
            readings = self._source.readings(message.topic, bytes(message.payload))
        except Fault as fault:
            if self._is_live(message):
                self._sink.fail(fault)
        else:
            if readings and self._is_live(message):
                self._sink.send(readings)

    def _is_live(self, message: "MQTTMessage") -> bool:
        # The flag is set only on a stored message, of unknown age. A live one comes without it, even
        # if its publisher asked for it to be retained (MQTT 3.1.1, section 3.3.1.3).
        if not message.retain:
            self._fresh = True
            self._silence.heard()
        elif not self._fresh:
            self._sink.fail(Stale("only a retained message, of unknown age, has come so far"))
        return not message.retain


def _password(file: Path | None) -> str | None:
    try:
        return file.read_text("utf-8-sig").rstrip("\r\n") if file else None
    except (OSError, UnicodeError) as error:
        cause = getattr(error, "strerror", "it is not UTF-8")
        raise Fault(f"cannot read {file}: {cause}; correct password_file") from None
