"""Notices that several devices send under one name, which would mix them in one stream."""

import itertools
from array import array
from collections.abc import Hashable

from steinwatch_common.limits import READINGS_PER_ROW

_REMEMBERED = 32  # messages; fewer than a one-byte message counter needs to come round


class Turns:
    """A sender that returns after another is one of several. An id that never repeats counts messages.

    A newcomer after a steady sender may be its replacement or a passer-by, so with `doubt_newcomers` it is
    trusted from its second message on.
    """

    def __init__(self, *, doubt_newcomers: bool) -> None:
        self._doubt_newcomers = doubt_newcomers
        self._senders: dict[int, array[int]] = {}

    def are_taken(self, value: Hashable, sender: Hashable) -> bool:
        if hash(value) not in self._senders and len(self._senders) >= READINGS_PER_ROW:
            return False
        recent = self._senders.setdefault(hash(value), array("q"))
        newcomer = hash(sender) not in recent and len(recent) > 1 and recent[-1] == recent[-2]
        recent.append(hash(sender))
        del recent[:-_REMEMBERED]
        returned = sum(1 for _ in itertools.groupby(recent)) > len(set(recent))
        return returned or (newcomer and self._doubt_newcomers)
