"""The readings of a state folder, whether they came live or were imported."""

import contextlib
from collections.abc import Collection, Iterator
from pathlib import Path

from steinwatch_fusion.journal.archive import ARCHIVE_FILE, reading_archive, with_imported
from steinwatch_fusion.journal.reader import JournalReader
from steinwatch_fusion.journal.schema import JOURNAL_FILE


def is_only_imported(state: Path) -> bool:
    """Fusion has yet to run there."""
    return (state / ARCHIVE_FILE).is_file() and not (state / JOURNAL_FILE).is_file()


def stored_streams(state: Path) -> list[str]:
    with _journal(state) as journal, reading_archive(state) as archive:
        return list(
            dict.fromkeys([*(name for _, name in (journal.streams() if journal else ())), *archive.streams()])
        )


def stored_readings(
    state: Path, streams: Collection[str] | None, start_ns: int | None, end_ns: int | None
) -> Iterator[tuple[int, str, float]]:
    """(time_ns, stream, value), in order of time."""
    with _journal(state) as journal, reading_archive(state) as archive:
        live = journal.readings(streams, start_ns, end_ns) if journal else ()
        yield from (
            with_imported(live, archive.readings(streams, start_ns, end_ns)) if archive.streams() else live
        )


def _journal(state: Path) -> contextlib.AbstractContextManager[JournalReader | None]:
    return contextlib.nullcontext() if is_only_imported(state) else JournalReader(state)
