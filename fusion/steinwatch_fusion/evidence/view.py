"""What a view is: one signal for each stream, and the moving averages that are taken of it."""

from typing import ClassVar, Literal, NamedTuple

from steinwatch_fusion.baseline.records import Floats, Mask
from steinwatch_fusion.state.columns import PerStream

RATIO = 4  # between scales, so that any fault's length is within a factor of two of one


class Signals(NamedTuple):
    """What the baseline and the bank have made of N rows: N x K each, and NaN where there is nothing."""

    levels: Floats  # in a unit of each stream's own
    readings: Floats  # the same, but not a row late, and with lone wild ones
    errors: Floats  # of its relation, over the noise at that operating point
    noise: Floats
    untimely: Floats  # the errors of its schedule
    surprises: Floats  # the errors of its forecast, over their deviation
    bank: Floats  # the bank's calibrated rarity, times each stream's part in it


class Usual(NamedTuple):
    """What is known of each stream's level, in its unit."""

    step: Floats  # of its rounding
    still: Mask  # it stands at each value, so that an average is no finer than a reading
    low: Floats  # NaN until known, as is the mean
    mean: Floats
    range: Floats  # 2 x K: in which it has often stayed for some rows


class Average(NamedTuple):
    """m <- m + (x - m) / scale. Here x is the view's signal, or a difference of two of its base's means."""

    scale: float
    between: tuple[float, float] | None = None  # the scales of those two
    absolute: bool = False  # of that difference
    span: float = 0.0  # the rows over which it changes, if those are more than its scale


class View(PerStream):
    """Subclass it, and list the subclass in `table.py`."""

    name: ClassVar[str]
    share: ClassVar[float]  # the log of its part of the budget: it is taken off each rarity
    about: ClassVar[Literal["level", "duration", "relation", "schedule", "forecast"]]  # what its alarms compare with
    kind: ClassVar[Literal["shift", "spread"]] = "shift"  # whether its size is a level's or a noise's
    base: ClassVar[str | None] = None  # the view whose means it takes, in place of a signal
    rises_only: ClassVar[bool] = False
    bounded: ClassVar[bool] = False  # its tail cannot be heavy, however its peaks scatter
    symmetric: ClassVar[bool] = False  # it is as apt to err on one side as on the other
    shrunk: ClassVar[bool] = False  # its unit is the same in all streams, so its yardsticks lean on the group's
    calibrated: ClassVar[bool] = False  # its signal is a rarity already, which its history can only lower
    misfits: ClassVar[bool] = False
    matures: ClassVar[bool] = False
    least_days: ClassVar[float] = 0.0  # of history, before it is judged
    least_rows: ClassVar[float] = 300.0
    least_tail: ClassVar[float] = 0.0

    def __init__(self, day: float) -> None:
        """A day has so many rows."""
        super().__init__()

    def averages(self, day: float) -> list[Average]:
        return [Average(1)]

    def signal(self, signals: Signals) -> Floats:
        raise NotImplementedError

    def resolution(self, average: Average, usual: Usual) -> Floats | float:
        """What is added to the scale of the tail, so that a view which has never moved may move a little."""
        return self.least_tail

    def review(self, usual: Usual) -> None:
        """Called between spans, which is when a signal may change its parameters."""


def scales(least: float, most: float) -> list[float]:
    """The powers of the ratio from the one to the other."""
    return [float(RATIO**power) for power in range(16) if least <= RATIO**power <= most]
