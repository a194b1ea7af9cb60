"""`steinwatch import`."""

import contextlib
import dataclasses
import json
import time
from pathlib import Path
from typing import Any

import click

from steinwatch_common.errors import SteinwatchError
from steinwatch_common.recording import ReadOptions, open_recording
from steinwatch_common.recording.flags import reader_flags
from steinwatch_common.text import iso_time, printable
from steinwatch_fusion.commands.state_option import state_option
from steinwatch_fusion.journal.archive import ARCHIVE_FILE, reading_archive, writing_archive
from steinwatch_fusion.journal.schema import JOURNAL_FILE
from steinwatch_fusion.journal.stored import stored_streams
from steinwatch_fusion.offline.console import Console
from steinwatch_fusion.offline.flags import marks_flag
from steinwatch_fusion.offline.importing import Imported, store, stream_names
from steinwatch_fusion.offline.marks import read_marks
from steinwatch_fusion.offline.report import counted, print_json
from steinwatch_fusion.settings.marks import Mark, split_list
from steinwatch_fusion.settings.names import listed, matches
from steinwatch_fusion.state.control import read_status, record_action
from steinwatch_fusion.status.marking import checked, tell_fusion

_POLL_S = 0.1


@click.command("import")
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@state_option
@click.option("--node", help="The node whose sensors the columns are.")
@marks_flag
@click.option("--dry-run", is_flag=True, help="Read it all and say what would be stored, but store nothing.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object for each file, and a summary.")
@reader_flags
def import_(
    files: tuple[str, ...],
    state: Path,
    node: str | None,
    marks_file: Path | None,
    dry_run: bool,
    as_json: bool,
    read_options: ReadOptions,
) -> None:
    """Give fusion past readings to keep and to learn from, whether or not it is running.

    FILE is any table with dates that `detect` reads. Its alarms are recorded as past, and wake nobody.
    """
    marks = read_marks(marks_file, read_options.timezone) if marks_file else []
    exists = any((state / name).is_file() for name in (JOURNAL_FILE, ARCHIVE_FILE))
    before = stored_streams(state) if exists else []
    known, done = list(before), dict[str, Imported]()
    with Console() as console:
        with contextlib.ExitStack() as stack:
            recordings = []
            for file in dict.fromkeys(files):
                recording = stack.enter_context(open_recording(file, read_options, progress=console.progress))
                if recording.clock != "date":
                    raise SteinwatchError(
                        f"{recording.name} has no dates; see --time-column and --time-format"
                    )
                if recording.following:
                    raise SteinwatchError("standard input does not end; save it as a file first")
                names = stream_names(recording.streams, known, node)
                known = list(dict.fromkeys([*known, *names.values()]))
                recordings.append((recording, names))
            marks = checked(state, _of_these_files(marks, [names for _, names in recordings]), known)
            archive = None if dry_run else stack.enter_context(writing_archive(state))
            for recording, names in recordings:
                done[recording.name] = store(recording, names, archive, console)
                console.notes_of(recording, f"{recording.name}: " * (len(files) > 1))
            if archive:
                for mark in marks:
                    archive.add_mark(mark)
        if not dry_run:
            with_marks = f", with {counted(len(marks), 'mark')}" * bool(marks)
            record_action(state, f"imported {listed(list(done), most=3)}{with_marks}")
        for name, each in done.items():
            _print_file(name, each, before, dry_run, as_json)
        past = (
            None
            if dry_run
            else _wait_for_fusion(state, sum(each.readings for each in done.values()), console)
        )
    summary = {"event": "summary", "marks": len(marks), "stored": not dry_run, "past_alarms": past}
    click.echo(json.dumps(summary) if as_json else _summary_words(summary))


def _of_these_files(marks: list[Mark], files: list[dict[str, str]]) -> list[Mark]:
    """A mark may name columns. One that names nothing is of these files' streams, and of no others."""
    pairs = [pair for names in files for pair in names.items()]

    def streams(mark: Mark) -> tuple[str, ...]:
        found = [stream for column, stream in pairs if not mark.streams]
        for pattern in (each for cell in mark.streams for each in split_list(cell, is_known)):
            found += [stream for column, stream in pairs if matches(pattern, column)] or [pattern]
        return tuple(dict.fromkeys(found))

    def is_known(pattern: str) -> bool:
        return any(matches(pattern, name) for pair in pairs for name in pair)

    return [dataclasses.replace(mark, streams=streams(mark)) for mark in marks]


def _wait_for_fusion(state: Path, readings: int, console: Console) -> int | None:
    """The number of past alarms, once it has learned. None if it is not running."""
    if not tell_fusion(state):
        return None
    with reading_archive(state) as archive:
        revision = archive.revision
    while (status := read_status(state))["running"]:
        if (own := status["archive"])["revision"] >= revision:
            if own["error"]:
                raise SteinwatchError(
                    f"the readings are stored, but fusion could not learn them: {own['error']}"
                )
            with reading_archive(state) as archive:
                return len(archive.alarms())
        console.progress("learning", int(own["share"] * readings), own["share"], noun="readings")
        time.sleep(_POLL_S)
    return None


def _print_file(name: str, done: Imported, before: list[str], dry_run: bool, as_json: bool) -> None:
    first, last = (iso_time(each) if done.readings else None for each in (done.first_s, done.last_s))
    if as_json:
        columns = [
            {"column": key, "stream": own, "new": own not in before} for key, own in done.names.items()
        ]
        counts = {"readings": done.readings, "new_readings": None if dry_run else done.new}
        print_json(
            {"event": "import", "file": name, **counts, "first": first, "last": last, "columns": columns}
        )
        return
    new = "" if dry_run else f", {done.new:,} of them new"
    click.echo(printable(f"{name}: {done.readings:,} readings from {first} to {last}{new}"))
    for column, stream in done.names.items():
        click.echo(printable(f"  {column} -> {stream}{' (a new stream)' * (stream not in before)}"))


def _summary_words(summary: dict[str, Any]) -> str:
    marks = f" and {counted(summary['marks'], 'mark')}" if summary["marks"] else ""
    if not summary["stored"]:
        return f"This was a dry run. Without --dry-run, these readings{marks} are stored."
    if (past := summary["past_alarms"]) is None:
        return f"Stored the readings{marks}. Fusion is not running, and learns from them when it starts."
    return (
        f"Stored the readings{marks}, and fusion has learned from them. It would have raised "
        f"{counted(past, 'alarm')}: see steinwatch alarms --past."
    )
