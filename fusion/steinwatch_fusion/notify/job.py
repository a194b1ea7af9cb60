"""What the daemon hands to the notifier's process."""

import dataclasses
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from steinwatch_fusion.notify.settings import NotifySettings, PublishSettings, Receiver
from steinwatch_fusion.notify.site import Site
from steinwatch_fusion.settings.streams import StreamTable


@dataclass(frozen=True)
class NotifierJob:
    state: Path
    notify: tuple[NotifySettings, ...] = ()
    publish: PublishSettings | None = None
    heartbeat: str | None = None
    timezone: str | None = None
    url: str | None = None  # of the dashboard
    stream: tuple[StreamTable, ...] = ()

    @property
    def receivers(self) -> list[Receiver]:
        return [*self.notify, *([self.publish] if self.publish else [])]

    def site(self) -> Site:
        return Site(self.state, self.timezone, self.url, self.stream)

    def to_json(self) -> dict[str, Any]:
        """With the tokens read, so that a new one in a token's file makes another job."""
        read = dataclasses.replace(self, notify=tuple(each.with_token_read() for each in self.notify))
        return dict(
            json.loads(json.dumps(dataclasses.asdict(read), default=lambda path: str(path.absolute())))
        )

    @classmethod
    def of_json(cls, job: dict[str, Any]) -> Self:
        files = {
            key: Path(path) for key, path in (job["publish"] or {}).items() if path and key.endswith("_file")
        }
        built: dict[str, Any] = {
            "state": Path(job["state"]),
            "notify": tuple(NotifySettings(**table) for table in job["notify"]),
            "publish": job["publish"] and PublishSettings(**job["publish"] | files),
            "stream": tuple(StreamTable(**table) for table in job["stream"]),
        }
        return cls(**job | built)
