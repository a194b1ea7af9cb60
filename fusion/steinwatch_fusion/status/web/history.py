"""One stream over any stretch of time, as the few hundred points that a chart can show.

Each point has the lowest and the highest reading of its bucket, so that thinning hides no spike. Wide
buckets come from the summaries. Narrow ones, and those with no summary, come from the journal's rows.
"""

import contextlib
import math
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from steinwatch_common.errors import SteinwatchError
from steinwatch_common.units import NS_PER_S
from steinwatch_fusion.journal.archive import reading_archive
from steinwatch_fusion.journal.reader import JournalReader
from steinwatch_fusion.journal.summaries import (
    SUMMARIES_FILE,
    Floats,
    Pair,
    read_summaries,
    reading_summaries,
)

MOST_POINTS = 1000
_MOST_ROWS = 30_000  # of the journal for one chart
_SUMMARY_FROM_TICKS = 16
_LEAST_STEP_S = 2.0**-10


def read_history(
    state: Path, stream: str, span_s: tuple[float, float], tick_s: float, *, as_watched: bool = False
) -> dict[str, Any] | None:
    """None if there is no such stream. `as_watched` asks for a counter's rate or an angle about its mean.

    `sampled` says that some points stand for only the first readings of their buckets.
    """
    power = math.ceil(math.log2(max((span_s[1] - span_s[0]) / (MOST_POINTS - 1), _LEAST_STEP_S)))
    step_s, (level, doubled) = 2.0**power, divmod(power, 2)
    points = range(math.floor(span_s[0] / step_s), math.floor(span_s[1] / step_s) + 1)
    with JournalReader(state) as reader:
        places = {name: (node, column) for column, (node, name) in enumerate(reader.streams())}
        if stream not in places:
            return None
        node, column = places[stream]
        fields, own = _summaries(state, reader.journal_id, column, level, points, 1 + doubled)
        imported = _imported(state, stream, points, step_s)
        fields[:, Pair.WATCHED :] = np.fmin(fields, imported)[:, Pair.WATCHED :]
        watched, band = (fields[:, pair : pair + 2] for pair in (Pair.WATCHED, Pair.BAND))
        if as_watched and not np.isnan(watched).all():
            return _chart(points, step_s, watched, band) | {"watched": True, "sampled": False}
        read = np.where(own[:, None], fields[:, Pair.READ : Pair.READ + 2], np.nan)
        summarized = ~np.isnan(read[:, 0])
        unread = np.flatnonzero(~summarized | (step_s < _SUMMARY_FROM_TICKS * tick_s)).tolist()
        most_rows, sampled = _MOST_ROWS // max(len(unread), 1), False
        for place in unread:
            start_ns, end_ns = (round((points[place] + n) * step_s * NS_PER_S) for n in (0, 1))
            values, whole = reader.values_of(node, column, start_ns, end_ns, most_rows)
            if whole or not summarized[place]:
                read[place] = (min(values), -max(values)) if values else np.nan
                # Among summaries, a gap in which the node's other sensors went on is just a gap.
                sampled |= not whole and bool(values or not summarized.any())
    read = np.fmin(read, imported[:, : Pair.WATCHED])
    return _chart(points, step_s, read, band) | {"watched": False, "sampled": sampled}


def _imported(state: Path, stream: str, points: range, step_s: float) -> Floats:
    """The archive's readings and band, as a summary for each point."""
    fields, step_ns = np.full((len(points), 2 * len(Pair)), np.nan), step_s * NS_PER_S
    sources = {
        "readings": {Pair.READ: ("value", "value")},
        "band": {Pair.WATCHED: ("watched", "watched"), Pair.BAND: ("low", "high")},
    }
    with contextlib.suppress(SteinwatchError), reading_archive(state) as archive:  # the daemon has said why
        for of, pairs in sources.items():
            chunks = archive.chunks(
                [stream], math.ceil(points.start * step_ns), math.floor(points.stop * step_ns), of
            )
            for own in (each for _, chunk in chunks for each in chunk.values()):
                at = (own["time_ns"] // step_ns - points.start).astype(int).clip(0, len(points) - 1)
                for pair, (low, high) in pairs.items():
                    np.fmin.at(fields[:, pair], at, own[low])
                    np.fmin.at(fields[:, pair + 1], at, -own[high])
    return fields


def _summaries(
    state: Path, journal_id: str, column: int, level: int, points: range, buckets_a_point: int
) -> tuple[Floats, NDArray[np.bool_]]:
    buckets = range(points.start * buckets_a_point, points.stop * buckets_a_point)
    try:
        with reading_summaries(state / SUMMARIES_FILE) as db:
            fields, own = read_summaries(db, journal_id, column, level, buckets)
    except SteinwatchError:  # the daemon has said why, and the rows are enough for a chart
        return np.full((len(points), 2 * len(Pair)), np.nan), np.zeros(len(points), bool)
    # A point that is half borrowed from a wider bucket would show readings from outside its time.
    borrowed = (~own & ~np.isnan(fields[:, Pair.READ])).reshape(len(points), -1).any(axis=1)
    return np.fmin.reduce(fields.reshape(len(points), buckets_a_point, -1), axis=1), np.asarray(~borrowed)


def _chart(points: range, step_s: float, values: Floats, band: Floats) -> dict[str, Any]:
    # A wide bucket's band reaches back to before the stream was first read.
    band = np.where(np.logical_or.accumulate(~np.isnan(values[:, :1])), band, np.nan)
    columns = {"least": values[:, 0], "most": -values[:, 1], "low": band[:, 0], "high": -band[:, 1]}
    series = {name: [None if math.isnan(x) else x for x in each.tolist()] for name, each in columns.items()}
    return {"first_s": (points.start + 0.5) * step_s, "step_s": step_s, **series}
