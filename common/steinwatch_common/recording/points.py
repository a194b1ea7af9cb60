"""A file of InfluxDB line protocol, as a long table of time, stream and value."""

from collections.abc import Iterator, Sequence

from steinwatch_common.line_protocol import (
    NS_PER_UNIT,
    BadLine,
    Point,
    SeriesNames,
    is_plainly_a_point,
    read_points,
    unit_by_size,
)
from steinwatch_common.recording.batches import Record, Records
from steinwatch_common.recording.faults import Faults
from steinwatch_common.recording.header import Header
from steinwatch_common.recording.source import Source
from steinwatch_common.text import printable

_NO_POINT = ("#", "CREATE DATABASE ")  # which begins the output of influx_inspect export
_FIRST_DATE = 10**8  # a smaller stamp counts from some start of its own, in a unit that its size cannot show


class PointTable:
    """Has the face of `Table`. Each field of a line is a row."""

    separator = ","

    def __init__(self, source: Source, timed: bool) -> None:
        self.source, self._timed = source, timed
        self.names = ["time", "stream", "value"] if timed else ["stream", "value"]
        self.header = Header([], 1, 1, self.separator, [], 0)

    @classmethod
    def find(cls, source: Source, head: Sequence[str]) -> "PointTable | None":
        lines = [line for line in head if line.strip() and not line.lstrip().startswith(_NO_POINT)]
        points = [point for line in lines for _, point in read_points(line) if isinstance(point, Point)]
        if 2 * len(points) < len(lines) or 4 * sum(map(is_plainly_a_point, lines)) <= len(lines):
            return None
        return cls(source, any(point.stamp is not None for point in points))

    def describe(self) -> list[str]:
        return ["InfluxDB line protocol"]

    def batches(self, faults: Faults, follow: bool = False) -> Iterator[Records]:
        number = 0
        series = SeriesNames(lambda warning: faults.add("series of one name", number, warning))
        for lines in self.source.lines(follow):
            records: list[Record] = []
            for line in lines:
                number += 1
                for _, point in () if line.startswith(_NO_POINT) else read_points(line):
                    if isinstance(point, BadLine):
                        faults.add("bad lines", number, f"{point.text[:40]!r} is left out, as {point.cause}")
                    else:
                        records += [(number, cells) for cells in self._rows(point, series)]
            if records:
                yield records

    def _rows(self, point: Point, series: SeriesNames) -> Iterator[list[str]]:
        name, stamp = series.name(point.measurement, point.tags), point.stamp
        if stamp is not None and stamp >= _FIRST_DATE:  # writers of different precisions may share a file
            stamp *= NS_PER_UNIT[unit_by_size(stamp)]
        time = ["" if stamp is None else str(stamp)] if self._timed else []
        for field, value in point.fields.items():
            if not isinstance(value, str):
                # With an exponent, 1.234 cannot be taken for a thousand and more.
                yield [*time, printable(f"{name}/{field}"), f"{value:.16e}"]
