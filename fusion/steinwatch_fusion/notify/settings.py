"""The `[[notify]]` tables of fusion's configuration."""

import re
from dataclasses import dataclass, field
from typing import Literal, get_args
from urllib.parse import urlsplit

from steinwatch_common.errors import SteinwatchError
from steinwatch_fusion.settings.token import TokenSettings

EventKind = Literal[
    "alarm", "recovery", "change", "outage", "ack", "mute", "unmute", "health", "node", "notice"
]
EVENT_KINDS: tuple[str, ...] = get_args(EventKind)

_VISIBLE_ASCII = re.compile(r"[!-~]+")
_SCHEME = re.compile(r"([A-Za-z][A-Za-z0-9+.-]{0,30})://")
_LABEL_NAME = re.compile(r"(?!__)[A-Za-z_][A-Za-z0-9_]*")


@dataclass(frozen=True, kw_only=True)
class NotifySettings(TokenSettings):
    """One receiver of alarms, and the token to show it."""

    url: str = field(repr=False)
    kind: Literal["auto", "webhook", "alertmanager", "apprise"] = "auto"  # which the url then decides
    events: tuple[EventKind, ...] | None = None
    labels: dict[str, str] = field(default_factory=dict)
    resolve_after_s: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.url and not _VISIBLE_ASCII.fullmatch(self.url):
            raise SteinwatchError("the url holds a space or a letter beyond ASCII; percent-encode it")
        if self.kind == "auto":
            object.__setattr__(
                self, "kind", "webhook" if self._scheme in ("", "http", "https") else "apprise"
            )
        if self.kind != "apprise" or not self._scheme:
            _check_web_url(self.url)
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
        if self.resolve_after_s is not None and not 1 <= self.resolve_after_s <= 3.2e8:
            raise SteinwatchError("resolve_after is out of range; choose from 1s to 10y")
        for name in self.labels:
            if not _LABEL_NAME.fullmatch(name):
                raise SteinwatchError(f"{name!r} cannot name a label; use letters, digits and _")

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


def _check_web_url(url: str) -> None:
    try:
        parts = urlsplit(url)
        valid = (
            parts.scheme in ("http", "https") and (parts.hostname or "").encode("idna") and parts.port != 0
        )
    except ValueError:
        valid = False
    if not valid:
        raise SteinwatchError(
            "the url is not valid; write http://HOST:PORT/PATH, https://HOST/PATH, "
            "or one of Apprise's, such as ntfys://HOST/TOPIC"
        )
