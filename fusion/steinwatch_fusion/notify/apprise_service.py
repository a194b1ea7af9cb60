"""One Apprise url. Apprise says only whether all went well, so this finds out who took what, or why not."""

import functools
import hashlib
import logging
import ssl
from collections import Counter
from collections.abc import Iterable
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any, NamedTuple
from urllib.parse import parse_qs

from steinwatch_common.errors import SteinwatchError
from steinwatch_common.extras import require_extra
from steinwatch_fusion.notify import post
from steinwatch_fusion.notify.cursors import Letter
from steinwatch_fusion.notify.errors import DeliveryError
from steinwatch_fusion.notify.settings import NotifySettings

if TYPE_CHECKING:
    from apprise import AppriseResult

_SOCKET_ERROR = "Socket Exception: "
_COPY_REFUSED = "SMTP recipient "  # the mail went out, but not to all of its To, Cc and Bcc
_KEEP_THE_BODY = (307, 308)  # other redirects turn a POST into a GET

# Why each HTTP request failed that was made for the message at hand.
_FAILURES: ContextVar[list[DeliveryError]] = ContextVar("failures")


class Outcome(NamedTuple):
    taken: tuple[str, ...]  # by whom, in this attempt or an earlier one
    error: DeliveryError | None  # unless all have it


class AppriseService:
    def __init__(self, receiver: NotifySettings) -> None:
        require_extra("notify", f"sending to {receiver.server}", "apprise")
        import apprise

        _prepare_libraries()
        # With no images, since a service would fetch those of Apprise from the internet. With no limit
        # beside that of each request, since at that limit Apprise gives up on a thread that goes on sending.
        asset = apprise.AppriseAsset(
            app_id="Steinwatch",
            app_desc="Steinwatch",
            image_url_mask="",
            image_url_logo="",
            service_timeout=0,
        )
        service: Any = apprise.Apprise.instantiate(receiver.url, asset)
        if service is None:
            raise SteinwatchError(
                f"Apprise cannot use the [[notify]] url that starts with {receiver.server}; "
                "check its spelling against that service's page in Apprise's manual"
            )
        given = parse_qs(receiver.url.partition("?")[2].lower())
        for key, name in (("cto", "socket_connect_timeout"), ("rto", "socket_read_timeout")):
            if key not in given:
                setattr(service, name, max(getattr(service, name), post.TIMEOUT_S))
        self._service, self._apprise = service, apprise.Apprise(service, asset=asset)

    def send(self, letter: Letter) -> Outcome:
        """To those who have not taken it yet."""
        recipients, failures = _Recipients(letter.taken), list[DeliveryError]()
        self._service.is_delivered, self._service.mark_delivered = recipients.has, recipients.took
        token = _FAILURES.set(failures)
        result = self._apprise.notify(
            letter.body, letter.title, notify_type=letter.tone, body_format="text", log_level=logging.DEBUG
        )
        _FAILURES.reset(token)
        if result:
            return Outcome(recipients.taken, None)
        # To send such a mail again would double it for all who have it.
        refused = [entry.message for entry in result.logs() if entry.message.startswith(_COPY_REFUSED)]
        if refused and not _socket_errors(result):
            recipients.took_all()
        gravest = max(reversed(failures), key=lambda each: each.retry_after_s, default=None)
        return Outcome(recipients.taken, gravest or DeliveryError(_reason(result)))


class _Recipients:
    """Apprise's services ask before they send to a recipient, and say when it has taken the message.

    They do so again for each part of a message that is split, so the count tells the parts apart.
    """

    def __init__(self, taken: Iterable[str]) -> None:
        self._taken, self._asked = set(taken), Counter[str]()

    @property
    def taken(self) -> tuple[str, ...]:
        return tuple(sorted(self._taken))

    def has(self, recipient: object, per_message: bool = False) -> bool:
        if type(recipient) is object:  # stands for all the recipients of one part
            return False
        self._asked[name := repr(recipient)] += 1
        return _hashed(name, 1 if per_message else self._asked[name]) in self._taken

    def took(self, recipient: object, per_message: bool = False) -> None:
        if type(recipient) is not object:
            self._taken.add(_hashed(repr(recipient), 1 if per_message else self._asked[repr(recipient)]))

    def took_all(self) -> None:
        self._taken.update(_hashed(name, part) for name, part in self._asked.items())


def _hashed(recipient: str, part: int) -> str:
    return hashlib.sha256(f"{recipient} {part}".encode()).hexdigest()[:12]


def _reason(result: "AppriseResult") -> str:
    """Why a service that does not speak HTTP failed. Most of the debug log could hold a password."""
    warnings = [entry.message for entry in result.logs() if entry.level in ("WARNING", "ERROR")]
    return " ".join(warnings[:1] + _socket_errors(result)[:1]) or "Apprise could not send it"


def _socket_errors(result: "AppriseResult") -> list[str]:
    said = (entry.message for entry in result.logs())
    return [each.removeprefix(_SOCKET_ERROR) for each in said if each.startswith(_SOCKET_ERROR)]


@functools.cache
def _prepare_libraries() -> None:
    """Have Apprise's HTTP requests behave as a webhook's do, and note how each one fails."""
    import requests

    # Its log quotes parts of urls, so it goes only into each result, where `_reason` reads it.
    logging.getLogger("apprise").propagate = False
    logging.getLogger("apprise").setLevel(logging.DEBUG)
    adapter = requests.adapters.HTTPAdapter
    send, pool_options = adapter.send, adapter.build_connection_pool_key_attributes

    def send_and_note(self: Any, request: Any, *args: Any, **options: Any) -> requests.Response:
        failures = _FAILURES.get(None)
        if failures is None:  # not one of Apprise's
            return send(self, request, *args, **options)
        try:
            answer = send(self, request, *args, **options)
        except requests.RequestException as error:
            failures.append(DeliveryError(_root_cause(error)))
            raise
        lost = answer.is_redirect and request.method != "GET" and answer.status_code not in _KEEP_THE_BODY
        if lost or not answer.ok:
            headers = answer.headers.get("Retry-After"), answer.headers.get("Date")
            failures.append(DeliveryError.of_answer(answer.status_code, answer.reason, *headers))
        if lost:
            answer.close()
            raise requests.RequestException("redirected")
        return answer

    def with_own_authorities(self: Any, request: Any, verify: Any, cert: Any = None) -> Any:
        """This machine's, and those of SSL_CERT_FILE. Requests then adds the ones that it ships."""
        host, options = pool_options(self, request, verify, cert)
        if verify and host["scheme"] == "https" and _FAILURES.get(None) is not None:
            options["ssl_context"] = ssl.create_default_context()
        return host, options

    adapter.send = send_and_note  # type: ignore[method-assign]
    adapter.build_connection_pool_key_attributes = with_own_authorities  # type: ignore[method-assign]


def _root_cause(error: BaseException) -> str:
    """The outer errors quote the URL, which holds the token."""
    while cause := error.__cause__ or error.__context__:
        error = cause
    return getattr(error, "strerror", None) or type(error).__name__
