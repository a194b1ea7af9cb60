"""Messages for people, through Apprise: ntfy, Telegram, Discord, Teams, e-mail and the rest."""

import functools
import itertools
import logging
import re
from collections.abc import Mapping
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any

from steinwatch_common.errors import SteinwatchError
from steinwatch_common.extras import require_extra
from steinwatch_common.text import printable
from steinwatch_fusion.journal.incidents import alarm_of
from steinwatch_fusion.journal.reader import JournalReader
from steinwatch_fusion.notify.channel import TEST_TEXT, Events, OrderedChannel
from steinwatch_fusion.notify.describe import describe, headline, short_time, without_links
from steinwatch_fusion.notify.errors import DeliveryError
from steinwatch_fusion.notify.settings import NotifySettings

if TYPE_CHECKING:
    from apprise import AppriseResult

_OUTAGES_LISTED = 10
# A zero-width space after these keeps a name from becoming a mention or a Markdown link.
_ACTIVE = re.compile(r"@|\](?=\()")
_SOCKET_ERROR = "Socket Exception: "

# The outcome of each HTTP request made for the message at hand; None for a success.
_OUTCOMES: ContextVar[list[DeliveryError | None]] = ContextVar("outcomes")


class Push(OrderedChannel):
    default_events = ("alarm", "recovery", "outage")
    looks_ahead = 1000

    def __init__(self, receiver: NotifySettings) -> None:
        super().__init__(receiver)
        require_extra("notify", f"sending to {receiver.server}", "apprise")
        import apprise

        _prepare_libraries()
        # With no images, since a service would fetch those of Apprise from the internet.
        asset = apprise.AppriseAsset(
            app_id="Steinwatch", app_desc="Steinwatch", image_url_mask="", image_url_logo=""
        )
        service = apprise.Apprise.instantiate(receiver.url, asset)
        if service is None:
            raise SteinwatchError(
                f"Apprise cannot use the [[notify]] url that starts with {receiver.server}; "
                "check its spelling against that service's page in Apprise's manual"
            )
        self._apprise = apprise.Apprise(service, asset=asset)

    def send_test(self, now_s: float) -> None:
        self._notify("Steinwatch test", [TEST_TEXT], "info")

    def _next_message(self, waiting: Events) -> Events:
        """Outages that wait together go together, since a dead switch takes every node at once."""
        first = waiting[0]
        if first["event"] != "outage":
            return [first]
        alike = ("outage", first["condition"])
        return list(itertools.takewhile(lambda e: (e["event"], e.get("condition")) == alike, waiting))

    def _send(self, reader: JournalReader, events: Events) -> None:
        first = events[0]
        title, lines = headline(first), [describe(event) for event in events[:_OUTAGES_LISTED]]
        if len(events) > 1:
            title += f" (and {len(events) - 1:,} more)"
        if first["event"] == "recovery" and (alarm := alarm_of(reader, first)):
            lines.append(f"It ends: {describe(alarm)}")
        self._notify(title, [*lines, short_time(first)], _tone(first))

    def _notify(self, title: str, lines: list[str], tone: str) -> None:
        labels = [printable(f"{name}: {value}") for name, value in self._receiver.labels.items()]
        outcomes: list[DeliveryError | None] = []
        _OUTCOMES.set(outcomes)
        result = self._apprise.notify(
            _inert("\n".join(lines + labels)),
            _inert(title),
            notify_type=tone,
            body_format="text",
            log_level=logging.DEBUG,
        )
        if not result:
            raise next(filter(None, reversed(outcomes)), None) or DeliveryError(_reason(result))


def _tone(event: Mapping[str, Any]) -> str:
    if event["event"] == "outage":
        return "warning" if event["condition"] == "down" else "success"
    if event["event"] == "recovery" and "reason" not in event:
        return "success"
    return "failure" if event["event"] == "alarm" else "info"


def _inert(text: str) -> str:
    return _ACTIVE.sub("\\g<0>\u200b", without_links(text))


def _reason(result: "AppriseResult") -> str:
    """Why a service that does not speak HTTP failed. Most of the debug log could hold a password."""
    entries = list(result.logs())
    causes = [e.message.removeprefix(_SOCKET_ERROR) for e in entries if e.message.startswith(_SOCKET_ERROR)]
    warnings = [e.message for e in entries if e.level in ("WARNING", "ERROR")]
    return " ".join(warnings[:1] + causes[:1]) or "Apprise could not send it"


@functools.cache
def _prepare_libraries() -> None:
    """Apprise reports neither an answer's status nor its Retry-After, so note them where it asks."""
    import requests

    # Its log quotes parts of urls, so it goes only into each result, where `_reason` reads it.
    logging.getLogger("apprise").propagate = False
    logging.getLogger("apprise").setLevel(logging.DEBUG)
    send = requests.Session.send

    def send_and_note(session: requests.Session, *args: Any, **options: Any) -> requests.Response:
        outcomes = _OUTCOMES.get([])
        try:
            answer = send(session, *args, **options)
        except requests.RequestException as error:
            outcomes.append(DeliveryError(_root_cause(error)))
            raise
        headers = answer.headers.get("Retry-After"), answer.headers.get("Date")
        outcomes.append(
            None if answer.ok else DeliveryError.of_answer(answer.status_code, answer.reason, *headers)
        )
        return answer

    requests.Session.send = send_and_note  # type: ignore[method-assign,assignment]


def _root_cause(error: BaseException) -> str:
    """The outer errors quote the URL, which holds the token."""
    while cause := error.__cause__ or error.__context__:
        error = cause
    return getattr(error, "strerror", None) or type(error).__name__
