"""Fixed limits. They need no learning, and each of their alarms ends with a recovery."""

import math
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from steinwatch_common.crossing import LEAST_INSIDE, MOST_INSIDE, PATIENCE
from steinwatch_common.errors import SteinwatchError
from steinwatch_fusion.baseline.block import Readings
from steinwatch_fusion.baseline.facts import DUST, LARGEST
from steinwatch_fusion.baseline.records import Floats, Mask
from steinwatch_fusion.incidents.events import Alarm, Change, Event, Recovery, StreamShift
from steinwatch_fusion.incidents.findings import MUTED, rounded
from steinwatch_fusion.settings.streams import StreamSettings, gravest
from steinwatch_fusion.state.columns import PerStream

_NONE = np.iinfo(np.int64).min


class Stated(NamedTuple):
    names: Sequence[str]
    units: Sequence[str | None]
    settings: Sequence[StreamSettings]
    below: Floats
    above: Floats
    ticks: Floats  # for which a limit must be passed


class Limits(PerStream):
    latest: Floats
    since: NDArray[np.int64]  # the tick from which the limit has been passed
    since_s: Floats
    alarm: NDArray[np.int64]  # the tick of the open alarm
    noted: Mask  # passed while muted, and recorded as a change
    owed: Mask  # its alarm is due, and waits for a tick that has no other
    inside: Floats  # readings since the last one beyond the limit
    needed: Floats  # of those, for a recovery

    def __init__(self, tick_s: float | None) -> None:
        super().__init__(
            latest=np.nan,
            since=_NONE,
            since_s=np.nan,
            alarm=_NONE,
            noted=False,
            owed=False,
            inside=np.inf,
            needed=float(LEAST_INSIDE),
        )
        self._tick_s = tick_s
        self._stated = Stated([], [], [], *np.zeros((3, 0)))

    def declare(
        self, names: Sequence[str], stated: Sequence[StreamSettings], units: list[str | None]
    ) -> None:
        if not self._tick_s and any(each.for_s for each in stated):
            raise SteinwatchError("a limit has a `for`, and these rows have no times; give a tick")
        self._stated = Stated(
            names,
            units,
            stated,
            np.array([-np.inf if each.below is None else each.below for each in stated]),
            np.array([np.inf if each.above is None else each.above for each in stated]),
            np.array([math.ceil((each.for_s or 0) / (self._tick_s or 1) - DUST) for each in stated]),
        )

    def passed(self) -> Mask:
        return np.not_equal(self.alarm, _NONE)

    def end(self, columns: list[int]) -> list[int]:
        """Forget these streams. Return the ticks of the alarms that this ends."""
        before = set(self.alarm.tolist())
        self.forget([column for column in columns if column < self.streams])
        return sorted(before - {_NONE, *self.alarm.tolist()})

    def run(self, rows: Readings, muted: Mask, taken_ticks: Collection[int]) -> list[Event]:
        """An incident is known by its alarm's tick, so an alarm that is due at a taken one waits a row."""
        below, above = self._stated.below, self._stated.above
        busy = np.isfinite(self.inside) | self.passed()
        if not (busy.any() or np.isfinite(below).any() or np.isfinite(above).any()):
            return []
        beyond = np.isfinite(rows.values) & ((rows.values < below) | (rows.values > above))
        columns = np.flatnonzero(busy | beyond.any(axis=0))
        events: list[Event] = []
        for n in range(len(rows.ticks) if len(columns) else 0):
            tick, time_s = moment = rows.moment(n)
            read = columns[np.isfinite(rows.values[n, columns]) & (beyond[n, columns] | ~self.owed[columns])]
            self.latest[read] = rows.values[n, read].clip(-LARGEST, LARGEST)
            ended = self._take(read[beyond[n, read]], read[~beyond[n, read]], tick, time_s)
            events += [Recovery(*moment, alarm_tick) for alarm_tick in ended]
            due = columns[(self.since[columns] != _NONE) & (self.alarm[columns] == _NONE)]
            due = due[tick - self.since[due] >= self._stated.ticks[due]]
            if len(quiet := due[muted[due] & ~self.noted[due]]):
                self.noted[quiet] = True
                events.append(Change(**vars(self._alarm(quiet, tick, time_s)), reason=MUTED))
            self.owed[due] = ~muted[due] & (tick in taken_ticks)
            if len(loud := due[~muted[due]]) and tick not in taken_ticks:
                self.alarm[loud] = tick
                events.append(self._alarm(loud, tick, time_s))
        return events

    def _take(
        self, out: NDArray[np.intp], inside: NDArray[np.intp], tick: int, time_s: float | None
    ) -> list[int]:
        """Return the ticks of the alarms that have ended."""
        again = out[np.isfinite(self.inside[out])]
        self.needed[again] = np.maximum(self.needed[again], PATIENCE * self.inside[again]).clip(
            0, MOST_INSIDE
        )
        begun = out[self.since[out] == _NONE]
        self.since[begun], self.since_s[begun] = tick, np.nan if time_s is None else time_s
        self.inside[out], self.since[inside] = 0, _NONE
        self.inside[inside] += 1
        back = inside[self.inside[inside] >= self.needed[inside]]
        ended = set(self.alarm[back].tolist()) - {_NONE}
        self.alarm[back], self.noted[back] = _NONE, False
        calm = back[self.inside[back] > PATIENCE * self.needed[back]]
        self.inside[calm], self.needed[calm] = np.inf, LEAST_INSIDE
        return sorted(ended - set(self.alarm.tolist())) if ended else []

    def _alarm(self, columns: NDArray[np.intp], tick: int, time_s: float | None) -> Alarm:
        stated, streams = self._stated, []
        for column in sorted(columns.tolist(), key=stated.names.__getitem__):
            value = float(self.latest[column])
            limit = float(np.clip(value, stated.below[column], stated.above[column]))
            streams.append(
                StreamShift(stated.names[column], rounded(value - limit), value, limit, stated.units[column])
            )
        first = columns[self.since[columns].argmin()]
        began = int(self.since[first]), None if time_s is None else float(self.since_s[first])
        value, limit = streams[0].value or 0.0, streams[0].expected or 0.0
        severity = gravest(stated.settings[column] for column in columns.tolist())
        return Alarm(
            tick, time_s, *began, "limit", value, limit, tuple(streams), kind="limit", severity=severity
        )
