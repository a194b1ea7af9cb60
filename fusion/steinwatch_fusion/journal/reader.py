"""A read-only view of a state folder's journal, whether or not its daemon is running."""

import contextlib
import os
import sqlite3
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, Self

from steinwatch_common.errors import SteinwatchError
from steinwatch_common.folder import explained
from steinwatch_fusion.journal.queries import Queries
from steinwatch_fusion.journal.schema import JOURNAL, JOURNAL_FILE


class JournalReader(Queries):
    def __init__(self, state: Path) -> None:
        self._file = state / JOURNAL_FILE
        with explained(f"read {state}"):
            if not self._file.is_file():
                raise SteinwatchError(f"{state} holds no journal; give the --state that fusion runs with")
        with JOURNAL.explained(self._file), contextlib.ExitStack() as on_failure:
            db = sqlite3.connect(
                f"{self._file.absolute().as_uri()}?mode=ro", uri=True, check_same_thread=False
            )
            on_failure.callback(db.close)
            JOURNAL.check_version(db, self._file)
            super().__init__(db)
            on_failure.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._db.close()

    def copy_to(self, file: Path) -> None:
        """The journal as of one moment. SQLite's own backup would start again at each write of the daemon."""
        with JOURNAL.explained(self._file):
            try:
                self._db.execute("VACUUM INTO CAST(? AS TEXT)", (os.fsencode(file.absolute()),))
            except sqlite3.OperationalError as error:
                raise SteinwatchError(f"cannot copy {self._file} ({error}); check the free space") from None

    def events(
        self,
        after: int = 0,
        limit: int = 1000,
        kinds: Iterable[str] | None = None,
        newest_first: bool = False,
        before: int = 2**63 - 1,
    ) -> list[dict[str, Any]]:
        with JOURNAL.explained(self._file):
            return super().events(after, limit, kinds, newest_first, before)

    def event(self, event_id: int) -> dict[str, Any] | None:
        with JOURNAL.explained(self._file):
            return super().event(event_id)

    def values_of(
        self, node: int, column: int, start_ns: int, end_ns: int, most_rows: int
    ) -> tuple[list[float], bool]:
        with JOURNAL.explained(self._file):
            return super().values_of(node, column, start_ns, end_ns, most_rows)

    def readings(
        self, streams: Iterable[str] | None = None, start_ns: int | None = None, end_ns: int | None = None
    ) -> Iterator[tuple[int, str, float]]:
        with JOURNAL.explained(self._file):
            yield from super().readings(streams, start_ns, end_ns)
