"""Why a receiver did not take a message, and what follows from that."""

import email.utils
import re
import time
from datetime import UTC
from typing import Self

from steinwatch_common.text import printable

# A server with a wrong clock or a slip in its units must not silence alarms for good.
LONGEST_RETRY_AFTER_S = 3600.0
# Answers that blame this one message. Any other failure may pass, or be mended in the configuration.
_BAD_MESSAGE = (400, 409, 413, 422)


class DeliveryError(Exception):
    def __init__(self, reason: str, *, refused: bool = False, retry_after_s: float = 0.0) -> None:
        super().__init__(printable(reason[:200]))
        self.refused, self.retry_after_s = refused, retry_after_s

    @classmethod
    def of_answer(cls, status: int, reason: str, retry_after: str | None, date: str | None) -> Self:
        """From an HTTP answer, with its `Retry-After` and `Date` headers."""
        wait_s = min(_wait_s(retry_after or "", date or ""), LONGEST_RETRY_AFTER_S)
        advice = "; this redirect is not followed, so set the url to the final address" * (status < 400)
        return cls(f"HTTP {status} {reason}{advice}", refused=status in _BAD_MESSAGE, retry_after_s=wait_s)


def _wait_s(retry_after: str, date: str) -> float:
    """RFC 9110 allows seconds or a date. A date is on the server's clock, which `Date` gives."""
    if re.fullmatch(r"\s*[0-9]+(\.[0-9]*)?\s*", retry_after):
        return float(retry_after)
    until_s = _http_time_s(retry_after)
    return 0.0 if until_s is None else max(until_s - (_http_time_s(date) or time.time()), 0.0)


def _http_time_s(text: str) -> float | None:
    try:
        moment = email.utils.parsedate_to_datetime(text)
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except (ValueError, OverflowError):
        return None
