"""A move as the user gets it: in the sensors' own names and units."""

import math
import sys
from collections.abc import Sequence
from typing import Any, NamedTuple

from steinwatch_fusion.baseline.facts import DUST
from steinwatch_fusion.baseline.kinds import Kinds
from steinwatch_fusion.baseline.records import Mask
from steinwatch_fusion.evidence.table import Table
from steinwatch_fusion.incidents.attribution import Move
from steinwatch_fusion.incidents.causes import Cause
from steinwatch_fusion.incidents.events import Alarm, Change, StreamShift
from steinwatch_fusion.incidents.history import History
from steinwatch_fusion.settings.detection import MOST_ARL
from steinwatch_fusion.settings.streams import StreamSettings, gravest

MUTED = "it is muted"

_FIGURES, _MOST_FIGURES = 6, sys.float_info.dig  # that a number is told with

Moment = tuple[int, float | None]


class Crossing(NamedTuple):
    detector: str
    statistic: float
    threshold: float


class Watched(NamedTuple):
    """How the streams stand at a row."""

    names: Sequence[str]
    stated: Sequence[StreamSettings]
    nameable: Mask  # watched, and no input
    muted: Mask
    moment: Moment = (0, None)
    row: int = 0
    day: float = 0.0  # since 1970, or since the first tick
    crossing: Crossing | None = None  # the bank's detector that is furthest up
    bank_ages: tuple[int, int] | None = None  # if it has stopped: of the change as it has it, and at most


class Findings:
    def __init__(
        self, table: Table, history: History, kinds: Kinds | None, arl: float, tick_s: float | None
    ) -> None:
        self._table, self._history, self._kinds, self._arl, self._tick_s = table, history, kinds, arl, tick_s

    def alarm(self, watched: Watched, cause: Cause, recurrence: int) -> Alarm:
        severity = gravest(watched.stated[column] for column in cause.move.columns)
        return Alarm(**self._fields(watched, cause), recurrence=recurrence, severity=severity)

    def change(self, watched: Watched, cause: Cause, reason: str) -> Change:
        return Change(**self._fields(watched, cause), reason=reason)

    def _fields(self, watched: Watched, cause: Cause) -> dict[str, Any]:
        view, move, (tick, time_s) = self._table.rows[cause.average][0], cause.move, watched.moment
        ticks_ago, began_s = self._history.start_of(move.age)
        sudden = view.about == "forecast"
        crossing = watched.crossing
        # A stream that has taken the bank to its ceiling is judged by itself, and no detector has it.
        if not (view.exact and crossing and crossing.statistic >= crossing.threshold):
            crossing = Crossing("jump" if view.name == "jump" else "range", cause.rarity, math.log(self._arl))
        detector, statistic, threshold = crossing
        return {
            "tick": tick,
            "time_s": time_s,
            "change_tick": tick - ticks_ago,
            "change_time_s": None if math.isnan(began_s) else began_s,
            "detector": detector,
            "statistic": rounded(statistic),
            "threshold": rounded(threshold),
            "streams": tuple(
                self._stream(watched, move, place, sudden) for place in range(len(move.columns))
            ),
            "kind": move.kind,
            "once_in_s": once_in_s(cause.rarity, self._tick_s),
        }

    def _stream(self, watched: Watched, move: Move, place: int, sudden: bool) -> StreamShift:
        column, shift, expected = move.columns[place], move.shifts[place], move.levels[place]
        if sudden and math.isfinite(self._history.offsets[column]):  # the forecasts leave the cycle out
            expected += float(self._history.offsets[column])
        value, unit = expected + shift, watched.stated[column].unit
        if kinds := self._kinds:
            value, expected, unit = (
                kinds.as_read(column, value),
                kinds.as_read(column, expected),
                kinds.unit(column, unit),
            )
        spread = move.spreads[place] if move.spreads else math.nan
        return StreamShift(
            watched.names[column],
            rounded(shift),
            rounded(value if abs(value) > DUST * abs(shift) else 0.0, shift),
            rounded(expected if abs(expected) > DUST * abs(shift) else 0.0, shift),
            unit,
            rounded(spread) if math.isfinite(spread) else None,
        )


def once_in_s(rarity: float, tick_s: float | None) -> float | None:
    return tick_s and float(f"{math.exp(min(rarity, math.log(MOST_ARL))) * tick_s:.3g}")


def rounded(value: float, beside: float = 0.0) -> float:
    """Six figures, and as many more as show `beside` in it. Further ones depend on the streams' order."""
    more = math.log10(abs(value)) - math.log10(abs(beside)) - 2 if value and beside else 0
    return float(f"{value:.{int(min(_FIGURES + max(more, 0), _MOST_FIGURES))}g}")
