"""An `[[action]]` table."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from steinwatch_common.errors import SteinwatchError
from steinwatch_edge.sources.base import check_command, check_duration


@dataclass(frozen=True)
class ActionSettings:
    command: tuple[str, ...]
    on: tuple[Literal["alarm", "recovery", "limit", "limit-ended", "link-down", "link-up"], ...] = ("alarm",)
    streams: tuple[str, ...] = ()
    late: bool = True
    timeout_s: float = 30.0
    folder: Path = Path()

    def __post_init__(self) -> None:
        check_command(self.command)
        check_duration("timeout", self.timeout_s)
        if not self.on:
            raise SteinwatchError('on is empty, so the action would never run; write on = ["alarm"]')
