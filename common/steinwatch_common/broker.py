"""The settings by which an MQTT broker is reached, and a paho-mqtt client that is set up with them."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from steinwatch_common.address import Address
from steinwatch_common.errors import SteinwatchError
from steinwatch_common.secret import read_secret

if TYPE_CHECKING:
    from paho.mqtt.client import Client

_KEEPALIVE_S = 15


@dataclass(frozen=True, kw_only=True)
class BrokerAccess:
    broker: str = "127.0.0.1"
    client_id: str | None = None
    username: str | None = None
    password_file: Path | None = None
    tls: bool = False
    ca_file: Path | None = None

    def check_access(self) -> None:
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

    @property
    def address(self) -> Address:
        has_port = ":" in self.broker.rpartition("]")[2]
        return Address.parse(self.broker if has_port else f"{self.broker}:{8883 if self.tls else 1883}")

    def client(self, client_id: str) -> "Client":
        """Not yet connected. Every broker takes an id of 23 letters and digits (MQTT 3.1.1, 3.1.3.1)."""
        from paho.mqtt.client import Client
        from paho.mqtt.enums import CallbackAPIVersion

        # Left on, paho would answer a refusal by reconnecting from inside `loop`.
        client = Client(CallbackAPIVersion.VERSION2, client_id, reconnect_on_failure=False)
        if self.username is not None:
            client.username_pw_set(self.username, read_secret(self.password_file, "password_file"))
        try:
            if self.tls:
                client.tls_set(str(self.ca_file) if self.ca_file else None)
        except OSError as error:
            raise SteinwatchError(
                f"cannot load {self.ca_file}: {error.strerror}; give a PEM certificate"
            ) from None
        return client

    def connect(self, client: "Client") -> None:
        """The broker's answer comes later, to the client's `on_connect`."""
        try:
            client.connect(self.address.host, self.address.port, _KEEPALIVE_S)
        except (OSError, UnicodeError) as error:
            cause = getattr(error, "strerror", None) or error
            advice = "check broker and ca_file" if self.tls else "start it, or correct broker"
            raise SteinwatchError(f"cannot reach the broker at {self.address}: {cause}; {advice}") from None
