"""Bytes into lines, in bounded memory."""

import re

from steinwatch_edge.sources.base import Fault

MAX_LINE_BYTES = 1 << 20  # holds 10,000 named values

_LINE_END = re.compile(rb"\r\n|\n|\r")


class LineSplitter:
    """Takes LF, CRLF and CR as line ends. A line that is too long comes out as a Fault."""

    def __init__(self) -> None:
        self._pending = b""
        self._overflowed = False
        self._after_cr = False

    @property
    def mid_line(self) -> bool:
        return bool(self._pending) or self._overflowed

    def feed(self, data: bytes) -> list[bytes | Fault]:
        if not data:
            return []
        rest = data.removeprefix(b"\n") if self._after_cr else data
        self._after_cr = data.endswith(b"\r")
        *ends, tail = _LINE_END.split(rest)
        lines = []
        for end in ends:
            self._add(end)
            lines.append(self.take())
        self._add(tail)
        return lines

    def take(self) -> bytes | Fault:
        """What has come since the last line end."""
        line = Fault("a line is longer than 1 MiB") if self._overflowed else self._pending
        self._pending, self._overflowed = b"", False
        return line

    def _add(self, piece: bytes) -> None:
        self._overflowed |= len(self._pending) + len(piece) > MAX_LINE_BYTES
        self._pending = b"" if self._overflowed else self._pending + piece
