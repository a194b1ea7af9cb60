"""Notes and progress, on standard error."""

import sys
import time
from typing import Self

import click

from steinwatch_common.recording import Recording
from steinwatch_common.text import printable
from steinwatch_common.units import format_duration

_TERMINAL_FIRST_S, _TERMINAL_EVERY_S = 1.0, 0.2
_LOG_FIRST_S, _LOG_EVERY_S = 5.0, 10.0


class Console:
    """A terminal gets one progress line, rewritten; a log gets a new line now and then."""

    def __init__(self) -> None:
        self._terminal = sys.stderr.isatty()
        self._due_s = time.monotonic() + (_TERMINAL_FIRST_S if self._terminal else _LOG_FIRST_S)
        self._stage, self._stage_start = "", (0.0, 0.0)
        self._showing = False
        self._told: dict[Recording, int] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.clear()

    def progress(
        self, stage: str, rows: int, share: float | None, lead: str = "", noun: str = "rows"
    ) -> None:
        now_s = time.monotonic()
        if stage != self._stage:
            self._stage, self._stage_start = stage, (now_s, share or 0.0)
        if now_s < self._due_s:
            return
        self._due_s = now_s + (_TERMINAL_EVERY_S if self._terminal else _LOG_EVERY_S)
        line = f"{stage}: {lead}{rows:,} {noun}" + ("" if share is None else f", {share:.0%}")
        start_s, start_share = self._stage_start
        if share is not None and share > start_share:
            left_s = (now_s - start_s) * (1 - share) / (share - start_share)
            line += f", {format_duration(max(1, round(left_s)))} left"
        self.clear()
        click.echo(line, err=True, nl=not self._terminal)
        self._showing = self._terminal

    def clear(self) -> None:
        """Take the progress line away, before anything else is written."""
        if self._showing:
            click.echo("\r\x1b[K", err=True, nl=False)
            self._showing = False

    def note(self, text: str) -> None:
        self.clear()
        click.echo(f"note: {printable(text)}", err=True)

    def warn(self, text: str) -> None:
        self.clear()
        click.secho(f"warning: {printable(text)}", err=True, bold=True)

    def notes_of(self, recording: Recording, prefix: str = "") -> None:
        """Say whatever the reader has noted since the last call."""
        for text in recording.notes[self._told.get(recording, 0) :]:
            self.note(prefix + text)
        self._told[recording] = len(recording.notes)


class Kept(Console):
    """It keeps what is said, and prints nothing."""

    def __init__(self) -> None:
        super().__init__()
        self.notes: list[str] = []
        self.warnings: list[str] = []

    def progress(
        self, stage: str, rows: int, share: float | None, lead: str = "", noun: str = "rows"
    ) -> None:
        """Nobody is looking."""

    def note(self, text: str) -> None:
        self.notes.append(text)

    def warn(self, text: str) -> None:
        self.warnings.append(text)
