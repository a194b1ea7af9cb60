"""The journal's events in order: those that it holds, and then those that come."""

import logging
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from steinwatch_fusion.journal.reader import JournalReader
from steinwatch_fusion.state.condition import DOWN, condition_of
from steinwatch_fusion.state.control import read_status

_POLL_S = 0.2
_CHECK_DAEMON_S = 3.0

log = logging.getLogger(__name__)


def tail(
    state: Path, kinds: tuple[str, ...] | None, last: int | None, follow: bool
) -> Iterator[dict[str, Any]]:
    with JournalReader(state) as reader:
        journal = reader.journal_id
        skipped = [] if last is None else reader.events(limit=last + 1, kinds=kinds, newest_first=True)[last:]
    after = skipped[0]["id"] if skipped else 0
    was_down, check_s = False, 0.0
    while True:
        # Opened for each page: a reader that is left open would not see the journal replaced.
        with JournalReader(state) as reader:
            if reader.journal_id != journal:
                journal, after = reader.journal_id, 0
            events = reader.events(after=after, kinds=kinds)
        if events:
            after = events[-1]["id"]
            yield from events
        elif not follow:
            return
        else:
            time.sleep(_POLL_S)
            if time.monotonic() > check_s:
                was_down, check_s = _say_if_down(state, was_down), time.monotonic() + _CHECK_DAEMON_S


def _say_if_down(state: Path, was_down: bool) -> bool:
    """Silence from a dead daemon must not pass for good news."""
    condition = condition_of(read_status(state), time.time())
    if condition in DOWN and not was_down:
        log.warning("fusion has %s; no alarm can come until it is back", condition)
    elif was_down and condition not in DOWN:
        log.info("fusion is back")
    return condition in DOWN
