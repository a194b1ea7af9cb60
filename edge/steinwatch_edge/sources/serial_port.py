"""Lines from a serial port, through pyserial."""

import termios
import time
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from steinwatch_common.extras import require_extra
from steinwatch_edge.sources.base import Fault, Sink, Streamed, check_duration
from steinwatch_edge.sources.lines import LineSplitter
from steinwatch_edge.sources.payload import TextSource, Unrelated
from steinwatch_edge.sources.silence import SilenceTimer
from steinwatch_edge.sources.uart import DAMAGED, check_port, open_port
from steinwatch_edge.sources.values import decode

if TYPE_CHECKING:
    from serial import Serial

_LOOK_UP_S = 0.5
_GATHER_S = 0.005  # a slow port would otherwise wake the node for every byte
_REOPEN_S = 0.5


@dataclass(frozen=True, kw_only=True)
class SerialPort(TextSource, Streamed):
    kind = "serial"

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
        splitter = LineSplitter()
        aligned = False  # the port may have opened in the middle of a line: "1.5" of "21.5"
        last_byte_s = time.monotonic()
        while not sink.stopping.is_set():
            data = port.read(1)
            if splitter.mid_line and time.monotonic() - last_byte_s > self.timeout_s:
                # What comes next is this line's tail or a new line, and nothing tells which.
                splitter.take()
                aligned = False
                sink.fail(Fault("a line stopped half way; check the cable, or raise timeout"))
                silence.heard()
            if not data:
                silence.look()
                continue
            for line in splitter.feed(data + port.read(port.in_waiting)):
                self._take(line, aligned, sink)
                aligned = True
                silence.heard()
            last_byte_s = time.monotonic()
            if splitter.mid_line:
                time.sleep(_GATHER_S)

    def _take(self, line: bytes | Fault, aligned: bool, sink: Sink) -> None:
        try:
            if isinstance(line, Fault):
                raise line
            if DAMAGED in line and self.framing[1] != "N":
                raise Fault("a byte failed its parity check; check the cable, baud and framing")
            text = decode(line)
            # No tail of a JSON object is a whole object, so JSON needs no alignment.
            if text and (aligned or text.startswith("{")):
                sink.send(self.parse(text, whole=False))
        except Fault as fault:
            if aligned and not (self.device_fields and isinstance(fault, Unrelated)):
                sink.fail(fault)
