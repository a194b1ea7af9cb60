"""Small tables for the reader's tests, and a reading of them that is easy to compare."""

import math
import random
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from unittest import mock

from steinwatch_common.recording import ReadOptions, open_recording

START = datetime(2024, 3, 14, 10, 15, tzinfo=UTC)


@dataclass
class Read:
    streams: list
    rows: list
    times_s: list
    values: dict  # by stream, in the order read; None where a reading is missing
    notes: str = field(compare=False)
    recording: object = field(compare=False)


def read(path, by_time=False, **options):
    with open_recording(path, ReadOptions(**options), by_time=by_time) as recording:
        rows = list(recording)
    values = {name: [] for name in recording.streams}
    for _, _, columns, readings in rows:
        for column, reading in zip(columns, readings, strict=True):
            values[recording.streams[column]].append(None if math.isnan(reading) else reading)
    times_s = [None if row[1] is None else row[1] / 1e9 for row in rows]
    notes = "\n".join(recording.notes)
    return Read(recording.streams, [row[0] for row in rows], times_s, values, notes, recording)


def read_text(folder, text, **options):
    path = folder / "table.csv"
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    found = read(path, **options)
    # In small pieces, lines are cut in two, and most take the quick way meant for regular stretches.
    with mock.patch("steinwatch_common.recording.source._CHUNK_BYTES", 97 + path.stat().st_size // 50):
        again = read(path, **options)
    assert again == found
    assert sorted(again.notes.splitlines()) == sorted(found.notes.splitlines())
    return found


def noise(count, seed, mean=0.0, digits=2):
    generator = random.Random(seed)
    return [round(generator.gauss(mean, 1), digits) for _ in range(count)]


def moments(count, step_s=10, start=START):
    return [start + timedelta(seconds=step_s * n) for n in range(count)]


def iso(moment):
    return moment.strftime("%Y-%m-%dT%H:%M:%SZ")


def table(*rows, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)
