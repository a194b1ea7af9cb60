"""One JSON object, or one point of line protocol, a line on standard input."""

import codecs
import logging
import os
import select
import sys
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

from steinwatch_common.errors import SteinwatchError
from steinwatch_common.line_protocol import SeriesNames, is_plainly_a_point
from steinwatch_common.units import NS_PER_S
from steinwatch_edge.sources.base import BARE, Fault, Sink, Streamed
from steinwatch_edge.sources.labels import may_number_sender
from steinwatch_edge.sources.lines import LineSplitter
from steinwatch_edge.sources.message import Row
from steinwatch_edge.sources.notices import Notices
from steinwatch_edge.sources.records import TIME_KEYS, JsonReader, JsonSource, Record, point_records
from steinwatch_edge.sources.times import is_ahead, parse_time_ns
from steinwatch_edge.sources.turns import Turns
from steinwatch_edge.sources.values import decode, excerpt, state_or_number, to_number

log = logging.getLogger(__name__)

_LOOK_UP_S = 0.2
_LIVE_NS = 300 * NS_PER_S  # line protocol that begins less long ago is a collector's output, not a recording


@dataclass(frozen=True, kw_only=True)
class Stdin(JsonSource, Streamed):
    kind = "stdin"

    def prepare(self) -> None:
        if sys.stdin is None:
            raise SteinwatchError("standard input is closed; pipe readings in, or choose another source")

    @cached_property
    def _feed(self) -> "_Feed":
        return _Feed(self.json_reader())

    @property
    def keeps_order(self) -> bool:
        return not self._feed.live

    def run(self, sink: Sink) -> None:
        for number, line in enumerate(_lines(sink.stopping), start=1):
            place = f"stdin, line {number}"
            try:
                if isinstance(line, Fault):
                    raise line
                if text := decode(line):
                    self._feed.send(text, place, sink)
            except Fault as fault:
                sink.fail(fault, place=place)
            except SteinwatchError as error:
                sink.fail(Fault("the line cannot be sent", str(error)), place=place)


class _Feed:
    """The first line settles whether the input carries times. Those of a recording then never go back."""

    def __init__(self, json: JsonReader) -> None:
        self._json = json
        self.live = self._begun = self._began_as_json = False
        self._last_ns: int | None = None
        self._warn = Notices(log, "stdin")
        self._series, self._turns = SeriesNames(self._warn), Turns(doubt_newcomers=False)

    def send(self, text: str, place: str, sink: Sink) -> None:
        is_json = text[0] in "{["
        if self._began_as_json and not (is_json or is_plainly_a_point(text)):
            raise Fault("the text is not valid JSON", excerpt(text))
        for record in [self._json.whole(text)] if is_json else point_records(text):
            if isinstance(record, Fault):
                raise Fault(record.problem, excerpt(text))
            readings, time_ns = self._point(record) if record.measurement else _object(record)
            if readings:
                self._began_as_json |= is_json and not self._begun
                self._advance(time_ns)
                self._notice_turns(record)
                sink.send(readings, time_ns, place=place)

    def _point(self, record: Record) -> Row:
        stamp = next((record.around[key] for key in TIME_KEYS if key in record.around), None)
        time_ns = None if stamp is None else parse_time_ns(stamp)
        if not self._begun:
            self.live = time_ns is None or time_ns > time.time_ns() - _LIVE_NS
        series = self._series.name(record.measurement, record.tags)
        numbers = {key: value for key, value in record.values.items() if not isinstance(value, str)}
        return Row({f"{series}/{key}": state_or_number(value) for key, value in numbers.items()}, time_ns)

    def _notice_turns(self, record: Record) -> None:
        for key in () if record.measurement else filter(may_number_sender, record.values):
            if type(record.values[key]) is not float and self._turns.are_taken(
                (key, *record.values), repr(record.values[key])
            ):
                self._warn(f"lines come with different {key!r}; if those are devices, put them in the names")

    def _advance(self, time_ns: int | None) -> None:
        if time_ns is not None and is_ahead(time_ns):
            raise Fault("the time is in the future by this node's clock; give Unix seconds, not milliseconds")
        if self._begun and not self.live:
            if (time_ns is None) != (self._last_ns is None):
                raise Fault('either every line has a "time" or none has')
            if time_ns is not None and self._last_ns is not None and time_ns < self._last_ns:
                raise Fault("the time goes back; sort the lines by time")
        self._begun, self._last_ns = True, time_ns


def _object(record: Record) -> Row:
    fields = dict(record.values)
    if BARE in fields:
        raise Fault("a name is empty")
    time_ns = parse_time_ns(fields.pop("time"), "s") if "time" in fields else None
    return Row({name: to_number(value) for name, value in fields.items()}, time_ns)


def _lines(stopping: threading.Event) -> Iterator[bytes | Fault]:
    splitter = LineSplitter()
    for chunk in _as_utf8(_chunks(stopping)):
        for line in splitter.feed(chunk):
            if stopping.is_set():
                return
            yield line
    if splitter.mid_line and not stopping.is_set():
        yield splitter.take()  # a JSON object that was cut short does not parse


def _chunks(stopping: threading.Event) -> Iterator[bytes]:
    # Not through sys.stdin, whose lock a blocked read would hold while the program exits.
    try:
        while not stopping.is_set():
            if select.select([0], [], [], _LOOK_UP_S)[0]:
                if not (chunk := os.read(0, 65536)):
                    return
                yield chunk
    except OSError as error:
        raise SteinwatchError(f"cannot read standard input: {error.strerror}; pipe readings in") from None


def _as_utf8(chunks: Iterator[bytes]) -> Iterator[bytes]:
    """PowerShell writes UTF-16, and marks it."""
    first = next(chunks, b"")
    if first.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        decoder = codecs.getincrementaldecoder("utf-16")(errors="replace")
        yield decoder.decode(first).encode()
        yield from (decoder.decode(chunk).encode() for chunk in chunks)
    else:
        yield first
        yield from chunks
