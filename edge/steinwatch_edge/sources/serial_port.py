"""Lines from a serial port, through pyserial."""

import re
import termios
import time
from collections import deque
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from steinwatch_common.extras import require_extra
from steinwatch_edge.sources.base import Fault, Sink, Streamed, check_duration
from steinwatch_edge.sources.lines import LineSplitter
from steinwatch_edge.sources.message import Unrelated
from steinwatch_edge.sources.payload import NoMatch, TextSource
from steinwatch_edge.sources.silence import SilenceTimer
from steinwatch_edge.sources.uart import DAMAGED, check_port, open_port
from steinwatch_edge.sources.values import decode

if TYPE_CHECKING:
    from serial import Serial

_LOOK_UP_S = 0.5
_GATHER_S = 0.005  # a slow port would otherwise wake the node for every byte
_REOPEN_S = 0.5
_TELEGRAM_LINES = 200  # the longest; a three-phase meter's has about 40
_BETWEEN_TELEGRAMS_S = 0.25
_ETX = 3  # ends the telegram of a meter's optical port, before one byte of checksum
# Telegrams with nothing wanted in them, before that is a fault: at first, and once something has been read.
_PATIENCE = (2, 20)


@dataclass(frozen=True, kw_only=True)
class SerialPort(TextSource, Streamed):
    kind = "serial"
    overhears = True

    port: Path
    baud: int = 9600
    framing: str = "8N1"
    interval_s: float | None = None
    timeout_s: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_duration("interval", self.interval_s)
        check_duration("timeout", self.timeout_s)
        check_port(self.baud, self.framing)
        require_extra("serial", "a serial source", "serial")

    def run(self, sink: Sink) -> None:
        while not sink.stopping.is_set():
            try:
                with open_port(self.port, self.baud, self.framing, _LOOK_UP_S) as port:
                    self._listen(port, sink)
            except Fault as fault:
                sink.fail(fault)
            except (OSError, termios.error):  # pyserial's own errors are OSErrors
                sink.fail(Fault(f"{self.port} was disconnected"))
            sink.stopping.wait(_REOPEN_S)

    def _listen(self, port: "Serial", sink: Sink) -> None:
        silence = SilenceTimer(self.interval_s, sink, "check the cable and baud")
        splitter, reader = LineSplitter(), _Reader(self, sink)
        aligned = False  # the port may have opened in the middle of a line: "1.5" of "21.5"
        last_byte_s = time.monotonic()
        while not sink.stopping.is_set():
            data = port.read(1)
            if splitter.mid_line and time.monotonic() - last_byte_s > self.timeout_s:
                aligned = reader.take_unended(splitter.take())
                silence.heard()
            if not data:
                silence.look()
                continue
            if not splitter.mid_line and time.monotonic() - last_byte_s > _BETWEEN_TELEGRAMS_S:
                reader.pauses += 1
            for line in splitter.feed(data + port.read(port.in_waiting)):
                reader.take(line, aligned)
                aligned = True
                silence.heard()
            last_byte_s = time.monotonic()
            if splitter.mid_line:
                time.sleep(_GATHER_S)


class _Reader:
    """Passes over the lines of a telegram that were not asked for, as long as others in it were."""

    def __init__(self, source: SerialPort, sink: Sink) -> None:
        self.pauses = 0  # since the last reading
        self._source, self._sink = source, sink
        self._passed: deque[str] = deque(maxlen=_TELEGRAM_LINES)  # likewise
        self._has_read = False
        self._spans_lines = bool(re.search(r"\\n|\(\?[a-z]*s", source.pattern or ""))

    def take(self, line: bytes | Fault, aligned: bool) -> None:
        try:
            if isinstance(line, Fault):
                raise line
            if DAMAGED in line and self._source.framing[1] != "N":
                raise Fault("a byte failed its parity check; check the cable, baud and framing")
            # No tail of a JSON object is a whole object, so JSON needs no alignment.
            if line.strip() and (aligned or line.lstrip().startswith(b"{")):
                self._read(line)
        except Fault as fault:
            self._passed.clear()
            if aligned:
                self._sink.fail(fault)

    def take_unended(self, part: bytes | Fault) -> bool:
        """Many telegrams end in a checksum with no line end. Return whether a new line is sure to follow."""
        if isinstance(part, bytes) and (pattern := self._source.pattern):
            if _ETX in part[-2:]:
                return True
            if self._has_read and not re.search(pattern, part.decode(errors="replace")):
                return False
        self._sink.fail(Fault("a line stopped half way; check the cable, or raise timeout"))
        return False

    def _read(self, line: bytes) -> None:
        source = self._source
        # A line that the pattern does not want may hold anything, such as a checksum byte.
        text = line.decode(errors="replace").strip() if source.pattern else decode(line)
        try:
            message = source.message("\n".join([*self._passed, text]) if self._spans_lines else text)
        except (NoMatch, Unrelated) as fault:
            self._passed.append(text[:1000])
            in_vain = len(self._passed) == _TELEGRAM_LINES or self.pauses > _PATIENCE[self._has_read]
            if in_vain and (isinstance(fault, NoMatch) or not source.device_fields):
                self._sink.fail(fault)
        else:
            decode(line)  # raises if a byte of a wanted line is damaged
            self._passed.clear()
            self.pauses, self._has_read = 0, True
            message.send(self._sink)
