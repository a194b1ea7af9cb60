"""A source as rows of cells under one list of names."""

import itertools
import re
from collections.abc import Iterator

from steinwatch_common.recording import limits, naming
from steinwatch_common.recording.batches import Record, Records, RegularLines
from steinwatch_common.recording.cells import (
    SEPARATOR_NAMES,
    SPACES,
    find_separator,
    given_separator,
    is_comment,
    numbered,
    split,
)
from steinwatch_common.recording.dates import stamp_kind
from steinwatch_common.recording.faults import Faults
from steinwatch_common.recording.fields import FieldTable
from steinwatch_common.recording.header import find_header, without_stamps
from steinwatch_common.recording.numbers import Missing, is_number
from steinwatch_common.recording.options import ReadOptions
from steinwatch_common.recording.points import PointTable
from steinwatch_common.recording.prefix import ARROW, Log
from steinwatch_common.recording.source import Source

_HEAD_LINES, _MOST_DETAILS, _HEAD_CHARACTERS = 400, 2000, 1 << 19
_TOTALS = naming.word_set(
    "total totals subtotal grandtotal sum summe average avg mean min minimum max maximum"
)
_ROW = re.compile(r"^\W*\d|\d[,;\t|] *-?\d")
_BEFORE_FIRST_CELL = '" \t,;|'


def open_table(source: Source, options: ReadOptions, missing: Missing) -> "AnyTable":
    head = _head(source, options.header_line or 0)
    if declared := re.fullmatch(r'"?sep=(.)"?[,;\t]*', head[0]) if head else None:
        head[0] = ""
    # A sheet of one column may hold whole lines of CSV.
    tabbed = source.converted and any("\t" in line for line in head)
    chosen = "\t" if tabbed else options.separator or (declared and declared[1])
    plain = tabbed and not any(map(ARROW.match, head))
    log = Log([] if plain else head, given_separator(chosen) if chosen else None, options.decimal)
    tabular = source.converted or chosen or log.tagged or options.header_line is not None
    fields = None if tabular else PointTable.find(source, head) or FieldTable.find(source, head)
    return fields or Table(source, head, log, options.header_line, missing)


class Table:
    def __init__(
        self, source: Source, head: list[str], log: Log, header_line: int | None, missing: Missing
    ) -> None:
        self.source, self._log, self._missing = source, log, missing
        head = list(map(log.row, head)) if log.found else head
        separator = log.separator or find_separator(head)
        limits.check_width(max((_width(line, separator) for line in head), default=0), source.name)
        lines = [line for batch in numbered([head], separator) for line in batch]
        if header_line is None and "parquet" in source.formats:
            header_line = 1
        self.header = find_header(lines, separator, header_line, missing, source.name)
        self.separator = self.header.separator
        self.names = _complete(self.header.names)
        if log.timed and not self.header.line:
            self.names = ["time", *self.names[:-1]]
        self._above = {
            tuple(filter(None, cells))
            for cells in self.header.above
            if not all(map(is_number, filter(None, cells)))
        }
        self._aside_starts = tuple(word[:3].lower() for word in (*_TOTALS, *(row[0] for row in self._above)))
        first = split(dict(lines)[self.header.first_data_line], self.separator)[0].strip()
        self._labelled = bool(first) and not (is_number(first) or stamp_kind(first))
        self._starts_with_letter = self._labelled or first[:1].isalpha()
        # A later header is looked for only in the lines that hold this name.
        named = [name for name in self.header.names if name and not is_number(name)]
        self._anchor = next(filter(naming.names_time, named), named[0] if named else "\n")

    def describe(self) -> list[str]:
        header, notes = self.header, []
        shown = self.separator in SEPARATOR_NAMES and not self.source.converted
        between = f"{SEPARATOR_NAMES[self.separator]} between cells" if shown else ""
        if self._log.timed:
            notes.append("a log, with a time before each line")
        names = f"names on line {header.line}" if header.line else "no header (columns are c1, c2, ...)"
        notes.append(", ".join(filter(None, [between, names, f"data from line {header.first_data_line}"])))
        if renamed := [new for old, new in zip(header.names, self.names, strict=False) if old and old != new]:
            notes.append(f"some names stand twice; the later ones are called {naming.listing(renamed)}")
        return notes

    def batches(self, faults: Faults, follow: bool = False) -> Iterator[Records]:
        """Every data row. `names` grows if a later header has new ones; a batch has one width."""
        separator, anchor, first = self.separator, self._anchor, self.header.first_data_line
        splitter = None if separator == SPACES else separator
        width = len(self.header.names)
        places: list[int] | None = None
        texts = self.source.lines(follow)
        if self._log.found:
            texts = (list(map(self._log.row, lines)) for lines in texts)
        for lines in numbered(texts, separator):
            if places is None and lines[0][0] >= first and (regular := self._regular(lines)):
                yield regular
                continue
            records: list[Record] = []
            for number, line in lines:
                cells = split(line, separator) if '"' in line else line.split(splitter)
                if number < first or not cells:
                    continue
                if anchor in line or len(cells) != width or not cells[0][:1].isdigit():
                    if anchor in line and (names := self._later_header(cells)):
                        if records:
                            yield records
                        records, width, places = [], len(names), self._place(names)
                        continue
                    if self._is_aside(number, line, cells, faults):
                        continue
                if len(cells) != width:
                    cells = self._fit(number, cells, width, faults)
                if cells and (places is not None or width < len(self.names)):
                    cells = self._spread(cells, places)
                records.append((number, cells))
                if len(records) * len(cells) > limits.BATCH_CELLS:
                    yield records
                    records = []
            if records:
                yield records

    def _regular(self, lines: list[tuple[int, str]]) -> RegularLines | None:
        """The lines as they stand, if a quick look at all of them finds nothing but full rows."""
        texts, width = [line for _, line in lines], len(self.names)
        text = self.separator.join(texts)
        if self._anchor in text or width != len(self.header.names):
            return None
        if self.separator == SPACES:
            full = '"' not in text and set(map(len, map(str.split, texts))) == {width}
        elif '"' in text:
            full = {len(split(line, self.separator)) for line in texts} == {width}
        else:
            full = set(map(str.count, texts, itertools.repeat(self.separator))) == {width - 1}
        starts = {line.lstrip(_BEFORE_FIRST_CELL)[:3] for line in texts}
        if not full or any(
            not s or is_comment(s) or s.lower().startswith(self._aside_starts) for s in starts
        ):
            return None
        if not self._starts_with_letter and any(start[0].isalpha() for start in starts):
            return None
        return RegularLines(lines, text, self.separator)

    def _later_header(self, cells: list[str]) -> list[str] | None:
        names = without_stamps([" ".join(cell.split()) for cell in cells])
        if is_comment(names[0]) and names[0] not in self.header.names:
            names[0] = names[0].lstrip("#%/ ").strip('"')
        if names == self.header.names or [n for n in names if n] == [n for n in self.header.names if n]:
            return self.header.names
        known = sum(name in self.header.names for name in names if name)
        wordy = not any(is_number(name) or stamp_kind(name) for name in names)
        return names if self._anchor in names and known > 1 and wordy else None

    def _place(self, names: list[str]) -> list[int] | None:
        if names == self.header.names:
            return None
        names = _complete(names)
        self.names[:] = dict.fromkeys([*self.names, *names])
        limits.check_width(len(self.names), self.source.name)
        index = {name: k for k, name in enumerate(self.names)}
        return [index[name] for name in names]

    def _spread(self, cells: list[str], places: list[int] | None) -> list[str]:
        spread = [""] * len(self.names)
        for place, cell in zip(places or range(len(cells)), cells, strict=True):
            spread[place] = cell
        return spread

    def _is_aside(self, number: int, line: str, cells: list[str], faults: Faults) -> bool:
        """Is this an empty row, a comment, a repeated title, a total or a message?"""
        filled = tuple(filter(None, map(str.strip, cells)))
        if not filled or filled in self._above:
            return True
        if is_comment(line):
            return not (self._labelled and line[0] == "#" and line[1:2].isdigit())
        if not self._labelled and naming.plain(filled[0]) in _TOTALS:
            faults.add("rows of totals", number, f"{filled[0]!r} is not a reading, so the row is left out")
            return True
        if self._is_message(cells, filled):
            faults.add("lines of text", number, f"{line.strip()[:40]!r} is not a row of the table")
            return True
        return False

    def _is_message(self, cells: list[str], filled: tuple[str, ...]) -> bool:
        """Words alone, words where the rows start with a number, or a time and words in too few cells."""

        def is_word(cell: str) -> bool:
            return not (cell in self._missing or is_number(cell) or stamp_kind(cell))

        width = self.header.usual_width
        if width < 2 or (self._labelled and len(cells) > 1):
            return False
        if cells[0].strip()[:1].isdigit():
            return len(cells) < width and is_word(filled[-1]) and not any(map(is_number, filled[1:]))
        return is_word(cells[0].strip()) and (len(filled) == 1 or not width <= len(cells) <= len(self.names))

    def _fit(self, number: int, cells: list[str], width: int, faults: Faults) -> list[str]:
        if len(cells) > width:
            return [] if any(map(str.strip, cells[width:])) else cells[:width]
        # Between spaces, nothing shows which cell is absent; and a cut line may end in half a number.
        if self.separator == SPACES or (self.source.ends_mid_line and len(cells) < self.header.usual_width):
            return []
        if any(self.header.names[len(cells) :]) or not self.header.line:
            faults.add("short rows", number, f"{len(cells)} cells of {width}; the rest count as missing")
        return cells + [""] * (width - len(cells))


AnyTable = Table | FieldTable | PointTable


def _width(line: str, separator: str) -> int:
    return len(split(line, separator)) if len(line) > limits.COLUMNS else 1


def _head(source: Source, skipped: int) -> list[str]:
    """Enough lines that most are rows, however many details stand above them."""
    head: list[str] = []
    size = 0
    for lines in source.lines():
        head += lines
        size += sum(map(len, lines))
        if len(head) > skipped + (_HEAD_LINES + 3 * _MOST_DETAILS if size < _HEAD_CHARACTERS else 20):
            break
    rows = (
        k for k, line in enumerate(head[:_MOST_DETAILS]) if _ROW.search(line[:200]) and not is_comment(line)
    )
    return head[: max(skipped, 3 * next(rows, 0)) + _HEAD_LINES]


def _complete(names: list[str]) -> list[str]:
    return naming.distinct(name or f"c{k + 1}" for k, name in enumerate(names))
