"""A stuck, silent or glitching sensor, in words. What a sensor does by habit is no news."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from steinwatch_fusion.baseline.block import Readings, without
from steinwatch_fusion.baseline.held import carried_forward
from steinwatch_fusion.baseline.records import Flag, Floats, Mask
from steinwatch_fusion.evidence.views.jump import TOGETHER
from steinwatch_fusion.incidents.events import Health, Notice
from steinwatch_fusion.settings.names import listed
from steinwatch_fusion.state.columns import PerStream

GRACE = 32  # rows, for a stream to report or get ready, before the user is told that it has not

_GLITCH_DAYS = 30  # after a stream's glitch, in which further ones are only counted
_UNUSUALLY_LONG = 1.5  # times a spell that has come twice
_MESSAGES = {
    Flag.GLITCH: "one reading of {:g} was far from those around it, and was left out",
    Flag.STUCK: "it has read exactly {:g} for far longer than usual, and is left out until it moves",
    Flag.SILENT: "it has sent no reading for far longer than usual",
    Flag.CODE: "it has sent {:.10g}, which is taken to mean no reading, and is left out",
    Flag.OK: "it is reading normally again",
}


class SensorHealth(PerStream):
    latest: Floats
    spell: Floats  # Flag.STUCK, Flag.SILENT or 0
    began: Floats  # in rows, as are the rest
    due: Floats  # when the spell will be announced; infinite once it has been, and without one
    longest: Floats  # the two longest earlier spells, 2 x (stuck, silent) x K
    glitch_row: Floats
    glitches: Floats  # since the last summary
    saved = ("_summary_row",)

    def __init__(self, day: float) -> None:
        super().__init__(
            latest=np.nan,
            spell=0.0,
            began=0.0,
            due=np.inf,
            longest=np.zeros((2, 2)),
            glitch_row=-np.inf,
            glitches=0.0,
        )
        self._day, self._summary_row = day, day

    def conditions(self) -> Floats:
        """Each stream's Flag.STUCK or Flag.SILENT if that has been announced, or else 0."""
        return np.where(np.isinf(self.due), self.spell, 0)

    def record(
        self, rows: Readings, flags: NDArray[np.int8], names: Sequence[str], first_row: int, muted: Mask
    ) -> list[Health | Notice]:
        read = carried_forward(without(rows.values, np.isinf(rows.values)), self.latest)
        flagged, events = np.flatnonzero(flags.any(axis=1)).tolist(), list[Health | Notice]()
        while (n := self._next(flagged, first_row, muted)) < len(read):
            own = flags[flagged.pop(0)] if flagged[:1] == [n] else np.zeros(self.streams, np.int8)
            for column, flag in sorted(
                self._take(own, first_row + n, muted), key=lambda said: names[said[0]]
            ):
                # A glitch shows only at the next reading.
                shown = read[n] if flag is Flag.CODE else read[n - 1] if n else self.latest
                message = _MESSAGES[flag].format(shown[column])
                condition = (Flag.GLITCH if flag is Flag.CODE else flag).name.lower()
                events.append(Health(*rows.moment(n), names[column], condition, message))
            if first_row + n >= self._summary_row:
                events += [Notice(*rows.moment(n), message) for message in self._summary(names)]
        self.latest = read[-1].copy()
        return events

    def unmute(self, chosen: Mask, row: int) -> None:
        """The forecasts got no readings of these. That is told as silence only if it goes on."""
        self.due[chosen & np.isfinite(self.due)] = row + GRACE

    def _next(self, flagged: list[int], first_row: int, muted: Mask) -> int:
        timed = int(np.ceil(min(self.due[~muted].min(initial=np.inf), self._summary_row))) - first_row
        return max(min([*flagged[:1], timed]), 0)

    def _take(self, flags: NDArray[np.int8], row: int, muted: Mask) -> Iterator[tuple[int, Flag]]:
        together = (flags == Flag.GLITCH).sum() >= TOGETHER  # which is no fault of a sensor
        for column in np.flatnonzero(flags).tolist():
            flag = Flag(flags[column])
            if flag not in (Flag.GLITCH, Flag.CODE):
                yield from self._turn(column, flag, row)
            elif flag is Flag.CODE or not together:
                if row - self.glitch_row[column] > _GLITCH_DAYS * self._day:
                    yield column, flag
                elif flag is Flag.GLITCH:
                    self.glitches[column] += 1
                self.glitch_row[column] = row
        for column in np.flatnonzero((self.due <= row) & ~muted).tolist():
            self.due[column] = np.inf
            yield column, Flag(int(self.spell[column]))

    def _turn(self, column: int, flag: Flag, row: int) -> Iterator[tuple[int, Flag]]:
        """End the stream's spell, if it has one; and begin another, unless it is `OK`."""
        if spell := int(self.spell[column]):
            longest = self.longest[:, spell - Flag.STUCK, column]
            longest[:] = np.sort([*longest, row - self.began[column]])[1:]
            if flag is Flag.OK and np.isinf(self.due[column]):
                yield column, flag
        self.spell[column], self.due[column] = 0, np.inf
        if flag is not Flag.OK:
            self.spell[column], self.began[column] = flag, row
            self.due[column] = row + _UNUSUALLY_LONG * self.longest[0, flag - Flag.STUCK, column]

    def _summary(self, names: Sequence[str]) -> Iterator[str]:
        self._summary_row += self._day
        counted = sorted((-int(self.glitches[k]), names[k]) for k in np.flatnonzero(self.glitches).tolist())
        self.glitches[:] = 0
        if counted:
            each = listed([f"{name} ({-n})" for n, name in counted])
            yield f"Lone spikes left out since the last such summary: {each}."
