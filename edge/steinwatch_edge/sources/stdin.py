"""One JSON object a line on standard input."""

import codecs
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
from steinwatch_edge.outlet import Outlet
from steinwatch_edge.sources.base import BARE, Fault, Streamed
from steinwatch_edge.sources.lines import LineSplitter
from steinwatch_edge.sources.values import decode, excerpt, parse_json, to_number

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_LOOK_UP_S = 0.2
_FUTURE_S = 86400  # the agent has the exact rule; this only tells milliseconds from seconds


@dataclass(frozen=True, kw_only=True)
class Stdin(Streamed):
    kind = "stdin"

    def prepare(self) -> None:
        if sys.stdin is None:
            raise SteinwatchError("standard input is closed; pipe readings in, or choose another source")

    def run(self, outlet: Outlet) -> None:
        timed: bool | None = None
        for number, line in enumerate(_lines(outlet.stopping), start=1):
            place = f"stdin, line {number}"
            try:
                if isinstance(line, Fault):
                    raise line
                if text := decode(line):
                    timed = _send(text, place, timed, outlet)
            except Fault as fault:
                outlet.fail(fault, place=place)
            except SteinwatchError as error:
                outlet.fail(Fault("the line cannot be sent", str(error)), place=place)


def _send(text: str, place: str, timed: bool | None, outlet: Outlet) -> bool | None:
    """Send one line. Returns whether the input carries times, which its first readings settle."""
    fields = parse_json(text)
    time_ns = _time_ns(fields.pop("time")) if "time" in fields else None
    if not fields:
        return timed
    if BARE in fields:
        raise Fault("a name is empty")
    if timed is not None and timed != (time_ns is not None):
        raise Fault('either every line has a "time" or none has')
    readings = {name: to_number(value) for name, value in fields.items()}
    outlet.send(readings, time_ns, place=place)
    return time_ns is not None


def _time_ns(value: object) -> int:
    seconds = to_number(value)
    if isinstance(seconds, float):
        if not 0 <= seconds < time.time() + _FUTURE_S:
            raise Fault("the time is not in past Unix seconds", excerpt(value))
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
