"""Marks as the command line and the dashboard make them: in the archive, and from there to fusion."""

import contextlib
import time
from collections.abc import Callable, Sequence
from pathlib import Path

from steinwatch_common.errors import SteinwatchError
from steinwatch_common.folder import is_locked
from steinwatch_fusion.journal.archive import reading_archive, writing_archive
from steinwatch_fusion.journal.stored import stored_streams
from steinwatch_fusion.settings.marks import Mark, resolved
from steinwatch_fusion.settings.names import listed
from steinwatch_fusion.state.control import PROGRAM, read_status, record_action, send_command


def checked(state: Path, marks: Sequence[Mark], streams: Sequence[str]) -> list[Mark]:
    """They must be of the past, by date, and of these streams or of the groups that fusion last showed."""
    for mark in marks:
        if not mark.dated:
            raise SteinwatchError(
                f"the mark {mark.span_words()} has no dates; give its start and end as times"
            )
        if mark.start > time.time():
            raise SteinwatchError(
                f"the mark {mark.span_words()} lies ahead; for planned work, use steinwatch mute"
            )
    return resolved(marks, streams, homes_in(state))


def homes_in(state: Path) -> Callable[[str], list[str | None]]:
    groups = {}
    with contextlib.suppress(SteinwatchError):  # fusion has yet to run
        groups = {each["name"]: each.get("group") for each in read_status(state)["streams"]}
    return lambda stream: [groups.get(stream)]


def add_marks(state: Path, marks: Sequence[Mark], by: str | None = None) -> dict[int, Mark]:
    marks = checked(state, marks, stored_streams(state))
    with writing_archive(state) as archive:
        added = {archive.add_mark(mark): mark for mark in marks}
    record_action(state, listed([f"marked {mark.words()}" for mark in marks], most=3), by)
    tell_fusion(state)
    return added


def remove_marks(state: Path, numbers: Sequence[int], by: str | None = None) -> dict[int, Mark]:
    with reading_archive(state) as archive:
        known = archive.marks()
    if unknown := [number for number in numbers if number not in known]:
        raise SteinwatchError(f"there is no mark {unknown[0]}; steinwatch marks lists their ids")
    with writing_archive(state) as archive:
        for number in numbers:
            archive.remove_mark(number)
    record_action(state, listed([f"no longer marked {known[each].words()}" for each in numbers], most=3), by)
    tell_fusion(state)
    return {number: known[number] for number in numbers}


def tell_fusion(state: Path) -> bool:
    """Return whether it is running. If not, it reads the archive when it starts."""
    if running := is_locked(state, PROGRAM):
        send_command(state, {"command": "archive"})
    return running
