"""One line of `check`."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Finding:
    part: str  # service, source, action, state or link
    name: str
    ok: bool
    message: str
    value: float | None = None
