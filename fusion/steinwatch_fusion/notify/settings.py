"""The `[web]` and `[[notify]]` tables of fusion's configuration."""

import dataclasses
import json
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, Self, get_args
from urllib.parse import urlsplit

from steinwatch_common.errors import SteinwatchError

EventKind = Literal[
    "alarm", "recovery", "change", "outage", "ack", "mute", "unmute", "health", "node", "notice"
]
EVENT_KINDS: tuple[str, ...] = get_args(EventKind)

MIN_TOKEN_LENGTH = 16
MAX_TOKEN_LENGTH = 4096
_VISIBLE_ASCII = re.compile(r"[!-~]+")
_SCHEME = re.compile(r"([A-Za-z][A-Za-z0-9+.-]{0,30})://")
_LABEL_NAME = re.compile(r"(?!__)[A-Za-z_][A-Za-z0-9_]*")


@dataclass(frozen=True, kw_only=True)
class _TokenSettings:
    token: str | None = field(default=None, repr=False)
    token_file: Path | None = None

    def __post_init__(self) -> None:
        if self.token is not None and self.token_file is not None:
            raise SteinwatchError("token and token_file are both set; keep one")
        if self.token is not None and not _is_token(self.token):
            raise SteinwatchError("the token is not one word of ASCII; check it for spaces and accents")

    def with_token_read(self) -> Self:
        """The same settings, with the contents of `token_file` as `token`."""
        if self.token_file is None:
            return self
        try:
            with self.token_file.open("rb") as file:
                data = file.read(8 * MAX_TOKEN_LENGTH)
        except OSError as error:
            raise SteinwatchError(
                f"cannot read the token file {self.token_file}: {error.strerror}; check the path"
            ) from None
        token = data.decode(json.detect_encoding(data), errors="replace").strip()  # UTF-8, -16 or -32
        if not _is_token(token):
            raise SteinwatchError(f"{self.token_file} holds no token; save one word of ASCII in it, as UTF-8")
        return dataclasses.replace(self, token=token, token_file=None)


@dataclass(frozen=True, kw_only=True)
class WebSettings(_TokenSettings):
    """The token that visitors of `--http` must show."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.token is not None and len(self.token) < MIN_TOKEN_LENGTH:
            raise SteinwatchError(
                f"the dashboard's token has under {MIN_TOKEN_LENGTH} characters; "
                "make one with: openssl rand -hex 16"
            )


@dataclass(frozen=True, kw_only=True)
class NotifySettings(_TokenSettings):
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


def _is_token(text: str) -> bool:
    return len(text) <= MAX_TOKEN_LENGTH and _VISIBLE_ASCII.fullmatch(text) is not None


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
