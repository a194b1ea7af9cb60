"""One connection to an MQTT broker. It has no thread: each call waits for the broker's answer."""

import json
import struct
import time
from collections.abc import Callable, Mapping
from typing import Any, NoReturn, Self

from steinwatch_common.broker import BrokerAccess
from steinwatch_fusion.notify import post
from steinwatch_fusion.notify.errors import DeliveryError


class BrokerLink:
    """A call that fails closes it, and raises `DeliveryError`. Making one may raise `SteinwatchError` too."""

    def __init__(self, access: BrokerAccess, client_id: str, will: tuple[str, str] | None = None) -> None:
        self.is_closed = False
        self._client = client = access.client(client_id)
        self._answers: list[Any] = []
        self._retained: set[str] = set()
        client.on_connect = lambda _client, _data, _flags, code, _more: self._answers.append(code)
        client.on_message = lambda _client, _data, message: self._note(message)
        if will:
            client.will_set(*will, qos=1, retain=True)
        access.connect(client)
        self._wait_for(lambda: self._answers)
        self.check()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._client.disconnect()

    def check(self) -> None:
        """Take what has come, and keep the connection alive."""
        self._turn(0.0)

    def publish(self, payloads: Mapping[str, object], *, retain: bool) -> None:
        """By topic, in order and at least once. What is not text goes as JSON."""
        texts = {at: body if isinstance(body, str) else json.dumps(body) for at, body in payloads.items()}
        for sent in [self._client.publish(at, text, qos=1, retain=retain) for at, text in texts.items()]:
            if sent.rc:
                self._fail("the broker hung up")
            self._wait_for(sent.is_published)

    def find_retained(self, filters: list[str]) -> None:
        """Ask what the broker holds under these, from earlier runs. `take_retained` has the answer."""
        self._client.subscribe([(each, 0) for each in filters])

    def take_retained(self) -> set[str]:
        found, self._retained = self._retained, set()
        return found

    def _note(self, message: Any) -> None:
        if message.retain:
            self._retained.add(message.topic)

    def _wait_for(self, done: Callable[[], object]) -> None:
        deadline_s = time.monotonic() + post.TIMEOUT_S
        while not done():
            if time.monotonic() > deadline_s:
                self._fail("the broker does not answer")
            self._turn(0.1)

    def _turn(self, within_s: float) -> None:
        from paho.mqtt import MQTTException

        try:
            failed = self._client.loop(within_s)
        except (struct.error, UnicodeError, MQTTException):
            self._fail("the server does not speak MQTT; check the port")
        if self._answers and self._answers[0].is_failure:
            keys = (
                "client_id"
                if self._answers[0] == "Client identifier not valid"
                else "username and password_file"
            )
            self._fail(f"the broker refused us: {self._answers[0]}; check {keys}")
        if failed:
            self._fail(
                "the broker hung up" + "; check the port, and whether it needs tls" * (not self._answers)
            )

    def _fail(self, reason: str) -> NoReturn:
        self.is_closed = True
        if socket := self._client.socket():
            socket.close()  # with no DISCONNECT, so that the broker publishes the will
        raise DeliveryError(reason)
