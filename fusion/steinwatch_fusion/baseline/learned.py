"""The learned baseline: cycle, forecasts, decorrelation and normalization, one after the other.

Training and watching are the same process, and differ only in that alarms are off. Every reading is
judged by a model made from earlier ones, so the errors include the model's own.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from steinwatch_fusion.baseline.block import Block, Readings
from steinwatch_fusion.baseline.cycle import Cycle
from steinwatch_fusion.baseline.decorrelator import Decorrelator
from steinwatch_fusion.baseline.facts import LARGEST, NEVER, ROUNDOFF, SMALLEST
from steinwatch_fusion.baseline.normalizers import Normalizers
from steinwatch_fusion.baseline.predictors import GROWTH, Predictors
from steinwatch_fusion.baseline.records import FEW_READINGS, FIT_ROWS, LEVEL, OUTLIER, Floats, Mask
from steinwatch_fusion.baseline.saved import Baseline
from steinwatch_fusion.settings.detection import DetectionSettings
from steinwatch_fusion.settings.names import listed, match_names
from steinwatch_fusion.state.snapshot import State

# Rows between fits. A young model changes quickly, and an old one hardly.
SHORT_SPAN, LONG_SPAN, _SPANS_AN_AGE = 16, 256, 16
_YOUTH = 512  # rows after a stream's first reading, in which its correlations are fitted often


def span_at(age: int) -> int:
    return min(max(age // _SPANS_AN_AGE, SHORT_SPAN), LONG_SPAN)


class LearnedModel:
    def __init__(self, settings: DetectionSettings, tick_s: float | None, baseline: Baseline | None) -> None:
        self.rows = 0
        self.streams: list[str] = []
        self.predictors, self.decorrelator, self.normalizers = Predictors(), Decorrelator(), Normalizers()
        self.cycle = None
        if settings.cycle_s and tick_s:
            self.cycle = Cycle(settings.cycle_s, tick_s, baseline.model["cycle"] if baseline else None)
        self._settings, self._baseline = settings, baseline
        self._needed = settings.training_ticks(tick_s)
        self._span_end = SHORT_SPAN
        self._first_row = np.zeros(0, np.int64)
        self._ready_row = np.zeros(0, np.int64)
        self._given = np.zeros(0, np.int64)  # each stream's place in the baseline or the settings, or -1

    def add_streams(self, names: Sequence[str]) -> None:
        self.streams.extend(names)
        for stage in (self.predictors, self.decorrelator, self.normalizers, self.cycle):
            if stage:
                stage.add(len(names))
        self._first_row = np.append(self._first_row, np.full(len(names), NEVER))
        self._ready_row = np.append(self._ready_row, np.full(len(names), NEVER))
        self._given = np.append(self._given, np.full(len(names), -1))
        if self._baseline or self._settings.mean is not None:
            self._take_given(len(self.streams) - len(names))

    def span(self, rows: Readings) -> int:
        ahead = rows.values[: self._span_end - self.rows]
        if (unseen := self._first_row == NEVER).any():
            self._end_span_after(np.isfinite(ahead[:, unseen]), SHORT_SPAN)
        if (readers := self.decorrelator.components.readers).size:
            self._end_span_after(~np.isfinite(ahead[:, readers.any(axis=1)]), 2 * SHORT_SPAN)
        length = self._span_end - self.rows
        if self.cycle:
            length, moved = self.cycle.span(rows.part(0, length))
            if moved is not None:
                self.predictors.records["forecasts"][:, :LEVEL] -= moved[:, None]
        return length

    def preview(self, rows: Readings) -> Floats:
        return self._standardized(rows, self.predictors.copy(), self.normalizers.copy()).scores

    def standardize(self, rows: Readings) -> Block:
        block = self._standardized(rows, self.predictors, self.normalizers)
        if self._first_row.max() == NEVER:
            seen = np.isfinite(rows.values)
            first = np.where(seen.any(axis=0), self.rows + seen.argmax(axis=0), NEVER)
            self._first_row = np.minimum(self._first_row, first)
        self.decorrelator.record(block.errors)
        if self.cycle:
            glitches = ~np.isnan(block.expected) & np.isnan(block.errors)
            self.cycle.record(rows, np.isfinite(rows.values) & ~glitches)
        self.rows += len(rows.ticks)
        return block

    def end_span(self) -> bool:
        if self.rows < self._span_end:
            return False
        self._refit()
        return True

    def restart(self, moved: Mask, age: int) -> None:
        watched = self._active()
        self.predictors.restart(watched & moved)
        # Nothing is learned from the rows that led up to it.
        self.predictors.discard_fresh(moved)
        self.decorrelator.discard(age, moved)
        if self.cycle:
            self.cycle.spoil(moved)

    def recover(self, chosen: Mask) -> None:
        for column in np.flatnonzero(chosen & self.pinned()).tolist():
            self._start_from_given(column, int(self._given[column]))

    def forget(self, chosen: Mask) -> None:
        """Learn these streams anew. Those still in training lose no time by it."""
        self._first_row[chosen & self.watched()] = self.rows
        self._ready_row[chosen] = NEVER
        self._span_end = min(self._span_end, self.rows + SHORT_SPAN)
        self.decorrelator.forget(chosen)
        for column in np.flatnonzero(chosen).tolist():
            self.predictors.forget(column)
            self.normalizers.forget(column)
        if self.cycle:
            self.cycle.forget(chosen)

    def pinned(self) -> Mask:
        """The streams whose mean and variance were given."""
        return np.asarray(self.predictors.records["pinned"] != 0)

    def given(self) -> NDArray[np.int64]:
        return self._given

    def watched(self) -> Mask:
        return self._ready_row <= self.rows

    def progress(self) -> tuple[int, int] | None:
        if self._ready_row.min(initial=NEVER) <= self.rows:
            return None
        done = max(self.rows - int(self._first_row.min(initial=NEVER)), 0)
        return done, max(self._needed, done + 1)

    def _absent(self) -> Mask:
        """The streams that are stuck or silent."""
        return np.asarray(self.predictors.records["condition"] != 0)

    def deviations(self) -> Floats:
        return self.predictors.deviations()

    def carry(self, shifts: Floats, own_units: bool) -> Floats:
        if own_units:
            varies = self.watched() & (self.deviations() > SMALLEST / ROUNDOFF)
            shifts = shifts * (varies * self.predictors.step_responses() / self.deviations())[:, None]
        return np.asarray(self.decorrelator.carry(shifts) / self.normalizers.discounts()[:, None])

    def notes(self) -> list[str]:
        notes = []
        others = [self.streams[column] for column in np.flatnonzero(self._given < 0)]
        if others and (self._baseline or self._settings.mean is not None):
            source = "the saved baseline" if self._baseline else "the given mean"
            notes.append(
                f"Learned as they come, since {source} has no one stream so named: {listed(others)}."
            )
        return notes

    def state(self) -> State:
        return {
            "streams": list(self.streams),
            "rows": self.rows,
            "span_end": self._span_end,
            "first_row": self._first_row.copy(),
            "ready_row": self._ready_row.copy(),
            "given": self._given.copy(),
            "predictors": self.predictors.state(),
            "decorrelator": self.decorrelator.state(),
            "normalizers": self.normalizers.state(),
            "cycle": self.cycle.state() if self.cycle else None,
        }

    def restore(self, state: State) -> None:
        self.streams = list(state["streams"])
        self.rows, self._span_end = state["rows"], state["span_end"]
        self._first_row, self._ready_row = state["first_row"].copy(), state["ready_row"].copy()
        self._given = state["given"].copy()
        self.predictors.restore(state["predictors"])
        self.decorrelator.restore(state["decorrelator"])
        self.normalizers.restore(state["normalizers"])
        if self.cycle:
            self.cycle.restore(state["cycle"])

    def enough_readings(self) -> Mask:
        return np.asarray(self.predictors.records["count"] >= min(FEW_READINGS, self._needed // 2))

    def _standardized(self, rows: Readings, predictors: Predictors, normalizers: Normalizers) -> Block:
        offsets = self.cycle.offsets(rows) if self.cycle else np.zeros(rows.values.shape)
        errors, expected, flags = predictors.run(rows.steps, rows.values, offsets)
        # Whitening passes some of each error on to the others, which must not seem to have moved with it.
        excess = np.fmax(np.abs(errors) / OUTLIER, 1) if self._settings.mean is None else 1
        whitened = self.decorrelator.run(errors / excess) * excess
        scores = normalizers.run(whitened)
        if self._settings.mean is not None:
            scores = np.where(self._given >= 0, whitened.clip(-OUTLIER, OUTLIER), scores)
        return Block(rows.values.clip(-LARGEST, LARGEST) - offsets, expected, errors, scores, flags, offsets)

    def _end_span_after(self, cells: Mask, rows: int) -> None:
        """End the span at most so many rows after the first of these, which lie ahead."""
        if cells.any():
            self._span_end = min(self._span_end, self.rows + int(cells.any(axis=1).argmax()) + rows)

    def _active(self) -> Mask:
        """The streams that the detectors see: in training all, and later those that are watched."""
        watched = self.watched()
        return watched if watched.any() else ~watched

    def _refit(self) -> None:
        was_watched = self._ready_row < self.rows
        waiting = (self._ready_row == NEVER) & self.enough_readings()
        self._ready_row[waiting] = np.maximum(self._first_row[waiting] + self._needed, self.rows)
        age = self.youngest_age()
        ends_training = self.watched().any() and not was_watched.any()
        due = self.predictors.due(0 if ends_training else GROWTH)
        # A change that is under way should be found before it is learned.
        due &= ~self.decorrelator.straying(due & was_watched & ~self.predictors.due(GROWTH, FIT_ROWS))
        self.predictors.refresh(due)
        self.normalizers.refresh(*self.predictors.wandering())
        if self._settings.mean is None and ends_training:
            self.decorrelator.fit()
        elif self._settings.mean is None:
            self.decorrelator.refresh(age < _YOUTH, self._absent(), bool(was_watched.any()))
        # Back after so long, a stream would count what it shares with the others a second time.
        forgotten = self.decorrelator.forgotten() & (self._ready_row < NEVER)
        if forgotten.any() and (self.watched() & ~forgotten).any():
            self._ready_row[forgotten] = np.maximum(self._ready_row[forgotten], self.rows + _YOUTH // 2)
        self._span_end = self.rows + span_at(age)
        self._span_end = int(self._ready_row[~self.watched()].min(initial=self._span_end))

    def youngest_age(self) -> int:
        """In rows. A forgotten stream that is back counts as young."""
        ages = self.rows - self._first_row[self._first_row < NEVER]
        back = (self._ready_row > self.rows) & (self._ready_row < NEVER) & ~self._absent()
        return int(ages.min(initial=_YOUTH // 2 if back.any() and self.watched().any() else NEVER))

    def _take_given(self, first_new: int) -> None:
        """Start the new streams from the saved baseline, or from the mean and covariance of the settings."""
        names = self._baseline.streams if self._baseline else self._settings.streams or self.streams
        places = np.array([-1 if place is None else place for place in match_names(self.streams, names)])
        # A second node with a sensor of the same name shows that the first was only a guess.
        for column in np.flatnonzero((self._given >= 0) & (places != self._given)).tolist():
            self.predictors.forget(column)
            self.normalizers.forget(column)
            self._given[column], self._first_row[column], self._ready_row[column] = -1, NEVER, NEVER
        self._given[first_new:] = places[first_new:]
        columns = np.flatnonzero(self._given >= 0)
        new = columns[columns >= first_new].tolist()
        self._ready_row[new], self._first_row[new] = self.rows, self.rows - _YOUTH
        for column in new:
            self._start_from_given(column, int(self._given[column]))
        if new and self._baseline:
            self.decorrelator.adopt(columns, self._baseline.model["decorrelator"], self._given[columns])
        elif new and (correlation := self._settings.known_correlation()) is not None:
            self.decorrelator.pin(
                self._given >= 0, correlation[np.ix_(self._given[columns], self._given[columns])]
            )

    def _start_from_given(self, column: int, place: int) -> None:
        if self._baseline is None:
            self.predictors.pin(column, *self._settings.known_moments(place))
            return
        saved = self._baseline.model
        self.predictors.adopt(column, saved["predictors"], place)
        self.normalizers.adopt(column, saved["normalizers"], place)
        if self.cycle:
            self.cycle.adopt(column, saved["cycle"], place)
        if not saved["usable"][place]:
            self._first_row[column] = self._ready_row[column] = NEVER
