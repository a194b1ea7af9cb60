"""Lines from a serial port, through pyserial."""

import errno
import os
import re
import termios
import time
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from steinwatch_common.errors import SteinwatchError
from steinwatch_common.extras import require_extra
from steinwatch_edge.sources.base import Fault, Sink, Streamed, check_duration
from steinwatch_edge.sources.lines import LineSplitter
from steinwatch_edge.sources.payload import TextSource
from steinwatch_edge.sources.silence import SilenceTimer
from steinwatch_edge.sources.values import decode

if TYPE_CHECKING:
    from serial import Serial

_LOOK_UP_S = 0.5
_GATHER_S = 0.005  # a slow port would otherwise wake the node for every byte
_REOPEN_S = 0.5
_ADVICE = {
    errno.ENOENT: "plug it in, or correct port (see /dev/serial/by-id)",
    errno.EACCES: "add the agent's user to the group dialout",
    errno.EAGAIN: "another program, perhaps the running agent, has it open",
}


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
        if not 50 <= self.baud <= 20_000_000:
            raise SteinwatchError(f"baud cannot be {self.baud}; give the device's rate, such as 9600")
        if not re.fullmatch(r"[5-8][NEO][12]", self.framing):
            raise SteinwatchError(f"framing cannot be {self.framing!r}; write one such as 8N1 or 7E1")
        require_extra("serial", "a serial source", "serial")

    def run(self, sink: Sink) -> None:
        while not sink.stopping.is_set():
            try:
                with self._open() as port:
                    self._listen(port, sink)
            except Fault as fault:
                sink.fail(fault)
            except (OSError, termios.error):  # pyserial's own errors are OSErrors
                sink.fail(Fault(f"{self.port} was disconnected"))
            sink.stopping.wait(_REOPEN_S)

    def _open(self) -> "Serial":
        from serial import Serial

        bits, parity, stop = tuple(self.framing)
        try:
            # Exclusive, because two readers would each get pieces of the lines.
            return Serial(
                str(self.port), self.baud, int(bits), parity, int(stop), timeout=_LOOK_UP_S, exclusive=True
            )
        except (OSError, ValueError, termios.error) as error:
            number = getattr(error, "errno", None) or 0
            advice = _ADVICE.get(number, "check port, baud and framing")
            cause = os.strerror(number) if number else error
            raise Fault(f"cannot open {self.port}: {cause}; {advice}") from None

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
            text = decode(line)
            # No tail of a JSON object is a whole object, so JSON needs no alignment.
            if text and (aligned or text.startswith("{")):
                sink.send(self.parse(text, whole=False))
        except Fault as fault:
            if aligned:
                sink.fail(fault)
