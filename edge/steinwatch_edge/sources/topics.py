"""From MQTT messages to readings: what a topic's values are called, and whose messages they are."""

from dataclasses import dataclass
from functools import cached_property

from steinwatch_common.errors import SteinwatchError
from steinwatch_common.limits import READINGS_PER_ROW
from steinwatch_edge.sources.base import BARE, Fault, Readings
from steinwatch_edge.sources.labels import is_housekeeping_topic
from steinwatch_edge.sources.lines import MAX_LINE_BYTES
from steinwatch_edge.sources.message import Message, Row, Unrelated
from steinwatch_edge.sources.payload import TextSource
from steinwatch_edge.sources.values import decode


@dataclass(frozen=True, kw_only=True)
class Topics(TextSource):
    networked = True

    topic: tuple[str, ...] | str

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.topics or not all(map(_is_filter, self.topics)):
            raise SteinwatchError(
                f"topic cannot be {self.topic!r}; write one such as shed/temp, shed/+/temp or shed/#"
            )

    @property
    def topics(self) -> tuple[str, ...]:
        return (self.topic,) if isinstance(self.topic, str) else self.topic

    @property
    def label(self) -> str:
        literal = (level for level in self.topics[0].split("/") if level not in ("", "+", "#"))
        return self.name or "/".join(literal) or self.kind

    def readings(self, topic: str, payload: bytes) -> Readings:
        return self.receive(topic, payload).latest

    def receive(self, topic: str, payload: bytes) -> Message:
        """Empty if the message is another device's. Only a topic that was asked for by name raises Fault."""
        try:
            message = self._read(topic, payload)
        except Fault as fault:
            located = Fault(fault.problem, f"{fault.detail} on {topic}".lstrip())
            if topic in self.topics and not self.device_fields:
                raise located from None
            if topic not in self._last_names:
                self._note(f"passing over a message on {topic[:200]!r}, as {fault.problem}")
            elif not isinstance(fault, Unrelated) and not self.device_fields:
                return Message([Row(dict.fromkeys(self._last_names[topic], located))])
            return Message([])
        if topic in self._last_names or len(self._last_names) < READINGS_PER_ROW:
            self._last_names[topic] = tuple(
                k for k, value in message.latest.items() if isinstance(value, float)
            )
        return message

    def _read(self, topic: str, payload: bytes) -> Message:
        if len(payload) > MAX_LINE_BYTES:
            raise Fault("a message is longer than 1 MiB")
        level = topic.rpartition("/")[2]
        # In `hall/uptime/state` the level before the last names the value.
        place = -2 if level in ("state", "value") and "/" in topic and not self.fields else -1
        level = topic.split("/")[place]
        asked = any(each.split("/")[place:][0] == level for each in self.topics)
        if not (asked or self.fields) and is_housekeeping_topic(topic):
            raise Unrelated("it is housekeeping, which is watched only if its topic is listed")
        message = self.message(decode(payload), origin=topic, bare_name=None if asked else level)
        # One plain topic needs nothing to tell its sensors from another's, if the source has a name.
        return message.under(BARE if self.name and self.topics == (topic,) else topic)

    @cached_property
    def _last_names(self) -> dict[str, tuple[str, ...]]:
        return {}


def _is_filter(topic: str) -> bool:
    *levels, last = topic.split("/")
    plain = all(
        level == "+" or not {"+", "#"} & set(level) for level in [*levels, last if last != "#" else ""]
    )
    return plain and 0 < len(topic) < 10_000 and "\0" not in topic
