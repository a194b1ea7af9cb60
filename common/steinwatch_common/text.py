"""Showing other people's text, and times, without surprises."""

from datetime import UTC, datetime, timedelta

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def printable(text: str) -> str:
    """Escape line breaks, terminal controls and direction overrides, so that text stays text."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def storable(text: str) -> str:
    """What was typed in a terminal that is not UTF-8 holds lone surrogates, which cannot be saved or sent."""
    return text.encode(errors="replace").decode()


def iso_time(time_s: float) -> str:
    """Unix time as ISO 8601 in UTC, with as many of six decimals as it needs."""
    text = (_EPOCH + timedelta(seconds=time_s)).replace(tzinfo=None).isoformat(timespec="microseconds")
    return text.rstrip("0").rstrip(".") + "Z"
