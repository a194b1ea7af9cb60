"""The rows of one message, which is held whole so that they can be put in order."""

import functools
from collections.abc import Iterable
from typing import NamedTuple

from steinwatch_common.limits import READINGS_PER_ROW
from steinwatch_edge.sources.base import Fault, Readings, Sink
from steinwatch_edge.sources.values import TooLarge

# With these, the worst message takes some tens of MB.
_MOST_PARTS, _MOST_READINGS = 20_000, 100_000


class Unrelated(Fault):
    """The text is sound, but holds nothing that was asked for."""


class Row(NamedTuple):
    readings: Readings
    time_ns: int | None = None  # if the readings came with a time of their own


class Message(NamedTuple):
    rows: list[Row]  # in the order of time
    fault: Fault | None = None  # of the first part that had to be left out

    @property
    def latest(self) -> Readings:
        return {name: value for row in self.rows for name, value in row.readings.items()}

    def under(self, prefix: str) -> "Message":
        """With a topic or a path in front of each name."""
        if not prefix:
            return self
        name = functools.cache(lambda key: f"{prefix}.{key}" if key else prefix)
        rows = [Row({name(k): value for k, value in row.readings.items()}, row.time_ns) for row in self.rows]
        return Message(rows, self.fault)

    def send(self, sink: Sink) -> Fault | None:
        """Return why some of it was left out, if any was."""
        refusals = [sink.send(*row) for row in self.rows]
        if self.fault:
            sink.fail(self.fault)
        return self.fault or next(filter(None, refusals), None)


def gather(parts: Iterable[Row | Fault]) -> Message:
    """Parts of one time share a row, and a bad part costs only itself. Raises if no part is good."""
    rows: list[Row] = []
    by_time: dict[int | None, dict[str, float | Fault | None]] = {}
    names: dict[str, str] = {}  # so that the rows share one copy of each
    fault, unrelated, total = None, Unrelated("the text holds no reading"), 0
    for count, part in enumerate(parts, start=1):
        if isinstance(part, Unrelated):
            unrelated = part
        elif isinstance(part, Fault):
            fault = fault or part
        else:
            readings, time_ns = part
            if time_ns not in by_time or not by_time[time_ns].keys().isdisjoint(readings):
                by_time[time_ns] = {}
                rows.append(Row(by_time[time_ns], time_ns))
            by_time[time_ns].update((names.setdefault(name, name), value) for name, value in readings.items())
            total += len(readings)
        if count > _MOST_PARTS or total > _MOST_READINGS or len(names) > READINGS_PER_ROW:
            raise TooLarge(
                f"the text has over {_MOST_PARTS:,} lines, {_MOST_READINGS:,} readings or "
                f"{READINGS_PER_ROW:,} names; send fewer at a time"
            )
    if not rows:
        raise fault or unrelated
    return Message(sorted(rows, key=lambda row: (row.time_ns is None, row.time_ns or 0)), fault)
