"""A recording's readings, under the names of a fusion's streams, into its archive."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from steinwatch_common.errors import SteinwatchError
from steinwatch_common.names import check_node_name, check_sensor_name
from steinwatch_common.recording import Recording
from steinwatch_common.text import iso_time
from steinwatch_common.units import NS_PER_S
from steinwatch_fusion.baseline.facts import DAY_S
from steinwatch_fusion.journal.archive import CHUNK_NS, READING, Archive
from steinwatch_fusion.offline.console import Console
from steinwatch_fusion.offline.numbers import read_numbers
from steinwatch_fusion.offline.ticks import as_arrays
from steinwatch_fusion.settings.names import listed, match_names


@dataclass
class Imported:
    names: dict[str, str]  # the stream of each column
    readings: int = 0
    new: int = 0  # at times that the archive did not have
    first_s: float = np.inf
    last_s: float = -np.inf


def stream_names(columns: Sequence[str], known: Sequence[str], node: str | None) -> dict[str, str]:
    """Each column's stream: the one that fusion has under about that name, or else a new one."""
    if node is not None:
        known = [name for name in known if name.partition("/")[0] == check_node_name(node)]
    # A slash in a column's name may be a unit's, so it ends a node's name only where no node is given.
    wanted = [name if node is None or name.startswith(f"{node}/") else f"{node}/{name}" for name in columns]
    places = match_names(wanted, known)
    names = [name if place is None else known[place] for name, place in zip(wanted, places, strict=True)]
    if homeless := [
        name
        for name, place in zip(names, places, strict=True)
        if place is None and not (node or _has_node(name))
    ]:
        raise SteinwatchError(
            f"fusion has no one stream for {listed(homeless)}; give --node with the name of the node that "
            "reads them, or --ignore them"
        )
    if len(set(names)) < len(names):
        raise SteinwatchError(f"two columns stand for {max(names, key=names.count)!r}; --ignore one of them")
    for owner, _, sensor in (name.partition("/") for name in names):
        check_node_name(owner)
        check_sensor_name(sensor)
    return dict(zip(columns, names, strict=True))


def store(recording: Recording, names: dict[str, str], archive: Archive | None, console: Console) -> Imported:
    """Without an archive it only reads and counts."""
    done, step_s = Imported(names), (recording.step_ns or NS_PER_S) / NS_PER_S
    for chunk in _chunks(recording):
        for column, readings in chunk.items():
            done.readings += len(readings)
            if archive:
                done.new += archive.add_readings(names[recording.streams[column]], step_s, readings)
            times_s = readings["time_ns"] / NS_PER_S
            done.first_s, done.last_s = min(done.first_s, times_s.min()), max(done.last_s, times_s.max())
        if done.last_s > time.time() + DAY_S:
            raise SteinwatchError(
                f"{recording.name} has a reading of {iso_time(done.last_s)}, which lies ahead; check "
                "--time-format and this machine's clock"
            )
        console.progress("importing", recording.rows, recording.share_read)
    return done


def _has_node(name: str) -> bool:
    """`pump/flow` has. `Flow (l/s)` and `speed m/s` have a unit."""
    node, _, sensor = name.partition("/")
    return bool(node and sensor) and not any(sign in node for sign in "([ ")


def _chunks(recording: Recording) -> Iterator[dict[int, NDArray[Any]]]:
    """Each column's readings, for one of the archive's chunks at a time. The rows come in order."""
    held, number = dict[int, list[NDArray[Any]]](), None
    for batch in recording.batches(read_numbers):
        _, times, values = as_arrays(batch, len(recording.streams))
        times_ns = np.array(times, np.int64)
        for rows in np.split(np.arange(len(times_ns)), np.flatnonzero(np.diff(times_ns // CHUNK_NS)) + 1):
            if number != (number := times_ns[rows[0]] // CHUNK_NS):
                yield {column: np.concatenate(parts) for column, parts in held.items()}
                held = {}
            read = np.isfinite(values[rows])
            for column in np.flatnonzero(read.any(axis=0)).tolist():
                own = np.empty(len(at := rows[read[:, column]]), READING)
                own["time_ns"], own["value"] = times_ns[at], values[at, column]
                held.setdefault(column, []).append(own)
    yield {column: np.concatenate(parts) for column, parts in held.items()}
