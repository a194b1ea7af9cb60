"""What one message is about, and whether a receiver has chosen to hear of it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Any, get_args

from steinwatch_fusion.journal.incidents import alarm_of
from steinwatch_fusion.journal.reader import JournalReader
from steinwatch_fusion.notify.settings import NotifySettings
from steinwatch_fusion.notify.site import Present, Site
from steinwatch_fusion.settings.names import POOLED, selects
from steinwatch_fusion.settings.streams import Severity, gravest

Event = Mapping[str, Any]


@dataclass(frozen=True)
class News:
    event: Event
    cause: Event | None = None  # the alarm or outage that the event acknowledges or ends
    reminder: int = 0  # how many times this receiver has had it before
    escalated: bool = False  # it was held back for the receiver's `after`
    alike: tuple[Event, ...] = ()  # outages that go in the same message

    @classmethod
    def of(cls, event: Event, reader: JournalReader) -> "News":
        if event["event"] == "recovery":
            return cls(event, alarm_of(reader, event))
        cause_id = event.get("alarm_id") or event.get("outage_id")
        return cls(event, reader.event(cause_id) if cause_id else None)

    @property
    def events(self) -> tuple[Event, ...]:
        return (self.event, *self.alike)


def opens(event: Event) -> bool:
    """Whether it begins something that lasts: an incident or an outage."""
    return (event["event"], event.get("condition")) in (("alarm", None), ("outage", "down"))


def streams_of(event: Event, site: Site) -> list[str]:
    """Those that it names, or else those of its node or group. Empty for what concerns the whole site."""
    if streams := event.get("streams"):
        return [each if isinstance(each, str) else each["name"] for each in streams]
    if stream := event.get("stream"):
        return [stream]
    if node := event.get("node"):
        return site.present().watched_at(node)
    group = event.get("group")
    return [name for name, each in site.present().streams.items() if each["group"] == group] if group else []


def severity_of(event: Event, site: Site) -> Severity:
    severity: Severity | None = event.get("severity")
    streams = [] if severity else streams_of(event, site)
    return severity or (gravest(map(site.stated, streams)) if streams else "warning")


def is_chosen(news: News, receiver: NotifySettings, site: Site) -> bool:
    """An end goes where its cause went. What cannot be placed, such as a notice, goes to everybody."""
    if not receiver.chooses:
        return True
    event = news.cause or news.event
    streams, own = streams_of(event, site), None if event.get("group") == POOLED else event.get("group")
    if not streams:
        return _fits(receiver.groups, own)
    rank = get_args(Severity).index
    return rank(severity_of(event, site)) >= rank(receiver.severity) and any(
        _takes(receiver, name, own or _group_of(name, site.present())) for name in streams
    )


def unmatched(receiver: NotifySettings, site: Site) -> str:
    """What in the receiver's choice fits no stream so far, and so may be a mistake."""
    homes = [(name, stream["group"]) for name, stream in site.present().streams.items()]
    if receiver.severity == "critical" and all(table.severity != "critical" for table in site.stated.tables):
        return 'it takes only critical alarms, and no [[stream]] has severity = "critical"'
    for pattern in receiver.groups or ():
        if not any(group and _fits([pattern], group) for _, group in homes):
            return f"its groups = [{pattern!r}] matches no group"
    for pattern in receiver.streams or ():
        if not any(selects(pattern, name, []) and _fits(receiver.groups, group) for name, group in homes):
            return f"its streams = [{pattern!r}] matches no stream{' in its groups' * bool(receiver.groups)}"
    return ""


def _takes(receiver: NotifySettings, stream: str, group: str | None) -> bool:
    named = receiver.streams is None or any(selects(pattern, stream, []) for pattern in receiver.streams)
    return named and _fits(receiver.groups, group)


def _fits(patterns: Sequence[str] | None, group: str | None) -> bool:
    if patterns is None or group is None:
        return True
    return any(group == pattern or fnmatchcase(group, pattern) for pattern in patterns)


def _group_of(stream: str, present: Present) -> str | None:
    """A sensor that has never been read is in no group yet, and goes with its node's other streams."""
    if group := present.group_of(stream):
        return group
    groups = {present.group_of(name) for name in present.watched_at(stream.partition("/")[0])}
    return groups.pop() if len(groups) == 1 else None
