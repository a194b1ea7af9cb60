"""The part of a configuration that the monitor reads, live and on a recording alike."""

from dataclasses import dataclass, field

from steinwatch_fusion.settings.detection import DetectionSettings
from steinwatch_fusion.settings.streams import StreamTable, StreamTables


@dataclass(frozen=True)
class MonitorSettings:
    detection: DetectionSettings = field(default_factory=DetectionSettings)
    stream: tuple[StreamTable, ...] = ()

    @property
    def stream_settings(self) -> StreamTables:
        return StreamTables(self.stream)
