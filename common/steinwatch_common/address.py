"""HOST:PORT."""

import ipaddress
from dataclasses import dataclass
from typing import Self

from steinwatch_common.errors import SteinwatchError

DEFAULT_PORT = 5570


@dataclass(frozen=True)
class Address:
    host: str
    port: int

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read HOST:PORT. A port alone is on loopback."""
        host, _, port = (
            text.strip().removeprefix("tcp://").removeprefix("http://").rstrip("/").rpartition(":")
        )
        if not (port.isascii() and port.isdigit() and len(port) <= 5 and 0 < int(port) < 65535):
            raise SteinwatchError(f"{text!r} has no port from 1 to 65534; write HOST:PORT")
        if host.startswith("[") and host.endswith("]"):
            host = host[1:-1]
        host = {"": "127.0.0.1", "*": "0.0.0.0"}.get(host, host)
        if not (host.isascii() and all(c.isalnum() or c in ".-_:%" for c in host)):
            raise SteinwatchError(f"{text!r} has no valid host; write HOST:PORT, such as 127.0.0.1:{port}")
        return cls(host, int(port))

    @property
    def is_loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host == "localhost"

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


DEFAULT_FUSION = Address("127.0.0.1", DEFAULT_PORT)
