"""What an alarm says of one stream, in words. Fusion and the agent tell it alike."""

import math
from collections.abc import Mapping
from typing import Any

from steinwatch_common.units import format_duration

_CENTURY_S = 100 * 365 * 86400.0  # no history can vouch for more
_FIGURES = 3
_MOST_FIGURES = 12


def quantity(value: float, unit: str | None, beside: float = 0.0) -> str:
    """A value and its unit, with enough figures to show a difference of `beside`."""
    ratio = abs(value / beside) if beside else 0.0
    figures = min(max(_FIGURES, 2 + math.ceil(math.log10(min(max(ratio, 1), 1e99)))), _MOST_FIGURES)
    text = f"{float(f'{value:.{figures}g}'):.{_MOST_FIGURES}g}"
    return f"{text} {unit}" if unit else text


def moved_words(stream: Mapping[str, Any], kind: str) -> str:
    """`stream` is one of an alarm's `streams`. An earlier release gave only its name and shift."""
    name, shift, unit = stream["name"], stream["shift"], stream.get("unit")
    value, expected = stream.get("value"), stream.get("expected")
    if spread := stream.get("spread"):
        return f"{name} swings {spread:.2g} times as much as usual"
    moved = f"{name} {'+' if shift >= 0 else ''}{quantity(shift, unit)}"
    if value is None or expected is None:
        return moved
    read, usual = quantity(value, unit, shift), quantity(expected, unit, shift)
    if kind == "limit":
        return f"{name} at {read}, {'above' if value > expected else 'below'} its limit of {usual}"
    return f"{moved} ({'drifted to' if kind == 'drift' else 'read'} {read}, expected {usual})"


def rarity_words(finding: Mapping[str, Any]) -> list[str]:
    """How rare an alarm is and whether it has been before, or why a change is none."""
    once_in_s, earlier = finding.get("once_in_s"), finding.get("recurrence")
    if reason := finding.get("reason"):
        return [f"no alarm, since {reason}"]
    words = []
    if once_in_s:
        wait = "over 100y" if once_in_s > _CENTURY_S else format_duration(float(f"{once_in_s:.2g}"))
        words.append(f"expected once in {wait}")
    if earlier:
        words.append(f"it has happened {'once' if earlier == 1 else f'{earlier} times'} before")
    return words
