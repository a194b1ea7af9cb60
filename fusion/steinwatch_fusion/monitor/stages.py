"""The stages that learn and judge, and the way of a block of rows through them.

Each row goes two ways. Its forecast errors go to the bank, which finds a sudden or a faint shift soonest.
Its levels go to the ranges, which find whatever a stream has never done, at any pace. Either may stop the
block at a row that needs a decision.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from steinwatch_fusion.baseline.block import Block, Model, Readings
from steinwatch_fusion.baseline.facts import NEVER
from steinwatch_fusion.baseline.learned import LONG_SPAN, SHORT_SPAN, LearnedModel, span_at
from steinwatch_fusion.baseline.records import FIT_ROWS, Mask
from steinwatch_fusion.baseline.saved import Baseline
from steinwatch_fusion.baseline.standardized import StandardizedModel
from steinwatch_fusion.incidents.events import Alarm, Event, Notice
from steinwatch_fusion.incidents.findings import Crossing, Moment, Scene
from steinwatch_fusion.incidents.health import SensorHealth
from steinwatch_fusion.incidents.judge import Judge
from steinwatch_fusion.monitor.bank import LiveBank
from steinwatch_fusion.monitor.notes import Notes, correction_note
from steinwatch_fusion.monitor.trace import Trace
from steinwatch_fusion.settings.detection import DetectionSettings
from steinwatch_fusion.thresholds.experience import RANGES_SHARE, Experience
from steinwatch_fusion.thresholds.ranges import Look

_BLOCK = 64  # rows that cost about as much as one, and so the least to try at once or to go between reviews


class Step(NamedTuple):
    raw: Readings  # those that were taken
    watched: Readings  # the same, with a counter's rate and an angle unwrapped
    events: list[Event]
    alarmed: bool  # in the last row


class Stages:
    def __init__(
        self, settings: DetectionSettings, tick_s: float | None, arl: float, baseline: Baseline | None
    ) -> None:
        hold = settings.after_alarm == "hold"
        self.learned = None if settings.standardized else LearnedModel(settings, tick_s, baseline)
        self.model: Model = self.learned or StandardizedModel()
        self.experience = Experience(tick_s, arl, hold) if self.learned else None
        if self.experience and baseline:
            self.experience.overlap.factor = baseline.correction
        share = 1 - RANGES_SHARE if self.learned and settings.mean is None else 1
        self.bank = LiveBank(settings, arl, share, baseline.correction if baseline else 1.0)
        self.judge = Judge(self.model, self.experience, hold)
        self.health = SensorHealth(self.experience.ranges.day if self.experience else NEVER)
        self.notes = Notes(arl, tick_s)
        self.review_row = SHORT_SPAN
        self._settings, self._tick_s, self._baseline = settings, tick_s, baseline
        self._block = _BLOCK  # rows to try at once; those after a crossing must be done again

    def parts(self) -> dict[str, Any]:
        parts = {"model": self.model, "bank": self.bank, "judge": self.judge, "health": self.health}
        return parts | {"notes": self.notes} | ({"experience": self.experience} if self.experience else {})

    def add(self, streams: int) -> None:
        """Make room in all but the model, which needs their names."""
        for part in (self.experience, self.judge, self.health, self.notes):
            if part and streams:
                part.add(streams)

    def admit(self, names: Sequence[str]) -> None:
        first = self.notes.streams
        self.model.add_streams(names)
        self.add(len(names))
        if self.learned and self.experience and self._baseline and "experience" in self._baseline.model:
            places = self.learned.given()
            columns = first + np.flatnonzero(places[first:] >= 0)
            self.experience.adopt(columns, self._baseline.model["experience"], places[columns])
        self.review_row = min(self.review_row, self.model.rows + _BLOCK)

    def given(self) -> Mask:
        """The streams whose mean and variance are known."""
        return self.learned.pinned() if self.learned else np.ones(self.notes.streams, bool)

    def mute(self, muted: Mask, ended: Mask) -> None:
        # A stream that is still out when its mute ends will breach its range anew.
        self.judge.tracker.free(ended & self.judge.tracker.hushed)
        self.health.unmute(ended, self.model.rows)
        if self.experience:
            self.experience.ranges.mute(muted)

    def learn_anew(self, chosen: Mask, moment: Moment) -> list[Event]:
        if not chosen.any():
            return []
        if self.learned and self.experience:
            self.learned.forget(chosen & ~self.given())
            self.experience.forget(chosen)
        self.model.recover(chosen)
        return self.judge.forget(chosen, moment)

    def advance(self, raw: Readings, scene: Scene, trace: Trace, first: int) -> Step:
        """Take these rows, up to the first that needs a decision, and trace them from row `first` on."""
        model, experience = self.model, self.experience
        raw = raw.part(0, min(self._block, self.review_row - model.rows))
        rows, look, was_watched = raw, None, model.watched()
        if experience:
            raw = raw.part(0, experience.ranges.span(raw))
            rows = raw._replace(values=experience.kinds.run(raw))
        heard = (
            rows._replace(values=np.where(scene.muted, np.nan, rows.values)) if scene.muted.any() else rows
        )
        taken = model.span(heard)
        if experience:
            armed = scene.nameable & scene.learned & experience.ranges.ready
            look = experience.ranges.run(rows.part(0, taken), armed, self.judge.tracker.involved())
            taken = look.taken
        block = model.standardize(heard.part(0, taken))
        taken, crossing, jumped = self._watch(block, scene, trace, first)
        if taken < len(block.scores):
            model.undo()
            block = model.standardize(heard.part(0, taken))
            look = experience.ranges.shorten(look, taken) if experience and look else None
        raw, rows = raw.part(0, taken), rows.part(0, taken)
        self._block = max(2 * taken, _BLOCK) if crossing or jumped else max(self._block, 2 * taken)
        if trace.values.size:
            self._trace(rows, block, look, scene, trace, first)
        found = self._record(raw, heard.part(0, taken), block, look, scene)
        scene = scene._replace(moment=rows.moment(-1))
        habits = self.learned.predictors.habits() if self.learned and (crossing or jumped) else None
        if crossing:
            found += self.judge.crossing(scene, crossing, habits)
            self.bank.reset()
        elif habits:
            found += self.judge.jump(scene, (block.values - block.expected)[-1], habits)
        if look and look.breached:
            found += self._breach(scene, look)
        if model.rows == self.review_row and any(isinstance(event, Alarm) for event in found):
            self.review_row += 1  # the alarm goes out first
        found += self._end_rows(scene, was_watched)
        if alarmed := any(isinstance(event, Alarm) for event in found):
            found += [Notice(*scene.moment, note) for note in self.notes.on_alarm(model.rows)]
        return Step(raw, rows, found, alarmed)

    def _watch(
        self, block: Block, scene: Scene, trace: Trace, first: int
    ) -> tuple[int, Crossing | None, bool]:
        """How many rows pass until the bank crosses or streams jump, and which of the two happened."""
        if not (scene.nameable & ~scene.muted).any() or (scene.training and self.model.rows < FIT_ROWS):
            return len(block.scores), None, False
        jump = None
        if self.experience:
            known = scene.nameable & scene.learned & (self.experience.ranges.ready | scene.training)
            jump = self.experience.jumps.first(block.values - block.expected, known)
        scores = block.scores if jump is None else block.scores[: jump + 1]
        statistics = self.bank.run(np.where(scene.nameable, scores, np.nan))
        taken, levels = len(statistics), self.bank.thresholds()
        if not scene.training:
            trace.statistics[first : first + taken] = statistics
            trace.thresholds[first : first + taken] = levels
        best = int((statistics[-1] - levels).argmax())
        statistic, level = float(statistics[-1, best]), float(levels[best])
        if statistic <= level:
            return taken, None, jump is not None
        return (
            taken,
            Crossing(self._settings.detectors[best], statistic, level, *self.bank.change_age(best)),
            False,
        )

    def _trace(
        self, rows: Readings, block: Block, look: Look | None, scene: Scene, trace: Trace, first: int
    ) -> None:
        taken = slice(first, first + len(rows.ticks))
        trace.values[taken] = rows.values
        if scene.training:
            return
        free = scene.nameable & ~self.judge.tracker.involved()
        trace.scores[taken] = np.where(free, block.scores / math.sqrt(self.bank.correction), np.nan)
        trace.errors[taken] = np.where(scene.nameable, block.values - block.expected, np.nan)
        if self.experience and look:
            ranges = self.experience.ranges
            shown = scene.nameable & scene.learned & ranges.ready
            trace.low[taken], trace.high[taken] = np.where(shown, ranges.band(look), np.nan)

    def _record(
        self, raw: Readings, heard: Readings, block: Block, look: Look | None, scene: Scene
    ) -> list[Event]:
        states = np.zeros(len(scene.names), bool)
        if self.experience and look:
            self.experience.record(raw, look, block)
            states = self.experience.states()
        self.judge.history.record(
            heard, block._replace(scores=np.where(scene.nameable, block.scores, np.nan)), look
        )
        events = self.health.record(raw, block, scene.names, self.model.rows, states, scene.muted)
        self.model.commit(heard, block)
        return list(events)

    def _breach(self, scene: Scene, look: Look) -> list[Event]:
        assert self.experience and self.learned
        # A first flicker shows a sensor's resolution, and may so put itself back in range.
        self.experience.ranges.follow(self.learned.predictors.habits(), self.experience.states())
        return self.judge.breach(scene, look)

    def _end_rows(self, scene: Scene, was_watched: Mask) -> list[Event]:
        model, events, notes = self.model, list[Event](), list[str]()
        self.review_row = min(self.review_row, model.rows + self._incident_review())
        if model.rows == self.review_row:
            events = self._review(scene)
        if model.end_span():
            self.bank.retarget(scene.names, model)
            watched = model.watched()
            if self.experience:
                self.experience.end_training(
                    watched, was_watched, self._settings.training_ticks(self._tick_s)
                )
            if watched.any():
                if scene.training:
                    self.bank.reset()
                    notes = [self.notes.training_over(), *self.new_notes(scene.names)]
                notes += self.notes.on_learning(model.rows, scene.names, watched | scene.muted)
                notes += self.notes.on_correction(model.rows, self.bank.correction)
        return events + [Notice(*scene.moment, note) for note in notes]

    def _review(self, scene: Scene) -> list[Event]:
        events = self.judge.review(scene) if self.judge.tracker.involved().any() else []
        every = LONG_SPAN
        if self.experience and self.learned:
            experience, age = self.experience, self.learned.youngest_age()
            events += self.learn_anew(experience.kinds.review(), scene.moment)
            self.learned.predictors.rest(experience.kinds.at_bound())
            experience.review(self.learned.predictors.habits(), ~self.judge.tracker.involved())
            self.bank.correct(experience.demand(self.model.rows))
            every = SHORT_SPAN if age < FIT_ROWS else max(span_at(age), _BLOCK)
        self.review_row = self.model.rows + min(every, self._incident_review())
        return events

    def _incident_review(self) -> int:
        tracker = self.judge.tracker
        if not tracker.involved().any():
            return LONG_SPAN
        return (
            SHORT_SPAN
            if self._settings.after_alarm == "hold" or (tracker.hushed | tracker.released).any()
            else _BLOCK
        )

    def standing_notes(self) -> list[str]:
        factor = self.bank.correction
        return self.notes.standing + [correction_note(factor)] * (factor > 1)

    def new_notes(self, streams: Sequence[str]) -> list[str]:
        return self.notes.new(self.model.notes() + self.bank.notes(streams))
