"""What was wrong with single rows and cells: said once when first seen, and counted."""

from collections import Counter

from steinwatch_common.errors import SteinwatchError

# More unreadable rows than this, one after another, mean that the layout has changed.
_MOST_LOST_IN_A_ROW = 100


class Faults:
    def __init__(self, name: str, notes: list[str] | None = None) -> None:
        self._name = name
        self._notes = [] if notes is None else notes
        self._counts = Counter[str]()
        self._lost_run, self._last_lost = 0, -2

    def add(self, kind: str, line: int, message: str) -> None:
        """`kind` is a plural noun for the total."""
        self._counts[kind] += 1
        if self._counts[kind] == 1:
            self._notes.append(f"line {line}: {message}")

    def lose(self, row: int, line: int, cause: str, fix: str) -> None:
        """A whole row cannot be used."""
        self._lost_run = self._lost_run + 1 if row == self._last_lost + 1 else 1
        self._last_lost = row
        if self._lost_run > _MOST_LOST_IN_A_ROW:
            raise SteinwatchError(f"{self._name}, line {line}: {cause}, as in the 100 rows before it; {fix}")
        self.add("rows left out", line, f"{cause}, so the row is left out")

    def sum_up(self) -> None:
        self._notes.extend(f"{count:,} {kind} in all" for kind, count in self._counts.items() if count > 1)
