"""What a stream usually reads at this time of the day or the week.

A reading is compared with all that is usual within an hour of its time. So a schedule that follows the
local clock needs no time zone, and the clocks may change.
"""

import numpy as np
from numpy.typing import NDArray

from steinwatch_fusion.baseline.block import Readings
from steinwatch_fusion.baseline.facts import DAY_HOURS, DUST, HOUR_S, WEEK_DAYS
from steinwatch_fusion.baseline.quantiles import median, quantiles
from steinwatch_fusion.baseline.records import FINE_STEP, Floats, Mask
from steinwatch_fusion.baseline.smoother import smoothed
from steinwatch_fusion.state.columns import PerStream

_WEEKS = 4  # that are remembered: enough for a median to pass over a holiday
_LEAST_DAYS, _LEAST_WEEKS = 3, 2  # before a course is used: the fewest that can be compared
_CLEARLY_BETTER = 0.7  # of a simpler course's error, or half its variance
_LEAST_NOISE = 0.5  # of the overall noise, at any time of day: a few days say little of one hour's


class Schedule(PerStream):
    average: Floats  # over about an hour
    past: NDArray[np.float32]  # day x hour x K: that average as each hour began. The last day is today
    course: Floats  # hour x K, from the hour before today to the one after; NaN without a schedule
    noise: Floats
    weekly: Mask
    saved = ("_day", "_hour")

    def __init__(self, tick_s: float) -> None:
        super().__init__(
            average=[np.nan],
            past=np.full((_WEEKS * WEEK_DAYS + 1, DAY_HOURS), np.nan, np.float32),
            course=np.full(DAY_HOURS + 2, np.nan),
            noise=np.ones(DAY_HOURS),
            weekly=False,
        )
        self._tick_s = tick_s
        self._day: int | None = None
        self._hour = -1

    def span(self, rows: Readings) -> int:
        """Get ready for the first row's day, and say how many of the rows are in it."""
        days = self._hours(rows) // DAY_HOURS
        if days[0] != self._day:
            self.turn_to(int(days[0]))
        return int((days != days[0]).argmax()) or len(days)

    def run(self, rows: Readings, levels: Floats) -> Floats:
        """N x K errors, in the usual noise of that time. NaN but in the first row of each hour."""
        averages = smoothed(levels, self.average, max(HOUR_S / self._tick_s, 1))[0]
        hours, errors = self._hours(rows), np.full(levels.shape, np.nan)
        if (first := np.flatnonzero(hours != np.append(self._hour, hours[:-1]))).size:
            hour, now = hours[first] % DAY_HOURS, np.where(np.isnan(levels[first]), np.nan, averages[first])
            errors[first] = (now - self._nearest(hour, now)) / self.noise[hour]
            self.past[-1, hour] = now
        self.average, self._hour = averages[-1:].copy(), int(hours[-1])
        return errors

    def expected(self) -> Floats:
        """Of each stream's `average`, at the latest hour."""
        return np.asarray(self._nearest(np.array([self._hour % DAY_HOURS]), self.average)[0])

    def turn_to(self, day: int) -> None:
        passed = 0 if self._day is None else day - self._day
        # After a long pause, whole weeks are skipped, so that the weekdays still match.
        self._day, passed = day, passed if 0 <= passed <= WEEK_DAYS else passed % WEEK_DAYS
        self.past = np.concatenate([self.past[passed:], np.full_like(self.past[:passed], np.nan)])
        if np.isfinite(self.past[: -_LEAST_DAYS + 1]).any():
            self._fit()

    def take_over(
        self,
        columns: NDArray[np.intp],
        old: "Schedule",
        old_columns: NDArray[np.intp],
        gain: Floats,
        shift: Floats,
    ) -> None:
        """Fill the hours that it has not seen with the levels of `old`, as gain x + shift."""
        if old._day is None:
            return
        old.turn_to(today := old._day if self._day is None else self._day)
        theirs, own = gain * old.past[..., old_columns] + shift, self.past[..., columns]
        self.past[..., columns] = np.where(np.isnan(own), theirs, own)
        self.turn_to(today)

    def _hours(self, rows: Readings) -> NDArray[np.int64]:
        times_s = np.where(np.isnan(rows.times_s), rows.ticks * self._tick_s, rows.times_s)
        return (times_s // HOUR_S).astype(np.int64)

    def _nearest(self, hour: NDArray[np.int64], values: Floats) -> Floats:
        around = self.course[hour[:, None] + np.arange(3)]
        return np.asarray(values.clip(around.min(axis=1), around.max(axis=1)))

    def _fit(self) -> None:
        days = self.past[:-1].astype(np.float64)
        weeks = days.reshape(-1, WEEK_DAYS, DAY_HOURS, self.streams)
        level, daily = quantiles(days.reshape(-1, self.streams), 0.5), median(days, _LEAST_DAYS)
        weekly = median(weeks, _LEAST_WEEKS)
        # A median lies nearer to its own few values than to a new one, so weeks are judged by each other.
        errors = days - level, days - daily, (days[WEEK_DAYS:] - days[:-WEEK_DAYS]) / np.sqrt(2)
        plain, by_day, by_week = (_mean_size(error.reshape(-1, self.streams)) for error in errors)
        whole = ~np.isnan(weekly).all(axis=1).any(axis=0)
        self.weekly = whole & (by_week < _CLEARLY_BETTER * np.fmin(plain, by_day))
        yesterday, today, tomorrow = np.where(self.weekly, weekly[[-1, 0, 1]], daily[None])
        course = np.vstack([yesterday[-1], today, tomorrow[0]])
        self.course = np.where(self.weekly | (by_day < _CLEARLY_BETTER * plain), course, np.nan)
        hourly, overall = (
            np.where(self.weekly, *pair)
            for pair in ((_mean_size(errors[2]), _mean_size(errors[1])), (by_week, by_day))
        )
        self.noise = np.fmax(np.fmax(hourly, _LEAST_NOISE * overall), FINE_STEP * plain).clip(DUST)


def _mean_size(errors: Floats) -> Floats:
    counts = len(errors) - np.isnan(errors).sum(axis=0)
    return np.asarray(np.fmax(np.abs(errors), 0).sum(axis=0) / np.where(counts > 0, counts, np.nan))
