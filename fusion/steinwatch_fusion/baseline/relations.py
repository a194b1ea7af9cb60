"""What the rest of its group, and the clock, say that a stream should read.

That covers on and off, load, set points and weather with no notion of any of them. The fit is made on an
even sample of the whole past, so it remembers seasons. It judges only later rows, so the past of its errors
shows how wrong it is apt to be.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from steinwatch_fusion.baseline.block import Readings, without, zeroed
from steinwatch_fusion.baseline.components import MOST_RELATED
from steinwatch_fusion.baseline.facts import DAY_S, WEEK_DAYS
from steinwatch_fusion.baseline.held import Levels, carried_forward
from steinwatch_fusion.baseline.later import LARGE_FIT, Later
from steinwatch_fusion.baseline.periods import Periods
from steinwatch_fusion.baseline.records import FIT_ROWS, Floats, Mask
from steinwatch_fusion.baseline.regression import Fit, fit_relations
from steinwatch_fusion.baseline.sample import Sample
from steinwatch_fusion.baseline.smoother import smoothed
from steinwatch_fusion.state.columns import Chosen, PerStream
from steinwatch_fusion.state.snapshot import State

_LAG_ROWS = (4, 16)  # a quarter of a day, within these bounds
_HARMONICS = np.arange(1, 5)  # of the day
_DAILY = 1 + 2 * len(_HARMONICS)  # terms
_DAILY_AFTER, _WEEKLY_AFTER = 3, 14  # days of sample, before the clock's terms are used
_GROWTH = 1 / 4  # of the youngest stream's age, between fits
_LEAST_WAIT, _LONGEST_WAIT = (100, 60 / DAY_S), (2000, 28)  # rows or days, whichever is longer
_CONSTANT = 30.0  # as a term, so large that the ridge leaves its weight free


class Expected(NamedTuple):
    """N x K each, in the units of the levels. NaN where nothing is expected."""

    levels: Floats
    noise: Floats
    errors: Floats
    lagged: Floats


class Relations(PerStream):
    lagged: Floats  # 1 x K: each level's moving average
    error: Floats  # the latest, which stands between a slow stream's readings
    age: Floats  # in rows, since its first reading
    saved = ("_waited", "_lag")

    def __init__(self, day: float) -> None:
        super().__init__(lagged=[np.nan], error=np.nan, age=0.0)
        self.fit: Fit | None = None
        self.sample, self._coming = Sample(), list[Later[Fit]]()
        self.periods, self._day, self._waited = Periods(), day, 0
        self._lag = float(np.clip(day / 4, *_LAG_ROWS))

    def add(self, streams: int) -> None:
        super().add(streams)
        self.sample.resize(self.streams if self.streams <= MOST_RELATED else 0)

    def forget(self, chosen: Chosen) -> None:
        super().forget(chosen)
        if self.sample.streams:
            self.sample.forget(chosen)
            self.refit()

    def run(self, rows: Readings, levels: Levels, muted: Mask) -> Expected:
        """The `muted` streams explain no others."""
        read = without(levels.levels, ~levels.fresh | muted)
        lagged = smoothed(read, self.lagged, self._lag)[0]
        expected, noise, errors = np.full((3, *read.shape), np.nan)
        if fit := self.fit:
            own, clock = slice(len(fit.means)), _clock(rows.times_s, fit.clock_terms)
            expected[:, own], noise[:, own] = fit.foretell(read[:, own], lagged[:, own], clock)
            errors = levels.levels - expected
            if not levels.fresh.all():
                errors = without(
                    carried_forward(without(errors, ~levels.fresh), self.error), np.isnan(errors)
                )
        self.lagged, self.error = lagged[-1:].copy(), errors[-1].copy()
        self.age += (~np.isnan(lagged)).sum(axis=0)
        self._waited += len(read)
        return Expected(expected, noise, errors, lagged)

    def learn(
        self, rows: Readings, levels: Levels, expected: Expected, left_out: Mask, moved: Floats
    ) -> None:
        """Take these rows into the sample, but for the N x K cells that are `left_out`.

        A stream that stands at a new level is learned as if it had not `moved`, so that the fit stays whole.
        """
        kept = without(levels.levels - moved, left_out | ~levels.fresh)
        self.sample.offer(rows.times_s, kept, expected.lagged - moved)

    def take_over(self, levels: Floats, lagged: Floats) -> None:
        """Start from an earlier format's sample, which has no times."""
        self.age = (~np.isnan(levels)).sum(axis=0).astype(float)
        self.sample.offer(np.full(len(levels), np.nan), levels, lagged)
        self.refit()

    def join(
        self,
        old: "Relations",
        columns: NDArray[np.intp],
        old_columns: NDArray[np.intp],
        gain: Floats,
        shift: Floats,
        days: tuple[float, float],
    ) -> None:
        """Learn from the sample of `old` too, as gain x + shift, in place of its own rows of those `days`."""
        if not (self.sample.streams and old.sample.streams):
            return
        stretch, (_, *theirs), own_days = (
            self._day / old._day,
            old.sample.rows(),
            self.sample.rows()[0] / DAY_S,
        )
        cells = np.full((len(theirs[0]), 2, self.streams), np.nan)
        cells[..., columns] = gain * np.stack(theirs, axis=1)[..., old_columns] + shift
        replaced = np.outer(
            (own_days >= days[0]) & (own_days <= days[1]), np.isin(range(self.streams), columns)
        )
        self.sample.join(old.sample, cells, stretch, replaced)
        self.age[columns] = np.maximum(self.age[columns], stretch * old.age[old_columns])
        self._lag = stretch * old._lag
        self.refit()

    def review(self) -> None:
        """Take up the fit that was under way, and begin another if that is due."""
        if self._coming:
            self.fit = self._coming.pop().result()
        youngest = self.age[self.age > 0].min(initial=np.inf)
        least, most = (max(rows, days * self._day) for rows, days in (_LEAST_WAIT, _LONGEST_WAIT))
        if self._waited >= min(max(_GROWTH * youngest, least), most):
            self.refit(at_once=False)

    def effects(self, levels: Floats, rows: float) -> Floats:
        """K x K: what a rise of one in a row's stream does to each column's error, after so many rows."""
        effects = np.eye(self.streams)
        if fit := self.fit:
            own = slice(len(fit.means))
            slopes = fit.slopes(levels[own], (1 - 1 / self._lag) ** rows)
            effects[own, own] -= slopes * fit.scales / fit.scales[:, None]
        return effects

    def most_correlation(self, column: int) -> Floats:
        """Of this stream's level with each stream's: its size, plus two standard errors. 0 without a fit."""
        found = np.zeros(self.streams)
        if self.fit and column < (fitted := len(self.fit.means)):
            # Of two streams, the one that changes more quickly says how many independent rows there were.
            memory = (
                1 + self._lag * np.maximum(1 - 2 / self._lag - self.fit.roughness, 0) / self.fit.roughness
            )
            rows = np.maximum(np.minimum(self.age, self.age[column])[:fitted], 1)
            errors = np.sqrt(np.minimum(memory, memory[column]) / rows)
            found[:fitted] = (
                np.abs(np.linalg.solve(self.fit.precision, np.arange(fitted) == column)) + 2 * errors
            )
        return found

    def adopt(self, columns: Chosen, state: State, saved_columns: Chosen) -> None:
        self.age[columns] = state["age"][saved_columns]
        if self.sample.streams and state["sample"]["cells"].size:
            self.sample.adopt(columns, state["sample"], saved_columns)
            self.refit()

    def state(self) -> State:
        return {
            **super().state(),
            "fit": self.fit and self.fit._asdict(),
            "coming": [each.result()._asdict() for each in self._coming],
            "sample": self.sample.state(),
        }

    def restore(self, state: State) -> None:
        super().restore(state)
        self.fit = state["fit"] and Fit(**state["fit"])
        self._coming = [Later(partial(Fit, **fit)) for fit in state["coming"]]
        self.sample.restore(state["sample"])

    def refit(self, *, at_once: bool = True) -> None:
        times_s, levels, lagged = self.sample.rows()
        if len(levels) < FIT_ROWS or not self.sample.streams:
            return
        if self.periods:
            marked = self.periods.faulty(times_s[:, None] / DAY_S)
            levels[marked] = lagged[marked] = np.nan
        work, self._waited, self._coming = partial(_fit, times_s, levels, lagged), 0, []
        if at_once or levels.size < LARGE_FIT:
            self.fit = work()
        else:
            self._coming = [Later(work)]


def _fit(times_s: Floats, levels: NDArray[np.float32], lagged: NDArray[np.float32]) -> Fit:
    days = np.nan_to_num(np.fmax.reduce(times_s) - np.fmin.reduce(times_s)) / DAY_S
    clock = _clock(times_s, 2 * _DAILY if days > _WEEKLY_AFTER else _DAILY if days > _DAILY_AFTER else 1)
    return fit_relations(levels.astype(np.float64), lagged.astype(np.float64), clock)


def _clock(times_s: Floats, terms: int) -> Floats:
    """A constant; then the day's harmonics; and then the same again for weekends. 0 without times."""
    clock = np.full((len(times_s), terms), _CONSTANT)
    if terms > 1:
        days = times_s[:, None] / DAY_S
        angles = 2 * np.pi * (days % 1) * _HARMONICS
        clock[:, 1:_DAILY] = daily = zeroed(np.concatenate([np.sin(angles), np.cos(angles)], axis=1))
    if terms > _DAILY:
        clock[:, _DAILY, None] = weekend = (days + 3) % WEEK_DAYS >= 5  # 1970 began on a Thursday
        clock[:, _DAILY + 1 :] = daily * weekend
    return clock
