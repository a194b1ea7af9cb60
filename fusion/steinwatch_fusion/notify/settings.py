"""The `[[notify]]` tables and the `[publish]` table of fusion's configuration."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from typing import ClassVar, Literal, get_args
from urllib.parse import urlsplit

from steinwatch_common.broker import BrokerAccess
from steinwatch_common.config import suggest
from steinwatch_common.errors import SteinwatchError
from steinwatch_fusion.settings.streams import Severity
from steinwatch_fusion.settings.token import TokenSettings

EventKind = Literal[
    "alarm", "recovery", "change", "outage", "ack", "mute", "unmute", "health", "node", "notice"
]
EVENT_KINDS: tuple[str, ...] = get_args(EventKind)

# The kinds that begin and end what can go unanswered.
FOLLOWED_KINDS = ("alarm", "recovery", "ack", "outage")

_LONGEST_S = 3.2e8
_VISIBLE_ASCII = re.compile(r"[!-~]+")
_SCHEME = re.compile(r"([A-Za-z][A-Za-z0-9+.-]{0,30})://")
_TOPIC = re.compile(r"(?![$~])[^+#]{1,200}(?<!/)")
_LABEL_NAME = re.compile(r"(?!__)[A-Za-z_][A-Za-z0-9_]*")


@dataclass(frozen=True, kw_only=True)
class NotifySettings(TokenSettings):
    """One receiver of alarms, and the token to show it."""

    url: str = field(repr=False)
    kind: Literal["auto", "webhook", "alertmanager", "apprise"] = "auto"  # which the url then decides
    events: tuple[EventKind, ...] | None = None
    labels: dict[str, str] = field(default_factory=dict)
    resolve_after_s: float | None = None
    groups: tuple[str, ...] | None = None  # patterns
    streams: tuple[str, ...] | None = None
    severity: Severity = "info"  # the least
    after_s: float | None = None  # only what is still unanswered by then
    remind_every_s: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_letters(self.url, "the url")
        if self.kind == "auto":
            object.__setattr__(
                self, "kind", "webhook" if self._scheme in ("", "http", "https") else "apprise"
            )
        if self.kind != "apprise" or not self._scheme:
            check_web_url(self.url, "the url", ", or one of Apprise's, such as ntfys://HOST/TOPIC")
        elif self.token is not None or self.token_file is not None:
            raise SteinwatchError("Apprise takes its token in the url; move it there")
        if self.token is not None and urlsplit(self.url).username is not None:
            raise SteinwatchError("there is both a token and a user name in the url; keep one")
        if self.kind != "alertmanager" and self.resolve_after_s is not None:
            raise SteinwatchError('resolve_after is for kind = "alertmanager"; set that, or remove it')
        if self.kind == "alertmanager" and self.events is not None:
            raise SteinwatchError("Alertmanager gets alarms and outages only; remove events")
        if self.events is not None and not self.events:
            raise SteinwatchError('events is empty; list at least one, such as "alarm"')
        for key in ("resolve_after", "after", "remind_every"):
            if (span_s := getattr(self, f"{key}_s")) is not None and not 1 <= span_s <= _LONGEST_S:
                raise SteinwatchError(f"{key} is out of range; choose from 1s to 10y, or leave it out")
        for key, patterns in (("groups", self.groups), ("streams", self.streams)):
            if patterns is not None and not (patterns and all(map(str.strip, patterns))):
                raise SteinwatchError(f"{key} holds no name; list names or patterns, or leave it out for all")
        if self.after_s or self.remind_every_s:
            self._check_reminders("after" if self.after_s else "remind_every")
        for name in self.labels:
            if not _LABEL_NAME.fullmatch(name):
                raise SteinwatchError(f"{name!r} cannot name a label; use letters, digits and _")

    def _check_reminders(self, key: str) -> None:
        if self.kind == "alertmanager":
            raise SteinwatchError(f"Alertmanager times its own messages; remove {key}, and set its route")
        if self.events and not {"alarm", "outage"} & set(self.events):
            raise SteinwatchError(f'{key} is for alarms and outages; add "alarm" to events')
        if self.after_s and (others := set(self.events or ()) - set(FOLLOWED_KINDS)):
            raise SteinwatchError(
                f"after holds back what nobody has answered, and nobody answers a {min(others)!r}; "
                "take that out of events"
            )

    def check_groups(self, names: Sequence[str]) -> None:
        """Against all the groups that there can be. With a misspelt one it would never hear of an alarm."""
        for pattern in self.groups or ():
            if not any(name == pattern or fnmatchcase(name, pattern) for name in names):
                advice = suggest(pattern, names) if names else "add [[group]] tables, or choose by streams"
                raise SteinwatchError(f"no group matches {pattern!r:.100} under [[notify]]; {advice}")

    @property
    def chooses(self) -> bool:
        return bool(self.groups or self.streams or self.severity != "info")

    @property
    def server(self) -> str:
        """The URL without its password and path, either of which may be a secret."""
        if self.kind == "apprise":  # what stands in the host's place is often the token or the topic
            return f"{self._scheme}://"
        parts = urlsplit(self.url)
        return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}"

    @property
    def _scheme(self) -> str:
        return found[1].lower() if (found := _SCHEME.match(self.url)) else ""


@dataclass(frozen=True, kw_only=True)
class PublishSettings(BrokerAccess):
    """The MQTT broker on which the groups' states and the events are kept."""

    kind: ClassVar[str] = "mqtt"

    topic: str = "steinwatch"  # the start of every topic
    home_assistant: bool = False
    discovery_prefix: str = "homeassistant"

    def __post_init__(self) -> None:
        self.check_access()
        for key, topic in (("topic", self.topic), ("discovery_prefix", self.discovery_prefix)):
            if not (_TOPIC.fullmatch(topic) and topic.isprintable()):
                raise SteinwatchError(
                    f'{key} cannot be {topic!r:.60}; write such as "site/steinwatch", '
                    "with no + or #, no $ or ~ at the start, and no / at the end"
                )

    @property
    def server(self) -> str:
        return f"mqtt{'s' * self.tls}://{self.address}"

    @property
    def url(self) -> str:
        return f"{self.server}/{self.topic}"


Receiver = NotifySettings | PublishSettings


def check_web_url(url: str, name: str, or_else: str = "") -> None:
    """The url may hold a secret, so the error has only its `name`."""
    _check_letters(url, name)
    try:
        parts = urlsplit(url)
        valid = (
            parts.scheme in ("http", "https") and (parts.hostname or "").encode("idna") and parts.port != 0
        )
    except ValueError:
        valid = False
    if not valid:
        raise SteinwatchError(
            f"{name} is not valid; write http://HOST:PORT/PATH or https://HOST/PATH{or_else}"
        )


def _check_letters(url: str, name: str) -> None:
    if url and not _VISIBLE_ASCII.fullmatch(url):
        raise SteinwatchError(f"{name} holds a space or a letter beyond ASCII; percent-encode it")
