"""Reading the cells of the watched columns, with each column's decimal mark."""

import itertools
import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence

from steinwatch_common.errors import SteinwatchError
from steinwatch_common.recording import naming
from steinwatch_common.recording.batches import ReadNumbers, RegularLines
from steinwatch_common.recording.faults import Faults
from steinwatch_common.recording.numbers import UNITS, Missing, decimal_mark, read_number, unit_of
from steinwatch_common.recording.sample import Column
from steinwatch_common.recording.table import AnyTable

_MOST_WORDS_KEPT, _MOST_CODES_NOTED = 64, 3
_PLACEHOLDERS = {-999.0, -9999.0, -99999.0, -999.9, -9999.9, -99.99, -6999.0, -7999.0, -32768.0, 9.9e37}
_CODE_DECIMALS = 4  # at most, as in 2047.9375; a finer number that repeats is a held reading
_NAN = math.nan


class Values:
    def __init__(
        self, table: AnyTable, columns: Sequence[Column], decimal: str | None, missing: Missing
    ) -> None:
        self._table, self._columns, self._missing = table, columns, missing
        self._absent = {""}
        self._unmet = _PLACEHOLDERS - missing.numbers
        self.notes: list[str] = []
        self._marks: dict[int, str] = {}
        self._usual = {"point": ".", "comma": ","}.get(decimal or "")
        if self._usual is None:
            self._find_marks()
        self._uniform = set(self._marks.values()) <= {self._usual}

    def _find_marks(self) -> None:
        for column in self._columns:
            if mark := _proved_mark(column.cells):
                self._marks[column.index] = mark
        if found := Counter(self._marks.values()).most_common(1):
            self._usual = found[0][0]
        elif self._table.separator == "," or "?." in map(decimal_mark, self._cells_with(".")):
            self._usual = "."

    def _cells_with(self, mark: str) -> Iterator[str]:
        return (cell for column in self._columns for cell in column.cells if mark in cell)

    def describe(self) -> list[str]:
        commas = [c.name for c in self._columns if self._marks.get(c.index, self._usual) == ","]
        notes = (
            ["decimal commas" + ("" if self._uniform else f" in {naming.listing(commas)}")] if commas else []
        )
        for doubt in (self._thousands, self._prefix):
            notes += itertools.islice(filter(None, map(doubt, self._columns)), 1)
        codes: dict[float, list[str]] = {}
        for column in self._columns:
            for code in _missing_codes(column.present):
                codes.setdefault(code, []).append(column.name)
        self._unmet -= codes.keys()
        return notes + [
            _code_note(code, naming.listing(names)) for code, names in list(codes.items())[:_MOST_CODES_NOTED]
        ]

    def _thousands(self, column: Column) -> str | None:
        mark = self._marks.get(column.index, self._usual)
        other = "." if mark == "," else ","
        cell = next((c for c in column.cells if other in c and decimal_mark(c) == "?" + other), None)
        value = read_number(cell, mark) if cell and mark else None
        return f"{cell!r} in {column.name!r} is read as {value:g}; see --decimal" if value else None

    def _prefix(self, column: Column) -> str | None:
        cell = next((c for c in column.cells if c[-1:].isalpha() and UNITS.get(unit_of(c), 1) != 1), None)
        value = read_number(cell, self._usual or ".") if cell else None
        return f"units lose their prefix: {cell!r} is read as {value:g}" if value is not None else None

    def read(self, cells: Sequence[str], places: Sequence[int], line: int, faults: Faults) -> list[float]:
        """One float for each cell: NaN where there is no reading, and never an infinity."""
        values = self.read_plain(cells)
        if values is None:
            values = self._usable(
                [self._slowly(c, k, line, faults) for c, k in zip(cells, places, strict=True)]
            )
        return values

    def read_plain(self, cells: Sequence[str]) -> list[float] | None:
        """The same quickly, if the cells hold only plain numbers and words already met."""
        joined = "\n".join(cells)
        # float() would read 1_000, and a point where it parts thousands.
        if not self._uniform or "_" in joined or (self._usual != "." and "." in joined):
            return None
        if self._usual == "," and cells:
            cells = joined.replace(",", ".").split("\n")
        try:
            try:
                values = list(map(float, cells))
            except ValueError:
                absent = self._absent
                values = [_NAN if cell in absent else float(cell) for cell in cells]
        except ValueError:
            return None
        return self._usable(values)

    def read_lines(
        self, lines: RegularLines, places: Sequence[int], read_numbers: ReadNumbers
    ) -> Sequence[float] | None:
        """As `read_plain`, without making a text of each cell."""
        if not self._uniform or self._usual != "." or '"' in lines.text:
            return None
        return read_numbers(lines, places, self._unmet | self._missing.numbers)

    def _usable(self, values: list[float]) -> list[float]:
        if not math.isfinite(sum(values)) and (math.inf in values or -math.inf in values):
            values = [_NAN if math.isinf(value) else value for value in values]
        if not self._unmet.isdisjoint(values):  # the sample may miss a rare code
            self.notes += [_code_note(code, "some rows") for code in self._unmet.intersection(values)]
            self._unmet.difference_update(values)
        if (marks := self._missing.numbers) and not marks.isdisjoint(values):
            values = [_NAN if value in marks else value for value in values]
        return values

    def _slowly(self, cell: str, place: int, line: int, faults: Faults) -> float:
        text = cell.strip()
        if text in self._missing:
            if len(self._absent) < _MOST_WORDS_KEPT:
                self._absent.add(cell)
            return _NAN
        value = self.number(text, place, line)
        if value is None:
            where = f"{text[:40]!r} in {self._table.names[place]!r}"
            faults.add(
                "cells that are not numbers", line, f"{where} is not a number, so it counts as missing"
            )
        return _NAN if value is None else value

    def number(self, text: str, place: int, line: int) -> float | None:
        if text in self._missing:
            return None
        if self._usual is None and (mark := decimal_mark(text)):
            if mark == "?,":
                raise SteinwatchError(
                    f"{self._table.source.name}, line {line}: the comma of {text!r} in "
                    f"{self._table.names[place]!r} may mark decimals or thousands; give --decimal comma "
                    "or --decimal point"
                )
            self._usual = mark[-1]
        return read_number(text, self._marks.get(place) or self._usual or ".")


def _code_note(code: float, where: str) -> str:
    return f"{code:.10g} is in {where}; if that is no reading, give --missing={code:.10g}"


def _missing_codes(values: Sequence[float]) -> set[float]:
    """The well-known ones, and a round or repeated number that stands far from all the readings."""
    codes = _PLACEHOLDERS.intersection(values)
    distinct = sorted(set(values) - codes)
    if len(distinct) < 6:
        return codes
    # Two codes may lie on one side.
    for ordered, depth in itertools.product((distinct, distinct[::-1]), range(1 + (len(distinct) > 12))):
        end, near, far = ordered[depth], ordered[depth + 1], ordered[-2]
        digits = f"{abs(end):.10g}".replace(".", "")
        nines = re.fullmatch("9{2,}0*|32767|65535|4294967295", digits)
        # Among readings with decimals, a whole number stands out even once.
        odd = end.is_integer() and abs(end - near) > 10 * abs(far - near) and not (near + far).is_integer()
        repeats = end != 0 and (odd or values.count(end) > (1 if end.is_integer() else 2))
        alone = abs(end - near) > 2 * abs(far - near) or (end < 0 < near and near - end > distinct[5] - near)
        if alone and (repeats or nines) and round(end, _CODE_DECIMALS) == end:
            codes.update(ordered[: depth + 1])
    return codes


def _proved_mark(cells: Sequence[str]) -> str | None:
    """The mark that most cells prove. 1,234 and 1.234 prove none."""
    if "," not in "".join(cells):
        marks = (decimal_mark(cell) for cell in cells if "." in cell)
        return next((mark for mark in marks if mark in (".", ",")), None)
    proofs = Counter(decimal_mark(cell) for cell in cells if "." in cell or "," in cell)
    return max(".,", key=proofs.__getitem__) if proofs["."] or proofs[","] else None
