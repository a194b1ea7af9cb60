"""Which rows of one boot the journal holds."""

from dataclasses import dataclass, field
from typing import Any

# Ten times an agent's window, so only a sender that never fills its gaps gets here.
_MOST_BEYOND = 10_000


@dataclass(slots=True)
class Sequence:
    next: int = 0  # every row before this one is stored, or was given up by its sender
    beyond: dict[int, int] = field(default_factory=dict)  # further stored rows, and their readings
    readings: int = 0  # in the rows before `next`
    skipped: int = 0  # those of them that never came
    lost: int = 0  # those of them that the sender says it dropped
    newest_ns: int | None = None
    gap_since_ns: int = 0

    def add(self, seq: int, readings: int) -> bool:
        """Note a row. Return False if it was already there."""
        if seq == self.next and not self.beyond:
            self.next += 1
            self.readings += readings
            return True
        if seq < self.next or seq in self.beyond:
            return False
        self.beyond[seq] = readings
        if len(self.beyond) > _MOST_BEYOND:
            self.skip_to(sorted(self.beyond)[_MOST_BEYOND // 10], 0)
        self._join()
        return True

    def skip_to(self, seq: int, readings: int) -> None:
        """Stop waiting for the rows before `seq`, which held this many readings in all."""
        if seq > self.next:
            self.readings += sum(self.beyond.pop(row) for row in [row for row in self.beyond if row < seq])
            self.skipped += max(readings - self.readings, 0)
            self.next, self.readings = seq, max(readings, self.readings)
            self._join()

    def state(self) -> list[Any]:
        return [self.next, list(self.beyond.items()), self.readings, self.skipped, self.lost, self.newest_ns]

    @classmethod
    def restored(cls, state: list[Any]) -> "Sequence":
        return cls(state[0], dict(state[1]), *state[2:])

    def _join(self) -> None:
        while self.next in self.beyond:
            self.readings += self.beyond.pop(self.next)
            self.next += 1
