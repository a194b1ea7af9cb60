"""News in an owner's words and local time: which machine, what was read and expected, and how rare that is.

The detector's name and statistic are left to the event's JSON.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from steinwatch_common.moves import quantity
from steinwatch_common.text import printable
from steinwatch_fusion.journal.incidents import span_s, unix_s
from steinwatch_fusion.notify.describe import FORGOTTEN, describe, verdict
from steinwatch_fusion.notify.news import Event, News
from steinwatch_fusion.notify.site import Site
from steinwatch_fusion.settings.names import OTHER, POOLED

_STREAMS_NAMED = 3
_OUTAGES_LISTED = 10
_LATE_S = 300.0  # from then on a message says that it is late
_YEAR_S = 365.25 * 86400
_CENTURY_S = 100 * _YEAR_S  # no history can vouch for more
_UNITS_S = {"year": _YEAR_S, "month": _YEAR_S / 12, "day": 86400, "hour": 3600, "minute": 60, "second": 1}
_ALARM_WORDS = {"critical": "Critical alarm", "warning": "Alarm", "info": "Minor alarm"}


@dataclass(frozen=True)
class Message:
    title: str  # the few words that a locked phone shows
    lines: tuple[str, ...]
    link: str | None = None

    @property
    def text(self) -> str:
        """On one line, without the link."""
        return " ".join((f"{self.title}.", *self.lines))


class Wording:
    def __init__(self, site: Site, now_s: float) -> None:
        self._site, self._now_s = site, now_s

    def message(self, news: News) -> Message:
        """Safe to print: control characters in names and notes are escaped."""
        event, cause = news.event, news.cause
        page: dict[str, object] = {}
        match event["event"]:
            case "alarm" | "change":
                title, *lines = self._finding(news)
                page = {"incident": event["id"]}
            case "recovery" | "ack" if cause:
                title, *lines = self._answer(event, cause)
                page = {"incident": cause["id"]}
            case "outage":
                title, *lines = self._outages(news)
                page = {"stream": event["stream"]} if event["stream"] and not news.alike else {}
            case "mute" | "unmute":
                title, *lines = self._mute(event)
            case "health":
                title = f"Sensor {self._short(event['stream'])}"
                lines = [f"On {self._when(event['time'])}: {_sentence(event['message'])}"]
                page = {"stream": event["stream"]}
            case "recovery" | "ack":  # of an alarm that the journal no longer holds
                title, lines = describe(event), [f"This was on {self._when(event['time'])}."]
            case kind:
                title = "Steinwatch test" if kind == "test" else "Steinwatch"
                lines = [f"On {self._when(event['time'])}: {_sentence(describe(event))}"]
        return Message(printable(title), tuple(map(printable, lines)), self._site.link(**page))

    def _finding(self, news: News) -> list[str]:
        event, repeated = news.event, news.reminder or news.escalated
        word = _ALARM_WORDS[event.get("severity", "warning")] if event["event"] == "alarm" else "Change"
        what, *lines = [*self._readings(event), *self._timing(event), *_rarity(event)]
        if event.get("origin") == "node":
            lines.append(f"The limit is set on the node {event['node']}, which saw this by itself.")
        if event["event"] == "alarm":
            lines.append(f"This is incident {event['id']}{_in_group(event)}.")
        if not repeated:
            first = event["streams"][0] if event["streams"] else {}
            known = first.get("value") is not None and not first.get("spread")
            read = self._value(first, first["value"]) if known else None
            ago = f", {_span(self._now_s - unix_s(event['time']))} ago" if event.get("late") else ""
            return [f"{word}: {self._subject(event, read and f' at {read}')}{ago}", what, *lines]
        now = self._now(event)
        return [
            f"{'Reminder' if news.reminder else f'Unanswered {word.lower()}'}: "
            + self._subject(event, now and f" now at {now}"),
            f"Nobody has acknowledged this {word.lower()} in {_span(self._now_s - event['raised_s'])}.",
            *([f"The latest reading is {now}."] if now else []),
            f"At the alarm, {what}",
            *lines,
        ]

    def _answer(self, event: Event, alarm: Event) -> list[str]:
        subject, when, incident = self._subject(alarm), self._when(event["time"]), f"incident {alarm['id']}"
        if event["event"] == "ack":
            said, who = verdict(event, event.get("normal")), f" by {event['by']}" if event.get("by") else ""
            lines = [f"{said.capitalize()}: {subject}", f"On {when}, {incident} was {said}{who}."]
            lines += [f"Note: {event['note']}"] if event.get("note") else []
        elif reason := event.get("reason"):
            lines = [f"Incident closed: {subject}", f"On {when}, {incident} was closed: {reason}."]
            lines.append("The readings may not be back to normal.")
        else:
            lasted = _span(unix_s(event["time"]) - span_s(alarm)[0])
            lines = [f"Back to normal: {subject}", f"On {when}, {incident} ended after {lasted}."]
        what, *more = self._readings(alarm)
        return [*lines, f"At the alarm on {self._when(alarm['time'])}, {what}", *more]

    def _outages(self, news: News) -> list[str]:
        first, lines = news.event, []
        for event in news.events[:_OUTAGES_LISTED]:
            name = f"Sensor {self._long(event['stream'])}" if event["stream"] else f"Node {event['node']}"
            when = "It began" if event["condition"] == "down" else "This was"
            lines.append(f"{name} {_sentence(event['message'])} {when} on {self._when(event['since'])}.")
        watched = self._site.present().watched_at(first["node"])
        if first["condition"] == "down" and watched and not (first["stream"] or news.alike):
            lines.append(f"Until it is back, nothing watches {self._listed(watched)}.")
        name = f"Sensor {self._short(first['stream'])}" if first["stream"] else f"Node {first['node']}"
        if first["condition"] == "up":
            state = FORGOTTEN if first["message"] == FORGOTTEN else "is back"
        elif news.reminder or news.escalated:
            state = f"is still down after {_span(self._now_s - unix_s(first['since']))}"
        else:
            state = "is down"
        return [f"{name} {state}" + (f" (and {len(news.alike):,} more)" if news.alike else ""), *lines]

    def _mute(self, event: Event) -> list[str]:
        names, start, end = (
            self._listed(event["streams"]),
            self._when(event["from"]),
            self._when(event["until"]),
        )
        who = [f"This was done by {event['by']}."] if event.get("by") else []
        if event["event"] == "mute":
            note = [f"Note: {event['note']}"] if event.get("note") else []
            return [f"Muted: {names}", f"There will be no alarm from {start} until {end}.", *who, *note]
        if event["from"] == event["until"]:
            return [f"Mute called off: {names}", f"It was to begin on {start}.", *who]
        return [f"No longer muted: {names}", f"The mute ended on {end}.", *who]

    def _readings(self, finding: Event) -> list[str]:
        streams, kind = finding["streams"], finding.get("kind", "shift")
        lines = [
            f"{self._long(each['name'])} {self._reading(each, kind)}." for each in streams[:_STREAMS_NAMED]
        ]
        if (more := len(streams) - _STREAMS_NAMED) > 0:
            lines.append(f"It also involves {_count(more, 'more sensor')}.")
        return lines or ["Many sensors each moved a little."]

    def _reading(self, stream: Mapping[str, Any], kind: str) -> str:
        value, expected, shift = stream.get("value"), stream.get("expected"), stream["shift"]
        if spread := stream.get("spread"):
            return f"swung {quantity(round(spread, 1) or spread, None)} times as much as usual"
        if value is None or expected is None:  # an earlier release gave only the shift
            return f"{'rose' if shift >= 0 else 'fell'} by {quantity(abs(shift), stream.get('unit'))}"
        read = self._value(stream, value)
        if kind == "limit":
            limit = quantity(expected, stream.get("unit"), shift)
            return f"read {read}, {'above' if value > expected else 'below'} its limit of {limit}"
        usual = self._value(stream, expected)
        return f"{'drifted to' if kind == 'drift' else 'read'} {read}, where {usual} was expected"

    def _value(self, stream: Mapping[str, Any], value: float) -> str:
        if (
            value in (0, 1)
            and self._site.present().streams.get(stream["name"], {}).get("watched_as") == "state"
        ):
            return '"on"' if value else '"off"'
        return quantity(value, stream.get("unit"), stream["shift"])

    def _now(self, alarm: Event) -> str | None:
        """What its first stream reads, unless that is stale, or is a total where the alarm had a rate."""
        if not alarm["streams"]:
            return None
        now = self._site.present().streams.get(alarm["streams"][0]["name"], {})
        if now.get("value") is None or now["state"] == "silent" or now.get("watched_as") == "counter":
            return None
        return self._value(alarm["streams"][0], now["value"])

    def _timing(self, finding: Event) -> list[str]:
        began_s, found_s = span_s(finding)
        said = f"It began on {self._when(finding['change_time'])}"
        said += f", and was found {_span(found_s - began_s)} later." if found_s - began_s >= 60 else "."
        # An event has the time at which its tick began, and a tick may wait for the next one's readings.
        late_s = finding["raised_s"] - found_s
        if not finding.get("late", late_s >= _LATE_S + 2 * self._site.present().status.get("tick_s", 0)):
            return [said]
        return [said, f"This news is {_span(late_s)} late, since it was held up on its way from the sensor."]

    def _subject(self, finding: Event, reading: str | None = None) -> str:
        if not (streams := finding["streams"]):
            return _own_group(finding.get("group")) or "the whole site"
        more = f" and {len(streams) - 1:,} more" if len(streams) > 1 else ""
        return self._short(streams[0]["name"], finding.get("group")) + (reading or "") + more

    def _short(self, stream: str, group: str | None = None) -> str:
        """One label may serve many machines, so the machine is named too."""
        node = stream.partition("/")[0]
        machine = _own_group(group) or _own_group(self._site.present().group_of(stream)) or node
        label = self._site.stated(stream).label
        return f"{label or stream} ({machine})" if label or machine != node else stream

    def _long(self, stream: str) -> str:
        label = self._site.stated(stream).label
        return f"{label} ({stream})" if label else stream

    def _listed(self, streams: list[str]) -> str:
        more = f" and {len(streams) - _STREAMS_NAMED:,} more" if len(streams) > _STREAMS_NAMED else ""
        return ", ".join(map(self._short, streams[:_STREAMS_NAMED])) + more

    def _when(self, time: str) -> str:
        moment = self._site.local(unix_s(time))
        return f"{moment:%a} {moment.day} {moment:%b at %H:%M %Z}"


def without_links(text: str) -> str:
    """Chat services read <...> as a link or a mention."""
    return text.replace("<", "[").replace(">", "]")


def _rarity(finding: Event) -> list[str]:
    if reason := finding.get("reason"):
        return [f"It is no alarm, since {reason}."]
    lines = []
    if wait_s := finding.get("once_in_s"):
        wait = "less than once in 100 years" if wait_s > _CENTURY_S else f"about once in {_span(wait_s)}"
        lines.append(f"In normal running this would happen {wait}.")
    if earlier := finding.get("recurrence"):
        lines.append(f"It has happened {'once' if earlier == 1 else f'{earlier:,} times'} before.")
    return lines


def _span(seconds: float) -> str:
    """In the largest unit of which there are two or more, so that rounding costs little."""
    name = next((name for name, unit_s in _UNITS_S.items() if seconds >= 2 * unit_s), "second")
    return _count(max(round(seconds / _UNITS_S[name]), 1), name)


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def _sentence(words: str) -> str:
    return words.rstrip(".") + "."


def _own_group(group: str | None) -> str | None:
    return None if group in (POOLED, OTHER) else group


def _in_group(finding: Event) -> str:
    return f", in {group}" if (group := _own_group(finding.get("group"))) else ""
