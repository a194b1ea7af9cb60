"""One JSON object a line on standard input."""

import codecs
import math
import os
import select
import sys
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from steinwatch_common.errors import SteinwatchError
from steinwatch_common.units import NS_PER_S
from steinwatch_edge.sources.base import BARE, Fault, Sink, Streamed
from steinwatch_edge.sources.lines import LineSplitter
from steinwatch_edge.sources.values import decode, excerpt, parse_json, to_number

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_LOOK_UP_S = 0.2
_CLOCK_SLACK_NS = 60 * NS_PER_S  # the times may come from another machine's clock


@dataclass(frozen=True, kw_only=True)
class Stdin(Streamed):
    kind = "stdin"

    def prepare(self) -> None:
        if sys.stdin is None:
            raise SteinwatchError("standard input is closed; pipe readings in, or choose another source")

    def run(self, sink: Sink) -> None:
        timeline = _Timeline()
        for number, line in enumerate(_lines(sink.stopping), start=1):
            place = f"stdin, line {number}"
            try:
                if isinstance(line, Fault):
                    raise line
                if text := decode(line):
                    _send(text, place, timeline, sink)
            except Fault as fault:
                sink.fail(fault, place=place)
            except SteinwatchError as error:
                sink.fail(Fault("the line cannot be sent", str(error)), place=place)


class _Timeline:
    """The first line settles whether the input carries times. They then never go back."""

    def __init__(self) -> None:
        self._begun = False
        self._last_ns: int | None = None

    def advance(self, time_ns: int | None) -> None:
        if self._begun and (time_ns is None) != (self._last_ns is None):
            raise Fault('either every line has a "time" or none has')
        if time_ns is not None and self._last_ns is not None and time_ns < self._last_ns:
            raise Fault("the time goes back; sort the lines by time")
        self._begun, self._last_ns = True, time_ns


def _send(text: str, place: str, timeline: _Timeline, sink: Sink) -> None:
    fields = parse_json(text)
    time_ns = _time_ns(fields.pop("time")) if "time" in fields else None
    if not fields:
        return
    if BARE in fields:
        raise Fault("a name is empty")
    if time_ns is not None and time_ns > time.time_ns() + _CLOCK_SLACK_NS:
        raise Fault("the time is in the future by this node's clock; give Unix seconds, not milliseconds")
    timeline.advance(time_ns)
    readings = {name: to_number(value) for name, value in fields.items()}
    sink.send(readings, time_ns, place=place)


def _time_ns(value: object) -> int:
    seconds = to_number(value)
    if isinstance(seconds, float):
        if not math.isfinite(seconds):
            raise Fault("the time is not a finite number", excerpt(value))
        whole, fraction = divmod(seconds, 1)
        return int(whole) * NS_PER_S + round(fraction * 1e6) * 1000
    try:
        moment = datetime.fromisoformat(str(value).strip())
    except ValueError:
        raise Fault("the time is neither Unix seconds nor ISO 8601", excerpt(value)) from None
    if moment.tzinfo is None:
        raise Fault("the time has no zone; end it with Z or an offset such as +02:00", excerpt(value))
    return (moment - _EPOCH) // timedelta(microseconds=1) * 1000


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
