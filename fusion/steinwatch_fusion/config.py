"""The fusion daemon's settings."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from steinwatch_common import config
from steinwatch_common.address import DEFAULT_FUSION, Address
from steinwatch_common.errors import SteinwatchError
from steinwatch_common.names import check_node_name
from steinwatch_common.units import NS_PER_S
from steinwatch_fusion.outputs.settings import NotifySettings, WebSettings
from steinwatch_fusion.settings import DetectionSettings

_DAY_S = 86400.0


@dataclass(frozen=True)
class Retention:
    max_age_s: float = 30 * _DAY_S
    max_size_bytes: int = 2_000_000_000

    def __post_init__(self) -> None:
        if self.max_size_bytes < 1_000_000:
            raise SteinwatchError(
                f"a max_size of {self.max_size_bytes} bytes is too small; give at least 1MB"
            )
        if not 1 <= self.max_age_s <= 36_500 * _DAY_S:
            raise SteinwatchError("max_age is out of range; give 1s to 99y")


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
class FusionConfig:
    listen: Address = DEFAULT_FUSION
    state: Path | None = None
    tick_s: float = 1.0
    lateness_s: float = 2.0
    nodes: tuple[str, ...] = ()
    insecure: bool = False
    http: Address | None = None
    detection: DetectionSettings = field(default_factory=DetectionSettings)
    journal: Retention = Retention()
    limits: Limits = Limits()
    web: WebSettings = field(default_factory=WebSettings)
    notify: tuple[NotifySettings, ...] = ()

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


def load_config(file: Path | None, flags: Mapping[str, Any]) -> FusionConfig:
    return config.load(FusionConfig, file, "STEINWATCH", flags)
