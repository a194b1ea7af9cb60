"""The fusion daemon's settings."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from steinwatch_common import config
from steinwatch_common.address import DEFAULT_FUSION, Address
from steinwatch_fusion.cluster.settings import ClusterSettings
from steinwatch_fusion.intake.settings import IntakeSettings
from steinwatch_fusion.journal.retention import Retention
from steinwatch_fusion.monitor.settings import MonitorSettings
from steinwatch_fusion.notify.settings import NotifySettings
from steinwatch_fusion.settings.web import WebSettings


@dataclass(frozen=True)
class FusionConfig(IntakeSettings, MonitorSettings):
    listen: Address = DEFAULT_FUSION
    state: Path | None = None
    insecure: bool = False
    http: Address | None = None
    journal: Retention = field(default_factory=Retention)
    web: WebSettings = field(default_factory=WebSettings)
    notify: tuple[NotifySettings, ...] = ()
    cluster: ClusterSettings = field(default_factory=ClusterSettings)
    outage_after_s: float = 60.0  # about a reboot of a Pi


def load_config(file: Path | None, flags: Mapping[str, Any]) -> FusionConfig:
    return config.load(FusionConfig, file, "STEINWATCH", flags)
