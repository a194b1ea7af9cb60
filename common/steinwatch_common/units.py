"""Durations and sizes as people write them: 100ms, 30d, 64MB."""

import math
import re

from steinwatch_common.errors import SteinwatchError

NS_PER_S = 1_000_000_000

_SECONDS = {"y": 365.25 * 86400, "w": 604800.0, "d": 86400.0, "h": 3600.0, "min": 60.0, "s": 1.0, "ms": 1e-3}
_WORDS = {"year": "y", "week": "w", "day": "d", "hour": "h", "minute": "min", "second": "s"}
_ALIASES = {"m": 60.0, "sec": 1.0, "us": 1e-6} | {
    word + plural: _SECONDS[unit] for word, unit in _WORDS.items() for plural in ("", "s")
}
_BYTES = {
    "b": 1,
    "kb": 10**3,
    "mb": 10**6,
    "gb": 10**9,
    "tb": 10**12,
    "kib": 2**10,
    "mib": 2**20,
    "gib": 2**30,
}
_QUANTITY = re.compile(r"\s*((?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)\s*([A-Za-z]*)\s*")


def parse_duration(text: str) -> float:
    """Seconds in a duration such as `1.5s`, `30 days` or `2h30min`. A bare number is seconds."""
    seconds, end, larger = 0.0, 0, math.inf
    while match := _QUANTITY.match(text, end):
        alone = match.span() == (0, len(text))
        unit = (_SECONDS | _ALIASES).get(match[2] or "s" * alone, math.inf)
        if unit >= larger:
            break
        seconds, end, larger = seconds + float(match[1]) * unit, match.end(), unit
    if not 0 < end == len(text) or not math.isfinite(seconds):
        raise SteinwatchError(f"{text!r} is not a duration; write one such as 100ms, 1s, 5min, 2h or 30d")
    return seconds


def format_duration(seconds: float) -> str:
    """A duration to three figures in the largest unit that fits."""
    name = next((name for name, unit in _SECONDS.items() if name != "w" and abs(seconds) >= unit), "ms")
    return f"{float(f'{seconds / _SECONDS[name]:.3g}'):g}{name}"


def parse_size(text: str) -> int:
    """Bytes in a size such as `64MB` or `1GiB`. A bare number is bytes."""
    match = _QUANTITY.fullmatch(text)
    unit = _BYTES.get(match[2].lower() or "b") if match else None
    if match is None or unit is None or not math.isfinite(size := float(match[1]) * unit):
        raise SteinwatchError(f"{text!r} is not a size; write one such as 500kB, 64MB or 2GB")
    return int(size)
