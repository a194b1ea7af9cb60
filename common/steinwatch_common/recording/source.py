"""A file or a pipe, as batches of lines that can be read more than once."""

import codecs
import contextlib
import itertools
import os
import re
import select
import stat
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO

from steinwatch_common.errors import SteinwatchError
from steinwatch_common.recording import archives, limits
from steinwatch_common.recording.encoding import choose_encoding
from steinwatch_common.recording.formats import HEAD_BYTES, check_is_text_table, file_format
from steinwatch_common.recording.options import ReadOptions

_CHUNK_BYTES = 1 << 17
_BYTES_FOR_ENCODING = 1 << 26
_PACKED_BYTES_TRIED = 1 << 19
# A pipe is saved until it ends, so that it reads as a file does. One that pauses, or that is still
# running after this much, is live: what was saved shows its layout, and the rest is followed.
_PAUSE_S, _SAVE_FOR_S, _SAVE_BYTES = 0.5, 3.0, 1 << 26
_FEWEST_LINES = 20
_COLOUR = re.compile(r"\x1b\[[\d;]*m")  # as a terminal's log keeps it


class Source:
    _file: IO[bytes]

    def __init__(
        self, path: str | os.PathLike[str], options: ReadOptions, stack: contextlib.ExitStack
    ) -> None:
        self.name = "standard input" if str(path) == "-" else str(path)
        self.share_read: float | None = None
        self.ends_mid_line = False
        self.paused = False
        self.formats: list[str] = []  # what the text was taken out of, outermost first
        self.notes: list[str] = []
        self._opener: archives.Opener | None = None
        self._pipe: int | None = None
        self._saved_lines = 0
        try:
            self._open(path, stack)
        except OSError as error:
            raise SteinwatchError(f"cannot read {self.name}: {error.strerror}; check the path") from None
        self._unwrap(options, stack)
        self.encoding = self._choose_encoding("utf-8" if self.converted else options.encoding)

    @property
    def converted(self) -> bool:
        return not {"spreadsheet", "parquet"}.isdisjoint(self.formats)

    def _head(self) -> bytes:
        return next(self._saved_chunks(HEAD_BYTES), b"")

    def _choose_encoding(self, given: str | None) -> str:
        chunks = itertools.islice(self._saved_chunks(_CHUNK_BYTES), _BYTES_FOR_ENCODING // _CHUNK_BYTES)
        encoding = choose_encoding(head := self._head(), chunks, given)
        check_is_text_table(head, encoding, self.name)
        self.encoding_in_doubt = encoding is None
        if encoding == "cp1252" and given is None:
            self.notes.append("the text is not utf-8; read as Windows-1252 (--encoding changes it)")
        return encoding or "utf-8"

    def check_decoded(self, text: str) -> None:
        """An encoding in doubt does no harm to a title or a remark. This text has to be right."""
        if self.encoding_in_doubt and "\ufffd" in text:
            raise SteinwatchError(
                f"{self.name} is not UTF-8, and its encoding is in doubt; give --encoding, such as gbk, "
                "shift-jis, cp1250 or cp1252, or save the file as UTF-8"
            )

    def _unwrap(self, options: ReadOptions, stack: contextlib.ExitStack) -> None:
        if (kind := file_format(self._head())) is None:
            return
        self.save_all()
        if kind == "zip" and (member := archives.zip_member(self._file, options.member, self.name)):
            self._opener, note = member
            self.notes.append(note)
        elif kind in ("gzip", "bz2", "lzma"):
            self._opener = archives.decompressor(self._file, kind)
        if self._opener:
            self.formats.append(kind)
            # Unpacking is far quicker than parsing, so a bomb is best met here.
            for _ in self._saved_chunks(_CHUNK_BYTES):
                if (self.share_read or 0) * self._end > _PACKED_BYTES_TRIED:
                    break
            kind = file_format(self._head())
        if kind in ("zip", "spreadsheet", "parquet"):
            self._convert("parquet" if kind == "parquet" else "spreadsheet", options.sheet, stack)

    def _convert(self, kind: str, sheet: str | None, stack: contextlib.ExitStack) -> None:
        from steinwatch_common.recording.conversion import convert  # the agent's memory is counted

        text = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        with tempfile.TemporaryFile() as copy:
            for chunk in self._saved_chunks(_CHUNK_BYTES) if self._opener else ():
                self._write(copy, chunk)
            self.notes.append(convert(kind, copy if self._opener else self._file, text, sheet, self.name))
        self.formats.append(kind)
        self._file, self._opener, self._start, self._end = text, None, 0, text.seek(0, os.SEEK_END)

    def _open(self, path: str | os.PathLike[str], stack: contextlib.ExitStack) -> None:
        given = sys.stdin.buffer if str(path) == "-" else stack.enter_context(Path(path).open("rb"))  # noqa: SIM115
        status = os.fstat(given.fileno())
        if stat.S_ISREG(status.st_mode):
            # A logger may still be writing. Every pass stops where the file ended at first.
            self._file = given
            self._start, self._end = given.tell(), status.st_size
        else:
            self._file = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
            self._start = self._end = 0
            self._pipe = given.fileno()
            self.save_more()

    @property
    def live(self) -> bool:
        return self._pipe is not None

    def save_more(self) -> None:
        """Wait for twice as many lines as are saved, and then for a pause."""
        wanted, most_bytes = max(_FEWEST_LINES, 2 * self._saved_lines), self._end + _SAVE_BYTES
        while self.live and self._saved_lines < wanted and self._end < most_bytes:
            self._save_chunk()
        deadline_s = time.monotonic() + _SAVE_FOR_S
        while self._pipe is not None and self._end < most_bytes and time.monotonic() < deadline_s:
            self.paused = not select.select([self._pipe], [], [], _PAUSE_S)[0]
            if self.paused:
                return
            self._save_chunk()

    def save_all(self, progress: Callable[[int], None] = lambda lines: None) -> None:
        while self.live:
            self._save_chunk()
            progress(self._saved_lines)

    def _save_chunk(self) -> None:
        chunk = self._read_pipe()
        self._file.seek(self._end)
        self._write(self._file, chunk)
        self._end += len(chunk)
        self._saved_lines += chunk.count(b"\n") or chunk.count(b"\r")

    def _write(self, file: IO[bytes], chunk: bytes) -> None:
        try:
            file.write(chunk)
            file.flush()
        except OSError as error:
            raise SteinwatchError(
                f"cannot keep a copy of {self.name}: {error.strerror}; set TMPDIR to a folder with more room"
            ) from None

    def _read_pipe(self) -> bytes:
        assert self._pipe is not None
        select.select([self._pipe], [], [])  # the writer may have made it non-blocking
        if not (chunk := os.read(self._pipe, _CHUNK_BYTES)):
            self._pipe = None
        return chunk

    def _saved_chunks(self, size: int) -> Iterator[bytes]:
        self._file.seek(self._start)
        if self._opener is None:
            for place in range(self._start, self._end, size):
                self.share_read = min(1.0, (place + size) / self._end)
                yield os.pread(self._file.fileno(), min(size, self._end - place), place)
            return
        for chunk in archives.unpacked(self._file, self._opener, size, self.name):
            self.share_read = self._file.tell() / self._end
            yield chunk

    def _chunks(self, follow: bool) -> Iterator[bytes]:
        yield from self._saved_chunks(_CHUNK_BYTES)
        while follow and self.live:
            self.share_read = None
            yield self._read_pipe()

    def lines(self, follow: bool = False) -> Iterator[list[str]]:
        """From the start. A live pipe gives only what was saved, unless `follow`, which works once."""
        decoder = codecs.getincrementaldecoder(self.encoding)("replace")
        undecoded = f"some bytes are not {self.encoding}, and read as '\ufffd' (--encoding changes it)"
        rest, after_return, nothing = "", False, 0
        self.ends_mid_line = False
        for chunk in self._chunks(follow):
            # A power cut leaves runs of NUL in a logger's file, and joined files keep their marks.
            if not (text := decoder.decode(chunk).replace("\0", "").replace("\ufeff", "")):
                if (nothing := nothing + len(chunk)) > limits.NUL_BYTES:
                    raise SteinwatchError(f"{self.name} has over 256 MB of NUL bytes; give a table of text")
                continue
            if "\ufffd" in text and undecoded not in self.notes:
                self.notes.append(undecoded)
            text, after_return = text.removeprefix("\n") if after_return else text, text.endswith("\r")
            text = rest + (text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text)
            *lines, rest = (_COLOUR.sub("", text) if "\x1b" in text else text).split("\n")
            if len(rest) > limits.LINE_CHARACTERS:
                raise SteinwatchError(
                    f"{self.name} has a line over 8 MB long; give a table of one row a line"
                )
            if lines:
                yield lines
        if not self.live and (rest := (rest + decoder.decode(b"", True)).rstrip("\x1a")):
            self.ends_mid_line = True
            yield [rest]
