"""The groups' events and the pooled test's, put together so that one shared shift gives one alarm."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray

from steinwatch_fusion.baseline.records import Floats
from steinwatch_fusion.incidents.events import Alarm, Change, Event, Recovery, StreamShift
from steinwatch_fusion.incidents.findings import once_in_s
from steinwatch_fusion.monitor import recent
from steinwatch_fusion.monitor.group import Group
from steinwatch_fusion.monitor.host import Host
from steinwatch_fusion.monitor.pooled import SPAN, PooledCrossing, PooledTest, SharedShift
from steinwatch_fusion.monitor.runner import Moment, Runner, moment_of
from steinwatch_fusion.monitor.settings import GroupName
from steinwatch_fusion.settings.names import POOLED
from steinwatch_fusion.settings.streams import gravest

DETECTOR = "pooled"
_MOST_STREAMS_NAMED = 100


class Pooling:
    """Within a tick the groups speak first, so that a fault that one of them has found is not pooled."""

    def __init__(self, hold: bool, host: Host) -> None:
        self.test = PooledTest()
        self.hold, self._host = hold, host

    def run(
        self,
        groups: Sequence[Group],
        raised: Mapping[GroupName, list[Event]],
        sums: Floats,
        ticks: NDArray[np.int64],
        times_s: Floats,
    ) -> tuple[list[tuple[GroupName, Event]], Floats]:
        """Take the groups' events and N x 2 x G sums. Return what is to be told, and the statistics."""
        test, rows = self.test, len(ticks)
        by_row: defaultdict[int, list[tuple[int, Event]]] = defaultdict(list)
        for number, group in enumerate(groups if raised else ()):
            for event in raised.get(group.name, ()):
                by_row[min(int(np.searchsorted(ticks, event.tick)), rows - 1)].append((number, event))
        told: list[tuple[GroupName, Event]] = []
        statistics, done = np.zeros(rows), 0
        while done < rows:
            at_row = by_row.pop(done, [])
            for number, event in at_row:
                group = groups[number]
                if isinstance(event, Alarm) and self._is_shared(group, number, event, rows - 1 - done):
                    group.withhold(event)
                    event = Change(**vars(event), reason="it is part of a shift that all groups share")
                told += [(group.name, each) for each in group.announce([event])]
            for number in {number for number, event in at_row if isinstance(event, Alarm)}:
                test.leave_out(number)
                sums[done, :, number] = 0
            part = slice(done, min([*by_row, rows, done + SPAN - test.rows % SPAN]))
            found, crossing = test.run(ticks[part], times_s[part], sums[part])
            statistics[done : done + len(found)] = found
            done += len(found)
            if crossing:
                told.append(
                    (None, self._alarm(groups, crossing, moment_of(ticks, times_s, done - 1), rows - done))
                )
            if test.rows % SPAN == 0:
                ended = test.end_span(may_end=not any(group.withheld for group in groups))
                told += [(None, each) for each in self._recovery(ended, moment_of(ticks, times_s, done - 1))]
        statistics[np.count_nonzero(sums[:, 1], axis=1) < 2] = np.nan  # there was nothing to pool
        return told, statistics

    def end_incident(self, moment: Moment) -> list[Event]:
        incident = self.test.open
        self.test.close()
        return self._recovery(incident, moment)

    def _recovery(self, incident: SharedShift | None, moment: Moment) -> list[Event]:
        return [Recovery(*moment, alarm_tick=incident.tick, group=POOLED)] if incident and self.hold else []

    def _is_shared(self, group: Group, number: int, alarm: Alarm, skip: int) -> bool:
        """Whether the group has only found, by itself, the shift that was announced for all."""
        if alarm.kind not in ("shift", "drift") or not (
            shared := self.test.shared_shift(number, recent.ROWS)
        ):
            return False
        shift, rows = shared
        return group.ask(partial(Runner.is_explained_by, shift=shift, rows=rows + 1, skip=skip))

    def _alarm(self, groups: Sequence[Group], crossing: PooledCrossing, moment: Moment, skip: int) -> Alarm:
        moved: list[tuple[float, str, float, float, Group]] = []
        sharers = {groups[number].name: groups[number] for number in crossing.groups}
        moves = self._host.ask(dict.fromkeys(sharers, partial(Runner.moves, rows=crossing.rows, skip=skip)))
        for group in sharers.values():
            z, shifts, values = moves[group.name]
            for k in np.flatnonzero(crossing.sign * z > 0).tolist():
                moved.append((-abs(z[k]), group.streams[k], shifts[k], values[k], group))
        streams = []
        for _, name, shift, value, group in sorted(moved, key=lambda each: each[:2])[:_MOST_STREAMS_NAMED]:
            read, expected = (
                (_rounded(value), _rounded(value - shift)) if math.isfinite(value - shift) else (None, None)
            )
            streams.append(
                StreamShift(name, _rounded(shift), read, expected, group.recipe.stream_settings(name).unit)
            )
        return Alarm(
            *moment,
            change_tick=crossing.change_tick,
            change_time_s=crossing.change_time_s,
            detector=DETECTOR,
            statistic=_rounded(crossing.statistic),
            threshold=_rounded(self.test.threshold),
            streams=tuple(streams),
            group=POOLED,
            once_in_s=once_in_s(self.test.rarity(crossing.statistic), groups[0].recipe.tick_s),
            severity=gravest(group.recipe.stream_settings(name) for _, name, _, _, group in moved),
        )


def _rounded(value: float) -> float:
    return float(f"{value:.6g}")
