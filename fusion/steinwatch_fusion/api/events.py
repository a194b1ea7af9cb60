"""Events as Python sees them."""

from collections.abc import Mapping
from typing import Any


class Event(dict[str, Any]):
    """An event's JSON object, whose fields are attributes too: `event.row`, `event.streams[0].name`."""

    @classmethod
    def of(cls, fields: Mapping[str, Any]) -> "Event":
        event = cls(fields)
        if "streams" in event:
            event["streams"] = [cls(each) if isinstance(each, dict) else each for each in event["streams"]]
        return event

    def __getattr__(self, name: str) -> Any:
        if name in self:
            return self[name]
        raise AttributeError(f"this event has no {name!r}, but {', '.join(self)}")

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self]
