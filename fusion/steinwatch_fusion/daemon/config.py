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
from steinwatch_fusion.notify.job import NotifierJob
from steinwatch_fusion.notify.settings import NotifySettings, PublishSettings, check_web_url
from steinwatch_fusion.settings.names import OTHER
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
    publish: PublishSettings | None = None
    heartbeat: str | None = field(default=None, repr=False)
    cluster: ClusterSettings = field(default_factory=ClusterSettings)
    outage_after_s: float = 60.0  # about a reboot of a Pi

    def __post_init__(self) -> None:
        IntakeSettings.__post_init__(self)
        MonitorSettings.__post_init__(self)
        if self.heartbeat is not None:
            check_web_url(self.heartbeat, "heartbeat")
        if not self.group_by:  # else any node may yet become a group
            for receiver in self.notify:
                receiver.check_groups([*(table.name for table in self.group), *[OTHER] * self.grouped])

    def notifier_job(self, state: Path) -> NotifierJob:
        return NotifierJob(
            state, self.notify, self.publish, self.heartbeat, self.timezone, self.web.url, self.stream
        )


def load_config(file: Path | None, flags: Mapping[str, Any]) -> FusionConfig:
    return config.load(FusionConfig, file, "STEINWATCH", flags)
