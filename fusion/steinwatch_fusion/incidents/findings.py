"""A move as the user gets it: only if it matters to them, and in the sensors' own names and units."""

import math
import sys
from collections.abc import Sequence
from typing import NamedTuple

from steinwatch_fusion.baseline.facts import DUST
from steinwatch_fusion.baseline.kinds import Kinds
from steinwatch_fusion.baseline.records import Mask
from steinwatch_fusion.incidents.attribution import Move
from steinwatch_fusion.incidents.events import Alarm, Change, StreamShift
from steinwatch_fusion.incidents.history import History
from steinwatch_fusion.settings.streams import StreamSettings

_FIGURES, _MOST_FIGURES = 6, sys.float_info.dig  # that a number is told with

Moment = tuple[int, float | None]


class Crossing(NamedTuple):
    detector: str
    statistic: float
    threshold: float
    age: int = 1
    oldest: int = 1


class Scene(NamedTuple):
    """How things stand at a row."""

    moment: Moment
    names: Sequence[str]
    stated: Sequence[StreamSettings]
    nameable: Mask  # watched, or all while none is; never an input
    learned: Mask  # not given as a known mean and variance
    muted: Mask
    training: bool


def what_matters(scene: Scene, move: Move) -> Move | None:
    """The part of a move that is not muted, too small or in the wrong direction."""
    places = []
    for place, column in enumerate(move.columns):
        stated, shift = scene.stated[column], move.shifts[place]
        size = move.swings[place] if move.swings else abs(shift)
        direction = None if move.swings else "up" if shift > 0 else "down"
        if stated.direction in (None, "both", direction) and size >= (stated.min_shift or 0):
            places += [] if scene.muted[column] else [place]
    # Among a crowd, the next in line may be there by chance.
    return move.only(places) if places and (places[0] == 0 or not move.crowd) else None


def finding(
    kind: type[Alarm | Change],
    scene: Scene,
    crossing: Crossing,
    move: Move,
    history: History,
    kinds: Kinds | None,
) -> Alarm | Change:
    tick, time_s = scene.moment
    ticks_ago, began_s = history.start_of(move.age)
    streams = []
    for place, column in enumerate(move.columns):
        shift, expected, unit = move.shifts[place], move.levels[place], scene.stated[column].unit
        if crossing.detector != "range" and math.isfinite(history.offsets[column]):
            expected += float(history.offsets[column])
        value = expected + shift
        if kinds:
            value, expected = kinds.as_read(column, value), kinds.as_read(column, expected)
            unit = kinds.unit(column, unit)
        spread = move.spreads[place] if move.spreads else math.nan
        streams.append(
            StreamShift(
                scene.names[column],
                rounded(shift),
                rounded(value if abs(value) > DUST * abs(shift) else 0.0, shift),
                rounded(expected if abs(expected) > DUST * abs(shift) else 0.0, shift),
                unit,
                rounded(spread) if math.isfinite(spread) else None,
            )
        )
    return kind(
        tick,
        time_s,
        tick - ticks_ago,
        None if math.isnan(began_s) else began_s,
        crossing.detector,
        rounded(crossing.statistic),
        rounded(crossing.threshold),
        tuple(streams),
        kind=move.kind,
    )


def rounded(value: float, beside: float = 0.0) -> float:
    """Six figures, and as many more as show `beside` in it. Further ones depend on the streams' order."""
    more = math.log10(abs(value)) - math.log10(abs(beside)) - 2 if value and beside else 0
    return float(f"{value:.{int(min(_FIGURES + max(more, 0), _MOST_FIGURES))}g}")
