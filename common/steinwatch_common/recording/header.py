"""Where the data starts, and which of the lines above it holds the names."""

import itertools
import re
import statistics
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from steinwatch_common.errors import SteinwatchError
from steinwatch_common.recording import naming
from steinwatch_common.recording.cells import ONE_COLUMN, SEPARATOR_NAMES, SPACES, is_comment, split
from steinwatch_common.recording.dates import stamp_kind
from steinwatch_common.recording.numbers import UNITS, Missing, comma_parts_numbers, is_number

_ROWS_PROFILED, _COLUMNS_PROFILED = 30, 40
_WORD = re.compile(r"\S+")
_BANNER = re.compile(r" = |[-=~*]{3}.*\w")
_UNIT_ROW_WORD = re.compile(
    r"(?i)[\[(].*[\])]|-*|deg(rees?)? ?[cf]?|volts?|amps?|ts|rn|avg|smp|tot|min|max|std|units?|sec"
    r"|yr|mo|dy|hr|mn"
    r"|[ymd]{2,4}[-./].*|hh:mm.*|\S{1,5}/\S{1,4}"
)


@dataclass(frozen=True)
class Header:
    names: list[str]  # as written, one for each cell of a row; empty where there is none
    line: int | None
    first_data_line: int
    separator: str
    above: list[list[str]]  # every row before the data, which joined files repeat
    usual_width: int


@dataclass(frozen=True)
class _Line:
    number: int
    text: str
    cells: list[str]

    @property
    def filled(self) -> int:
        """The width without empty cells at the end."""
        return max((k + 1 for k, cell in enumerate(self.cells) if cell), default=0)


class _Shape:
    """What the bulk of the rows look like."""

    def __init__(self, lines: Sequence[_Line], missing: Missing) -> None:
        self._missing = missing
        with_data = [line for line in lines if any(self._kinds(line, ("number", "time")))]
        later = with_data[len(with_data) // 2 :]
        self.rows = later[:: max(1, len(later) // _ROWS_PROFILED)]
        counts: dict[int, Counter[str]] = {}
        for line in self.rows:
            for k, cell in enumerate(line.cells[:_COLUMNS_PROFILED]):
                counts.setdefault(k, Counter())[self.kind(cell)] += 1
        self.times = [k for k, count in counts.items() if count["time"] > len(self.rows) / 2]
        self._numbers = [k for k, count in counts.items() if count["number"] > count["text"] + count["time"]]
        self.width = statistics.median_high([len(line.cells) for line in self.rows] or [0])
        self.filled = statistics.median_high([line.filled for line in self.rows] or [0])
        self.used = {k for line in self.rows for k, cell in enumerate(line.cells) if cell}

    def kind(self, cell: str) -> str:
        if cell in self._missing:
            return "missing"
        return "number" if is_number(cell) else "time" if stamp_kind(cell) else "text"

    def _kinds(self, line: _Line, wanted: Sequence[str]) -> "map[bool]":
        return map(lambda cell: self.kind(cell) in wanted, line.cells[:_COLUMNS_PROFILED])  # noqa: C417

    def is_data(self, line: _Line) -> bool:
        kinds = dict(enumerate(map(self.kind, line.cells[:_COLUMNS_PROFILED])))
        if self.times:
            # Names and messages may stand behind a time too. A failed sensor's word is one, not several.
            words = {line.cells[k] for k in self._numbers if kinds.get(k) == "text"}
            absent = sum(k not in kinds for k in self._numbers)
            numbers = sum(kinds.get(k) == "number" for k in self._numbers)
            timed = any(kinds.get(k) == "time" for k in self.times)
            wordy = words and len(words) + absent > max(1, numbers)
            return timed and not wordy and len(line.cells) > min(self.filled / 2, 2)
        if not line.text.strip('-\u2013,;|\t "'):  # a row of units with none to give
            return False
        found = Counter(kinds.get(k, "text") for k in self._numbers)
        wrong = found["text"] + found["time"]
        if self._numbers[:1] == [0] and kinds[0] == "text" and naming.names_time(line.cells[0]):
            return False
        return found["number"] > wrong or (not wrong and not any(self._kinds(line, ("text",))))

    def has_readings(self, line: _Line) -> bool:
        """As the rows have, in their last column of numbers. A detail ends before that."""
        cells = line.cells[max(self._numbers, default=0) :]
        return not self._numbers or any(self.kind(cell) == "number" for cell in cells)

    def is_names(self, line: _Line, *, sparse: bool = False) -> bool:
        enough = sparse or (sum(map(bool, line.cells)) >= self.filled - 1 and line.filled >= self.filled)
        return enough and not any(self._kinds(line, ("number", "time"))) and any(self._kinds(line, ("text",)))


def find_header(
    head: Sequence[tuple[int, str]], separator: str, given_line: int | None, missing: Missing, name: str
) -> Header:
    every = [_Line(n, text, [cell.strip() for cell in split(text, separator)]) for n, text in head]
    every = [line for line in every if any(line.cells)]
    lines = [line for line in every if line.number > (given_line or 0) and not is_comment(line.text)]
    lines = _first_table(lines)
    shape = _Shape(lines, missing)
    first = _first_data(lines, shape, numbered_names=given_line is None)
    if first is None:
        flag = "--encoding" if any("\ufffd" in line.text for line in lines) else "--separator"
        raise SteinwatchError(
            f"{name} has no rows of numbers; give a table of readings, or say how to read it with {flag}"
            if every
            else f"{name} is empty; give a table of readings"
        )
    above = [line for line in every if line.number < first.number]
    if given_line:
        chosen = next((line for line in above if line.number == given_line), None)
        if chosen is None:
            raise SteinwatchError(f"line {given_line} of {name} has no names; correct --header-line")
    else:
        chosen = _likeliest(above, shape, separator) if given_line is None else None
    names = _told_apart(chosen, above, shape, separator) if chosen else []
    if not given_line and len(names) > 3 and all(stamp_kind(n) in ("date", "datetime") for n in names[-3:]):
        raise SteinwatchError(f"{name} has a column for each time; save it with a row for each time")
    if chosen and len(names) < shape.filled:
        texts = [row.text for row in shape.rows]
        # Decimal commas between commas make too many cells, but then no number has a point.
        split_numbers = separator == "," and not any("." in cell for cell in shape.rows[0].cells[1:])
        stamped = shape.kind(chosen.cells[0]) in ("time", "number")  # as a device's greeting is in a log
        if not stamped and _has_row_labels(names, shape):
            names.insert(0, "")
        elif (
            len(names) == 1
            and separator == ","
            and all(map(is_number, texts))
            and not comma_parts_numbers(texts)
        ):
            return find_header(head, ONE_COLUMN, given_line, missing, name)
        elif not given_line and not _is_title(names[stamped:], shape, separator):
            quoting = "if the numbers have decimal commas, save it with semicolons; " * split_numbers
            raise SteinwatchError(
                f"line {chosen.number} of {name} has {len(names)} names, but the rows have {shape.filled} "
                f"cells between {SEPARATOR_NAMES.get(separator, repr(separator))}; {quoting}give "
                f"--header-line {chosen.number} if the last columns have no names, or --header-line 0 if "
                "there is no header"
            )
        elif not given_line:
            chosen, names = None, []
    names += [""] * (shape.width - len(names))
    rows_above = [line.cells for line in above]
    return Header(names, chosen.number if chosen else None, first.number, separator, rows_above, shape.width)


def without_stamps(names: list[str]) -> list[str]:
    """A header that was printed behind a time has no name for the time."""
    blank = 0
    while blank < len(names) and (stamp_kind(names[blank]) or (blank and names[blank] in ("AM", "PM"))):
        blank += 1
    return [""] * blank + names[blank:]


def _first_table(lines: list[_Line]) -> list[_Line]:
    """The lines before a later header that has other columns, as InfluxDB writes for other tags."""
    wordy: list[list[str]] = []
    closed = 0  # how many of those have rows of numbers after them
    for k, line in enumerate(lines):
        if any(is_number(cell) or stamp_kind(cell) for cell in line.cells[:_COLUMNS_PROFILED]):
            closed = len(wordy)
        elif line.cells not in wordy:
            if any(len(set(filter(None, line.cells)).intersection(cells)) > 1 for cells in wordy[:closed]):
                return lines[:k]
            wordy.append(line.cells)
    return lines


def _first_data(lines: list[_Line], shape: _Shape, *, numbered_names: bool) -> _Line | None:
    start = next((k for k, line in enumerate(lines) if shape.is_data(line)), None) if shape.rows else None
    if start is None:
        return None
    # An export's details can pass for data. They end at a row of names that is not a repeat.
    seen = {line.text for line in lines[:start]}
    first, odd = start, True
    for k, line in enumerate(lines[start:], start):
        if shape.is_names(line) and line.text not in seen:
            brief = k - start <= 2 and not shape.times and start > 0
            below = next((n for n in range(k + 1, len(lines)) if shape.is_data(lines[n])), None)
            if below is None or not (odd or brief):
                break
            first, odd = below, True
        elif k >= first:
            odd &= len(line.cells) != shape.width or _labelled(line, shape) or not shape.has_readings(line)
    if numbered_names and _numbers_columns(lines[start], shape) and first == 0 and len(lines) > 1:
        return lines[1]
    return lines[first]


def _labelled(row: _Line, shape: _Shape) -> bool:
    return shape.kind(row.cells[0]) == "text" and shape.kind(shape.rows[-1].cells[0]) != "text"


def _numbers_columns(line: _Line, shape: _Shape) -> bool:
    """pandas heads unnamed columns 0, 1, 2."""
    cells = line.cells[1:] if not line.cells[0] else line.cells
    counted = any(cells == [str(k + base) for k in range(len(cells))] for base in (0, 1))
    whole = all(cell.lstrip("-").isdigit() for row in shape.rows for cell in row.cells if cell)
    return counted and len(cells) > 1 and (not whole or len(cells) > 4)


def _names(line: _Line, shape: _Shape, separator: str) -> list[str]:
    text = line.text
    if is_comment(text) and not re.match(rf"\s*#[,;\t|]|\s*#\w*{re.escape(separator)}(?<! )", text):
        text = text.lstrip("#%/ ")
    names = [cell.strip() for cell in split(text, separator)]
    if len(names) != shape.width and (len(names) == 1 or separator == " "):
        for other in (r"\s{2,}|\t", r"\s+(?![\[(])", ",", ";"):
            if len(parts := re.split(other, text.strip())) == shape.width:
                return [part.strip(' "') for part in parts]
    if separator == SPACES and len(names) > shape.width and (aligned := _aligned(line, shape)):
        return aligned
    names = [" ".join(name.split()) for name in names]
    return without_stamps(names) if 0 in shape.times else names


def _aligned(line: _Line, shape: _Shape) -> list[str] | None:
    """In columns of fixed width, the words that stand over each."""
    row = next(row.text for row in shape.rows if len(row.cells) == shape.width)
    spans = [cell.span() for cell in _WORD.finditer(row)]
    if "  " not in row or len(spans) != shape.width or shape.width > 10 * _COLUMNS_PROFILED:
        return None
    names = [""] * shape.width

    def place(words: re.Match[str]) -> bool:
        under = [k for k, (start, end) in enumerate(spans) if start < words.end() and words.start() < end]
        if len(under) == 1:
            names[under[0]] = f"{names[under[0]]} {words[0]}".strip()
        return len(under) == 1

    for phrase in re.finditer(r"\S+(?: \S+)*", line.text):
        if not place(phrase) and not all(map(place, _WORD.finditer(line.text, *phrase.span()))):
            return None
    return names


def _told_apart(chosen: _Line, above: list[_Line], shape: _Shape, separator: str) -> list[str]:
    """The names. Where sensors share one, the line above or below may hold the other half of each."""
    names = _names(chosen, shape, separator)

    def repeats(names: list[str]) -> int:
        filled = [name for k, name in enumerate(names) if name and k not in shape.times]
        return len(filled) - len(set(filled))

    options = [names]
    near = [line for step in (1, 2) for line in above if abs(line.number - chosen.number) == step]
    for line in near if repeats(names) else ():
        halves = (_aligned(line, shape) or []) if separator == SPACES else line.cells
        if len(halves) < shape.filled or not shape.is_names(line, sparse=True):
            continue
        # A group's name may stand only over its first column, as a merged cell is saved.
        spread = list(halves)
        for k in range(1, len(spread)):
            spread[k] = spread[k] or spread[k - 1]
        for others in (halves, spread):
            pairs = zip(names, [*others, *[""] * len(names)], strict=False)
            ordered = (pair if line.number > chosen.number else pair[::-1] for pair in pairs)
            joined = [" ".join(filter(None, pair)) for pair in ordered]
            options.append([name if k in shape.times else joined[k] for k, name in enumerate(names)])
    return min(options, key=repeats)


def _likeliest(above: list[_Line], shape: _Shape, separator: str) -> _Line | None:
    def score(line: _Line) -> tuple[bool, float, int]:
        names = _names(line, shape, separator)
        # A spreadsheet fills the rows up to the width of the details, whose last cells then head nothing.
        heading = [name for k, name in enumerate(names) if name and k in shape.used]
        wordy = {n for n in heading if not (n in UNITS or _UNIT_ROW_WORD.fullmatch(n) or is_number(n))}
        timed = any(k < len(names) and naming.names_time(names[k]) for k in shape.times or [0])
        unlike = any(map(stamp_kind, names[:4])) or names[0].endswith(":") or is_comment(line.text)
        merit = len(heading) / 2 + len(wordy) + 1.5 * timed - shape.width * unlike
        merit += len(line.cells) > 1  # a remark may split as well, but at spaces
        return len(names) >= shape.filled - 1, merit, line.number

    def may_head(line: _Line) -> bool:
        names = _names(line, shape, separator)
        fits = shape.filled <= len(names) <= shape.width + 1
        if (separator == SPACES or len(line.cells) == 1) and _BANNER.search(line.text[:200]):
            return False
        if is_comment(line.text):
            return fits and line in above[-2:] and not line.text.startswith("```")
        if not fits and len(names) < shape.filled - 1 and any(map(is_number, names)):
            return False  # details
        if separator != SPACES:
            return True
        # Any sentence splits at spaces, so only rules and rows of units may follow the names.
        below = (other for other in above if other.number > line.number and not is_comment(other.text))
        close = all(len(row.cells) >= shape.width / 2 or not re.search(r"\w", row.text) for row in below)
        return len(names) <= shape.width and (close or (fits and naming.names_time(names[0])))

    return max(filter(may_head, above), key=score, default=None)


def _has_row_labels(names: list[str], shape: _Shape) -> bool:
    """R writes no name above the row labels, and spaces part a date from its time."""
    if len(names) + 1 != shape.filled:
        return False
    labels = [row.cells[0] for row in shape.rows]
    if 1 in shape.times or all(row.text.startswith('"') and 0 not in shape.times for row in shape.rows):
        return True
    first_words = set(naming.words(names[0]))
    if first_words & (naming.TIME_WORDS | naming.COUNTER_WORDS):
        return False
    if all(label.isdigit() for label in labels):
        return all(int(a) < int(b) for a, b in itertools.pairwise(labels))
    return len(set(labels)) == len(labels) and not any(map(is_number, labels))


def _is_title(names: list[str], shape: _Shape, separator: str) -> bool:
    """Are these too few to be names? Any sentence splits at spaces, and some at a comma."""
    first = "".join(names[:1])
    if separator == "," and " " in first and shape.times[:1] == [0] and not naming.names_time(first):
        return len(names) <= shape.filled / 2
    return len(names) < max(2, shape.filled / 2 if separator == SPACES else 0)
