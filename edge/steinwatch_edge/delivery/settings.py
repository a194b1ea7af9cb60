"""How an agent reaches fusion."""

import socket
from dataclasses import dataclass, field
from pathlib import Path

from steinwatch_common.address import DEFAULT_FUSION, Address
from steinwatch_common.errors import SteinwatchError
from steinwatch_common.keys import parse_key
from steinwatch_common.names import check_node_name

_LEAST_SPOOL_BYTES = 64_000


@dataclass(frozen=True)
class LinkSettings:
    node: str = field(default_factory=socket.gethostname)
    fusion: Address = DEFAULT_FUSION
    state: Path | None = None
    fusion_key: str | None = None
    spool_bytes: int = 256_000_000
    flush_s: float = 5.0
    status_file: Path | None = None

    def __post_init__(self) -> None:
        check_node_name(self.node)
        if self.fusion_key is not None:
            parse_key(self.fusion_key)
        if self.spool_bytes < _LEAST_SPOOL_BYTES:
            raise SteinwatchError(f"a spool of {self.spool_bytes} bytes is too small; give at least 64kB")
