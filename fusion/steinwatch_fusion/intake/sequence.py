"""Which rows of one boot the journal holds."""

import bisect
from dataclasses import dataclass, field

# An agent's window holds too few rows for this many gaps. Only a sender that never resends gets here.
_MOST_GAPS = 1_000


@dataclass(slots=True)
class Sequence:
    next: int = 0  # every row before this one is stored, or was given up by its sender
    beyond: list[list[int]] = field(default_factory=list)  # further stored rows, as sorted [start, end)
    stored: int = 0  # this and `lost` count readings
    lost: int = 0
    newest_ns: int | None = None
    gap_since_ns: int = 0

    def add(self, seq: int) -> bool:
        """Note a row. Return False if it was already there."""
        if seq == self.next and not self.beyond:
            self.next += 1
            return True
        spans = self.beyond
        at = bisect.bisect(spans, seq, key=lambda span: span[0])
        if seq < self.next or (at and seq < spans[at - 1][1]):
            return False
        spans.insert(at, [seq, seq + 1])
        for left in (at, at - 1):
            if 0 <= left < len(spans) - 1 and spans[left][1] == spans[left + 1][0]:
                spans[left][1] = spans.pop(left + 1)[1]
        self.skip_to(spans[0][0] if len(spans) > _MOST_GAPS else self.next)
        return True

    def skip_to(self, seq: int) -> None:
        """Stop waiting for the rows before `seq`."""
        self.next = max(self.next, seq)
        while self.beyond and self.beyond[0][0] <= self.next:
            self.next = max(self.next, self.beyond.pop(0)[1])
