"""Lines into cells: finding the separator, and quoting."""

import csv
import itertools
import re
from collections.abc import Iterable, Iterator, Sequence

from steinwatch_common.errors import SteinwatchError
from steinwatch_common.recording.dates import stamp_kind
from steinwatch_common.recording.numbers import is_number

SPACES, ONE_COLUMN = " ", "\n"
SEPARATOR_NAMES = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", SPACES: "spaces"}

# Commas and spaces also stand inside cells, so they must explain a line better than the others do.
_WEIGHTS = {"\t": 1.3, ";": 1.3, "|": 1.3, ",": 1.0, ONE_COLUMN: 0.99, SPACES: 0.95}
_SPELLED = {"tab": "\t", "\\t": "\t", "space": SPACES, "comma": ",", "semicolon": ";"}
_LINES_TRIED, _LINES_ABOVE, _CHARACTERS_TRIED = 12, 40, 400
_MOST_LINES_IN_A_CELL = 50
_LISTED = re.compile(r"\d[,;]-?\d[\d.]*[,;.]")
_COMMENT = re.compile(r"\s*(#(?![A-Z/0]{2,8}[!?]?([,;\t|]|\s*$))|//|%|```)")


def is_comment(line: str) -> bool:
    return _COMMENT.match(line) is not None


def given_separator(text: str) -> str:
    separator = _SPELLED.get(text.lower(), text)
    if len(separator) != 1 or separator in '"\r\n' or separator.isalnum():
        raise SteinwatchError(
            f"{text!r} cannot separate cells; give one character such as ';', or tab or space"
        )
    return separator


def find_separator(head: Sequence[str]) -> str:
    """The separator under which most of the text is numbers and times."""
    lines = [line for line in head if re.search(r"\d", line) and not is_comment(line)]
    later = lines[len(lines) // 3 :]
    tried = later[:: max(1, len(later) // _LINES_TRIED)]
    titles = [line for line in head[:_LINES_ABOVE] if not re.search(r"\d[.,:]\d", line)]

    def score(separator: str) -> float:
        rows = [split(line, separator) for line in tried]
        if separator != ONE_COLUMN:
            rows = [row for row in rows if len(row) > 1]
        if separator == SPACES:  # a cell that is a list, or part of one, shows another separator
            rows = [row for row in rows if not any(_LISTED.search(c) and not is_number(c) for c in row[:2])]
            rows = [row for row in rows if not row[-2].endswith((",", ";"))]
        known = [cell for row in rows for cell in _known(row, separator)]
        widths = {len(row) for row in rows} - {1}
        above = (split(line, separator) for line in titles)
        headed = any(len(row) in widths and not _known(row, separator) for row in above)
        return _WEIGHTS[separator] * (1 + 2 * headed) * sum(len(cell) + 1 for cell in known)

    return max(_WEIGHTS, key=score)


def _known(row: list[str], separator: str) -> list[str]:
    """The numbers and times among the first cells."""
    ends = itertools.accumulate(len(cell.strip()) + 1 for cell in row)
    cells = [cell.strip() for cell, end in zip(row, ends, strict=True) if end < _CHARACTERS_TRIED]
    if separator == ONE_COLUMN:  # 101 202 is two readings more often than it is one
        cells = [cell for cell in cells if not re.search(r"\d \d", cell)]
    return [cell for cell in cells if not cell.endswith(",") and (is_number(cell) or stamp_kind(cell))]


def split(line: str, separator: str) -> list[str]:
    if '"' not in line:
        return line.split(None if separator == SPACES else separator)
    try:
        return _quoted(line, separator, strict=False)
    except csv.Error:
        return line.split(separator)


def _quoted(text: str, separator: str, *, strict: bool) -> list[str]:
    if separator == SPACES:
        text = text.replace("\t", " ").strip()
    delimiter = "\0" if separator == ONE_COLUMN else separator
    return next(csv.reader([text], delimiter=delimiter, skipinitialspace=True, strict=strict), [])


def numbered(batches: Iterable[list[str]], separator: str) -> Iterator[list[tuple[int, str]]]:
    """Lines with their numbers from 1. A quoted cell that runs over several lines makes them one."""
    count = 0
    held: list[tuple[int, str]] = []
    opening = re.compile(rf'(?:^|{re.escape(separator)}) *"[^"]*(?:""[^"]*)*$')
    for lines in batches:
        batch = held + list(enumerate(lines, count + 1))
        count += len(lines)
        if held or ('"' in "".join(lines) and any(line.count('"') % 2 for line in lines)):
            batch, held = _join_quoted(batch, separator, opening)
        if batch:
            yield batch
    if held:
        yield held


def _join_quoted(
    batch: list[tuple[int, str]], separator: str, opening: re.Pattern[str]
) -> tuple[list[tuple[int, str]], list[tuple[int, str]]]:
    """The whole records, and the lines that wait for a closing quote."""
    done: list[tuple[int, str]] = []
    at = 0
    while at < len(batch):
        number, text = batch[at]
        taken = 1
        if text.count('"') % 2 and opening.search(text) and not is_comment(text):
            ahead = [line for _, line in batch[at : at + _MOST_LINES_IN_A_CELL]]
            end = next((n for n, line in enumerate(ahead) if n and line.count('"') % 2), None)
            if end is None and len(ahead) < _MOST_LINES_IN_A_CELL:
                return done, batch[at:]
            if end is not None and _well_quoted(joined := " ".join(ahead[: end + 1]), separator):
                text, taken = joined, end + 1
        done.append((number, text))
        at += taken
    return done, []


def _well_quoted(text: str, separator: str) -> bool:
    try:
        _quoted(text, separator, strict=True)
    except csv.Error:
        return False
    return True
