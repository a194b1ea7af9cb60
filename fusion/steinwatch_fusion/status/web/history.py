"""A stream, or the scores of many, over any stretch of time, as the few hundred points of a chart.

Each point has the lowest and the highest reading of its bucket, so that thinning hides no spike. Wide
buckets come from the summaries. Narrow ones, and those with no summary, come from the journal's rows.
"""

import contextlib
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from steinwatch_common.errors import SteinwatchError
from steinwatch_common.units import NS_PER_S
from steinwatch_fusion.journal.archive import Archive, reading_archive
from steinwatch_fusion.journal.reader import JournalReader
from steinwatch_fusion.journal.summaries import (
    SUMMARIES_FILE,
    Floats,
    Pair,
    read_scores,
    read_summaries,
    reading_summaries,
)

MOST_POINTS = 1000
_MOST_ROWS = 30_000  # of the journal for one chart
_SUMMARY_FROM_TICKS = 16
_LEAST_STEP_S = 2.0**-10


class Points(NamedTuple):
    """Equal stretches of time, each one or two buckets of a level of the summaries."""

    power: int  # of two, which is their width in seconds
    numbers: range

    @classmethod
    def over(cls, span_s: tuple[float, float], most: int = MOST_POINTS) -> Self:
        power = math.ceil(math.log2(max((span_s[1] - span_s[0]) / (most - 1), _LEAST_STEP_S)))
        first, last = (math.floor(end / 2.0**power) for end in span_s)
        return cls(power, range(first, last + 1))

    @property
    def step_s(self) -> float:
        return 2.0**self.power

    def buckets(self) -> tuple[int, range]:
        level, doubled = divmod(self.power, 2)
        return level, range(self.numbers.start << doubled, self.numbers.stop << doubled)

    def by_point(self, buckets: NDArray[Any]) -> NDArray[Any]:
        return buckets.reshape(len(self.numbers), 1 + self.power % 2, *buckets.shape[1:])

    def start_ns(self, place: int) -> int:
        return round((self.numbers.start + place) * self.step_s * NS_PER_S)

    def told(self) -> dict[str, float]:
        return {"first_s": (self.numbers.start + 0.5) * self.step_s, "step_s": self.step_s}


def read_history(
    state: Path,
    stream: str,
    span_s: tuple[float, float],
    tick_s: float,
    *,
    as_watched: bool = False,
    by_tick: bool = False,
) -> dict[str, Any] | None:
    """None if there is no such stream. `as_watched` asks for a counter's rate or an angle about its mean.

    `by_tick` is content with the ticks' values where they are summarized, which is quicker than the rows.
    `sampled` says that some points stand for only the first readings of their buckets.
    """
    points = Points.over(span_s)
    with JournalReader(state) as reader:
        places = {name: (node, column) for column, (node, name) in enumerate(reader.streams())}
        if stream not in places:
            return None
        node, column = places[stream]
        fields, own = _summaries(state, reader.journal_id, column, points)
        imported = _imported(state, stream, points)
        fields[:, Pair.WATCHED :] = np.fmin(fields, imported)[:, Pair.WATCHED :]
        watched, band = (fields[:, pair : pair + 2] for pair in (Pair.WATCHED, Pair.BAND))
        if as_watched and not np.isnan(watched).all():
            return _chart(points, watched, band) | {"watched": True, "sampled": False}
        read = np.where(own[:, None], fields[:, Pair.READ : Pair.READ + 2], np.nan)
        summarized = ~np.isnan(read[:, 0])
        is_narrow = not by_tick and points.step_s < _SUMMARY_FROM_TICKS * tick_s
        unread = np.flatnonzero(~summarized | is_narrow).tolist()
        most_rows, sampled = _MOST_ROWS // max(len(unread), 1), False
        for place in unread:
            start_ns, end_ns = points.start_ns(place), points.start_ns(place + 1)
            values, whole = reader.values_of(node, column, start_ns, end_ns, most_rows)
            if whole or not summarized[place]:
                read[place] = (min(values), -max(values)) if values else np.nan
                # Among summaries, a gap in which the node's other sensors went on is just a gap.
                sampled |= not whole and bool(values or not summarized.any())
    read = np.fmin(read, imported[:, : Pair.WATCHED])
    return _chart(points, read, band) | {"watched": False, "sampled": sampled}


def highest_scores(state: Path, streams: Sequence[str], points: Points) -> Floats:
    """Points x streams, NaN where a stream was not watched."""
    scores, places = (
        np.full((len(points.numbers), len(streams)), np.nan),
        {s: k for k, s in enumerate(streams)},
    )
    with JournalReader(state) as reader:
        columns = {name: column for column, (_, name) in enumerate(reader.streams()) if name in places}
    # If either file cannot be read, the daemon has said why.
    with contextlib.suppress(SteinwatchError), reading_summaries(state / SUMMARIES_FILE) as db:
        found = read_scores(db, reader.journal_id, list(columns.values()), *points.buckets())
        scores[:, [places[name] for name in columns]] = np.fmax.reduce(points.by_point(found), axis=1)
    with contextlib.suppress(SteinwatchError), reading_archive(state) as archive:
        for name, rows, at, starts in _runs(archive, streams, points, "scores"):
            own = scores[:, places[name]]
            own[at] = np.fmax(own[at], np.fmax.reduceat(rows["value"], starts))
    return scores


def listed(values: Floats) -> list[float | None]:
    return [None if math.isnan(x) else x for x in values.tolist()]


def _imported(state: Path, stream: str, points: Points) -> Floats:
    """The archive's readings and band, as a summary for each point."""
    fields = np.full((len(points.numbers), 2 * len(Pair)), np.nan)
    sources = {
        "readings": {Pair.READ: ("value", "value")},
        "band": {Pair.WATCHED: ("watched", "watched"), Pair.BAND: ("low", "high")},
    }
    with contextlib.suppress(SteinwatchError), reading_archive(state) as archive:  # the daemon has said why
        for of, pairs in sources.items():
            for _, rows, at, starts in _runs(archive, [stream], points, of):
                for pair, (low, high) in pairs.items():
                    for field, values in ((pair, rows[low]), (pair + 1, -rows[high])):
                        fields[at, field] = np.fmin(fields[at, field], np.fmin.reduceat(values, starts))
    return fields


def _runs(
    archive: Archive, streams: Sequence[str], points: Points, of: str
) -> Iterator[tuple[str, NDArray[Any], NDArray[np.intp], NDArray[np.intp]]]:
    """For each chunk of each stream: its rows, the points that they fall in, and each point's first row."""
    edges_ns = np.array([points.start_ns(place) for place in range(len(points.numbers) + 1)])
    for _, chunk in archive.chunks(set(streams), int(edges_ns[0]), int(edges_ns[-1]), of):
        for name, rows in chunk.items():
            starts = np.searchsorted(rows["time_ns"], edges_ns)
            if len(at := np.flatnonzero(np.diff(starts))):
                yield name, rows, at, starts[at]


def _summaries(state: Path, journal_id: str, column: int, points: Points) -> tuple[Floats, NDArray[np.bool_]]:
    try:
        with reading_summaries(state / SUMMARIES_FILE) as db:
            fields, own = read_summaries(db, journal_id, column, *points.buckets())
    except SteinwatchError:  # the daemon has said why, and the rows are enough for a chart
        return np.full((len(points.numbers), 2 * len(Pair)), np.nan), np.zeros(len(points.numbers), bool)
    # A point that is half borrowed from a wider bucket would show readings from outside its time.
    borrowed = points.by_point(~own & ~np.isnan(fields[:, Pair.READ])).any(axis=1)
    return np.fmin.reduce(points.by_point(fields), axis=1), np.asarray(~borrowed)


def _chart(points: Points, values: Floats, band: Floats) -> dict[str, Any]:
    # A wide bucket's band reaches back to before the stream was first read.
    band = np.where(np.logical_or.accumulate(~np.isnan(values[:, :1])), band, np.nan)
    columns = {"least": values[:, 0], "most": -values[:, 1], "low": band[:, 0], "high": -band[:, 1]}
    return points.told() | {name: listed(each) for name, each in columns.items()}
