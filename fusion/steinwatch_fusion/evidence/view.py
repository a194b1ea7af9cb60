"""What a view is: one signal for each stream, and the moving averages that are taken of it."""

from typing import ClassVar, Literal, NamedTuple

from steinwatch_fusion.baseline.records import Floats, Mask
from steinwatch_fusion.state.columns import PerStream

RATIO = 4  # between scales, so that any fault's length is within a factor of two of one
_SHAPE, _EXPONENTIAL = 8.0, 1e6


class Signals(NamedTuple):
    """What the baseline and the bank have made of N rows: N x K each, and NaN where there is nothing."""

    bank: Floats  # the bank's calibrated rarity, for the stream that leans furthest; less for the others
    surprises: Floats  # the errors of its forecast, over their deviation
    readings: Floats  # in a unit of each stream's own, as are the next three
    levels: Floats  # the readings a row late, held over gaps, and without lone wild ones
    errors: Floats  # of its relation
    noise: Floats  # the usual size of those at this operating point
    untimely: Floats  # the errors of its schedule, over their usual size


class Usual(NamedTuple):
    """What is known of each stream's level, in its unit. The last three are NaN at first."""

    step: Floats  # of its rounding
    still: Mask  # it stands at each value, so that an average is no finer than a reading
    mean: Floats
    lowest: Floats
    range: Floats  # 2 x K: in which it has stayed for more than a few rows


class Average(NamedTuple):
    """m <- m + (x - m) / scale. Here x is the view's signal, or a difference of two of its base's means."""

    scale: float
    between: tuple[float, float] | None = None  # the scales of those two
    absolute: bool = False  # of that difference
    span: float = 0.0  # the rows over which it changes, if those are more than its scale
    share: float = 0.0  # besides its view's


class View(PerStream):
    """Subclass it, and list the subclass in `table.py`."""

    name: ClassVar[str]
    share: ClassVar[float]  # is taken off each rarity: minus the log of its part of the budget
    about: ClassVar[Literal["level", "duration", "relation", "schedule", "forecast"]]  # what it compares with
    kind: ClassVar[Literal["shift", "spread"]] = "shift"  # whether its size is a level's or a noise's
    base: ClassVar[str | None] = None  # the view whose means it takes, in place of a signal
    rises_only: ClassVar[bool] = False
    over_noise: ClassVar[bool] = False  # it takes a relation's errors over their noise
    bounded: ClassVar[bool] = False  # between the same two numbers in every stream
    exact: ClassVar[bool] = False  # its signal is the true rarity as long as the forecasts fit
    at_any_tick: ClassVar[bool] = False  # a mean of it over some time is the same at any tick
    early: ClassVar[float] = 0.0  # the first share of the past, which says nothing of it now
    least_days: ClassVar[float] = 0.0  # of history, before it is judged
    least_rows: ClassVar[float] = 300.0
    least_tail: ClassVar[float] = 0.0

    def __init__(self) -> None:
        super().__init__()

    def averages(self, day: float) -> list[Average]:
        """A day has so many rows."""
        return [Average(1)]

    def signal(self, signals: Signals, day: float) -> Floats:
        """A view about the forecast gives a rarity, which its history can only lower."""
        raise NotImplementedError

    def shape(self, streams: int) -> float:
        """Of its tails in a group of this size: the smaller, the heavier."""
        return _EXPONENTIAL if self.exact else _SHAPE

    def resolution(self, spans: Floats, usual: Usual) -> Floats | float:
        """What is added to the tail of each average, so that one which has never moved may move a little."""
        return self.least_tail

    def review(self, usual: Usual) -> None:
        """Called between spans, which is when a signal may change its parameters."""


def scales(least: float, most: float) -> list[float]:
    """The powers of the ratio from the one to the other."""
    return [float(RATIO**power) for power in range(16) if least <= RATIO**power <= most]
