"""The part of fusion's configuration that the intake reads."""

from dataclasses import dataclass

from steinwatch_common.errors import SteinwatchError
from steinwatch_common.names import check_node_name
from steinwatch_common.units import NS_PER_S
from steinwatch_fusion.settings.streams import StreamTable

_DAY_S = 86400.0


@dataclass(frozen=True)
class Limits:
    nodes: int = 5_000
    streams: int = 100_000
    streams_per_node: int = 10_000
    # An agent that is emptying its spool sends at most 4,000.
    rows_per_second: int = 10_000

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if not 1 <= value <= 10**9:
                raise SteinwatchError(f"{name} is {value}; give 1 to 1,000,000,000")


@dataclass(frozen=True)
class IntakeSettings:
    tick_s: float = 1.0
    lateness_s: float = 2.0
    nodes: tuple[str, ...] = ()
    limits: Limits = Limits()
    stream: tuple[StreamTable, ...] = ()

    def __post_init__(self) -> None:
        if not 0.001 <= self.tick_s <= 7 * _DAY_S:
            raise SteinwatchError(f"a tick of {self.tick_s:g}s is out of range; give 1ms to 7d")
        if self.lateness_s > 7 * _DAY_S:
            raise SteinwatchError(f"a lateness of {self.lateness_s:g}s is too long; give at most 7d")
        for node in self.nodes:
            check_node_name(node)

    @property
    def tick_ns(self) -> int:
        return round(self.tick_s * NS_PER_S)

    @property
    def lateness_ns(self) -> int:
        return round(self.lateness_s * NS_PER_S)
