"""The stages that learn and judge, and the way of a block of rows through them.

    readings -> forecasts -> bank ------> views -> rarities -> incidents
             -> levels, relations, schedule -^

Nothing is taken back. What an episode leaves out, and a new start of the forecasts, count from the next span.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from steinwatch_fusion.baseline.block import Block, Model, Readings, without
from steinwatch_fusion.baseline.expectations import Compared
from steinwatch_fusion.baseline.facts import DAY_S, NEVER
from steinwatch_fusion.baseline.kinds import STATE
from steinwatch_fusion.baseline.learned import LearnedModel
from steinwatch_fusion.baseline.periods import Periods
from steinwatch_fusion.baseline.records import FIT_ROWS, Flag, Floats, Mask
from steinwatch_fusion.baseline.saved import Baseline
from steinwatch_fusion.baseline.standardized import StandardizedModel
from steinwatch_fusion.evidence.evidence import CHECK_ROWS, IDLE_ROWS
from steinwatch_fusion.incidents.attribution import explain
from steinwatch_fusion.incidents.causes import Causes
from steinwatch_fusion.incidents.events import Alarm, Event, Notice
from steinwatch_fusion.incidents.findings import Crossing, Findings, Moment, Watched
from steinwatch_fusion.incidents.health import SensorHealth
from steinwatch_fusion.incidents.history import History
from steinwatch_fusion.incidents.incidents import FREE, Incidents
from steinwatch_fusion.incidents.positions import Positions
from steinwatch_fusion.monitor.bank import LiveBank
from steinwatch_fusion.monitor.experience import Experience
from steinwatch_fusion.monitor.notes import Notes, correction_note
from steinwatch_fusion.monitor.ranges import from_ranges
from steinwatch_fusion.monitor.trace import Trace
from steinwatch_fusion.monitor.transfer import Taught, Transfer
from steinwatch_fusion.monitor.trials import Trials
from steinwatch_fusion.settings.detection import DetectionSettings
from steinwatch_fusion.settings.names import match_names

_ONE_STEP = 1.25  # of a sensor's rounding, with room for its own rounding


class Step(NamedTuple):
    raw: Readings  # those that were taken, without no-value codes
    watched: Readings  # the same, with a counter's rate and an angle unwrapped
    events: list[Event]


class Stages:
    def __init__(
        self,
        settings: DetectionSettings,
        tick_s: float | None,
        arl: float,
        baseline: Baseline | None,
        trials: Sequence[float] = (),
    ) -> None:
        """`trials` are factors on the budget, whose alarms are found too."""
        self._baseline, suited = baseline, None if baseline and baseline.is_coarser(tick_s) else baseline
        self.learned = None if settings.standardized else LearnedModel(settings, tick_s, suited)
        self.model: Model = self.learned or StandardizedModel()
        self.experience = experience = Experience(tick_s, learns=bool(self.learned))
        self.kinds, self.expectations = experience.kinds, experience.expectations
        self.evidence = experience.evidence
        self.bank, self.history = LiveBank(settings, arl, suited.correction if suited else 1.0), History()
        causes = Causes(self.model, self.expectations, self.evidence, self.history)

        def incidents(factor: float, *, tried: bool = True) -> Incidents:
            positions = Positions(self.evidence, self.history, self.expectations)
            findings = Findings(self.evidence.table, self.history, self.kinds, arl * factor, tick_s)
            hold = settings.after_alarm == "hold"
            return Incidents(self.evidence, causes, positions, findings, arl * factor, hold=hold, tried=tried)

        self.incidents = incidents(1, tried=False)
        self.positions = self.incidents.positions
        self.trials = Trials(self.evidence, trials, incidents) if trials and settings.learns else None
        self.health = SensorHealth(self.evidence.table.day if self.learned else NEVER)
        self.notes, self._settings, self._coarse = Notes(arl, tick_s), settings, baseline is not suited

    def parts(self) -> dict[str, Any]:
        names = ("model", "bank", "experience", "history", "positions", "incidents", "health", "notes")
        return {name: getattr(self, name) for name in names}

    def add(self, streams: int) -> None:
        """Make room in all but the model, which needs their names."""
        if streams:
            for part in (self.experience, self.bank, self.positions, self.incidents, self.health, self.notes):
                part.add(streams)
            self.history.resize(self.kinds.streams)

    def admit(self, names: Sequence[str]) -> None:
        first = self.notes.streams
        self.model.add_streams(names)
        self.add(len(names))
        self.history.deviations = np.append(self.history.deviations, self.model.deviations()[first:])
        if not (self.learned and (baseline := self._baseline)):
            return
        ranges, places = baseline.model.get("ranges"), self.learned.given()
        saved = from_ranges(ranges, baseline.tick_s) if ranges else baseline.model.get("experience", {})
        if not self._coarse:
            columns = first + np.flatnonzero(places[first:] >= 0)
            self.experience.adopt(columns, saved, places[columns])
        elif saved and any(
            [each is not None for each in match_names(self.learned.streams, baseline.streams)][first:]
        ):
            self.take_past(Taught(baseline.streams, baseline.tick_s, saved), (0, None))

    def take_past(self, taught: Taught, moment: Moment) -> list[Event]:
        """Join what a recording has taught with what has been learned here."""
        assert self.learned
        transfer = Transfer(self.experience, taught, match_names(self.learned.streams, taught.streams))
        events = self.learn_anew(transfer.take_kinds(), moment)
        transfer.take_the_rest()
        return events

    def take_periods(self, periods: Periods, *, changed: bool = False) -> None:
        self.evidence.take_periods(periods, changed=changed)
        if self.expectations:
            self.expectations.relations.periods = periods
            if changed:
                self.expectations.relations.refit()

    def watched(self) -> Mask:
        """The streams whose training is over, and those that have a past and have been read."""
        return self.model.watched() | (self.evidence.informed() & ~np.isnan(self.health.latest))

    def given(self) -> Mask:
        """The streams whose mean and variance are known."""
        return self.learned.pinned() if self.learned else np.ones(self.notes.streams, bool)

    def unmute(self, chosen: Mask, moment: Moment) -> list[Event]:
        self.evidence.episodes.end(chosen)
        self.health.unmute(chosen, self.model.rows)
        return self.incidents.unmute(chosen, moment)

    def learn_anew(self, chosen: Mask, moment: Moment) -> list[Event]:
        if not chosen.any():
            return []
        if self.learned and self.expectations:
            self.learned.forget(chosen & ~self.given())
            self.expectations.forget(chosen)
        self.evidence.forget(chosen)
        self.model.recover(chosen)
        if self.trials:
            self.trials.free(chosen, moment)
        return self.incidents.free(chosen, moment)

    def advance(self, raw: Readings, watched: Watched, trace: Trace, first: int) -> Step:
        """Take these rows, up to the end of a span, and trace them from row `first` on."""
        model, start, trained = self.model, self.model.rows, self.model.watched()
        if training := not trained.any():  # the bank runs on all streams, so that its history begins there
            unheard, ready = ~watched.nameable | (start < FIT_ROWS), self.evidence.informed()
        else:
            unheard, ready = ~(trained & watched.nameable), trained | watched.muted | self.evidence.informed()
        watched = watched._replace(nameable=watched.nameable & ready)
        sent = raw.part(0, model.span(raw._replace(values=without(raw.values, watched.muted))))
        if self.expectations:
            sent = sent.part(0, self.expectations.span(sent))
        if not self._settings.learns and self.incidents.is_busy():  # a recovery restores the known mean
            sent = sent.part(0, CHECK_ROWS - start % CHECK_ROWS)
        codes = self.experience.codes.find(sent.values) & ~self.given()
        raw = sent._replace(values=without(sent.values, codes))
        if not self._settings.learns:
            rows = raw._replace(values=without(self.kinds.convert(raw), watched.muted))
            statistics, rarities = self.bank.run(without(model.preview(rows), unheard))
            sent, raw, codes = sent.part(0, len(rarities)), raw.part(0, len(rarities)), codes[: len(rarities)]
        rows = raw._replace(values=self.kinds.convert(raw))
        block = model.standardize(rows._replace(values=without(rows.values, watched.muted)))
        block = block._replace(scores=without(block.scores, unheard))
        compared = self.experience.compare(raw, rows, block.scores, watched.muted)
        if self._settings.learns:
            # One step of a sensor that stands at each value says nothing of its mean.
            is_rounding = np.abs(block.values - block.expected) < _ONE_STEP * self.evidence.rounding()
            no_news = is_rounding | self.experience.is_resting(rows, compared)
            statistics, rarities = self.bank.run(without(block.scores, no_news))
        own = trace.part(first, first + len(rows.ticks))
        events = self._judge(rows, block, compared, statistics, rarities, watched, own)
        if (flags := block.flags).any() or codes.any():
            flags = np.where((self.kinds.kind == STATE) & (flags < Flag.SILENT), 0, flags)
            flags = np.where(codes & (flags == 0), Flag.CODE, flags).astype(np.int8)
        events += self.health.record(sent, flags, watched.names, start, watched.muted)
        if not training:
            own.statistics[:], own.thresholds[:] = statistics, self.bank.thresholds()
        if model.end_span():
            events += self._review(watched._replace(moment=rows.moment(-1)), training)
        return Step(raw, rows, events)

    def _judge(
        self,
        rows: Readings,
        block: Block,
        compared: Compared | None,
        statistics: Floats,
        rarities: Floats,
        watched: Watched,
        trace: Trace,
    ) -> list[Event]:
        """Take the rows through the views, and stop at each that needs a decision or a check."""
        evidence, incidents, events = self.evidence, self.incidents, list[Event]()
        surprises = without((block.values - block.expected) / self.history.deviations, watched.muted)
        signals = self.experience.signals(rows, compared, surprises, rarities)
        scores, (left_out, free) = trace.rarities, np.empty((2, *rarities.shape), bool)
        moved, start, done = np.empty(rarities.shape), self.model.rows - len(rarities), 0
        if trials := self.trials:
            trials.resize(len(watched.names))
        while done < len(rarities):
            every = CHECK_ROWS if self._is_busy() or (trials and trials.is_busy()) else IDLE_ROWS
            end = min(len(rarities), done + every - (start + done) % every)
            watched = watched._replace(row=(start + done) // CHECK_ROWS * CHECK_ROWS)
            triggers, track = (
                incidents.triggers(watched),
                partial(trials.track, watched) if trials else evidence.track,
            )
            part = slice(done, done := done + track(signals[done:end], triggers, scores[done:end]))
            left_out[part], moved[part] = evidence.left_out() | watched.muted, evidence.moved()
            if trace.scores.size:
                numbers = np.arange(start + part.start, start + done)[:, None]
                free[part] = np.isfinite(triggers[0]) & (numbers >= incidents.forecasts_fit_from())
            self.history.record(rows, block, compared, part)
            tick, time_s = moment = rows.moment(done - 1)
            day = tick / evidence.table.day if time_s is None else time_s / DAY_S
            watched = watched._replace(moment=moment, row=start + done, day=day)
            evidence.note_row(watched.row, day)
            if trials:
                trials.decide(watched)
            found = self._decide(watched, statistics[done - 1], triggers)
            if watched.row % (CHECK_ROWS if self._is_busy() else IDLE_ROWS) == 0:
                found += self._check(watched)
            if any(isinstance(event, Alarm) for event in found):
                found += [Notice(*moment, note) for note in self.notes.on_alarm(watched.row)]
            events += found
        if self.expectations and compared:
            if evidence.periods:
                days = np.where(np.isnan(rows.times_s), rows.ticks / evidence.table.day, rows.times_s / DAY_S)
                left_out |= evidence.periods.faulty(days[:, None])
            self.expectations.relations.learn(rows, compared.held, compared.related, left_out, moved)
        self._trace(rows, block, compared, watched.nameable, free, trace)
        return events

    def _is_busy(self) -> bool:
        return self.incidents.is_busy() or bool(self.evidence.episodes.open().any())

    def _decide(self, watched: Watched, statistics: Floats, triggers: Floats) -> list[Event]:
        stopped = not self._settings.learns and (statistics > self.bank.thresholds()).any()
        if not (stopped or (self.evidence.averages.rarities[0] > triggers).any()):
            return []
        best = int(self.bank.rarities(statistics[None]).argmax())
        crossing = Crossing(
            self._settings.detectors[best], float(statistics[best]), float(self.bank.thresholds()[best])
        )
        ages = (self.bank.change_age(best), self.bank.evidence_rows) if stopped else None
        events = self.incidents.take(watched._replace(crossing=crossing, bank_ages=ages), triggers)
        if ages:  # the paper's test starts again after each crossing
            move = explain(self.history, self.history.deviations, watched.nameable, *ages)
            moved = np.isin(np.arange(len(watched.names)), move.columns)
            self.model.restart(moved | any(isinstance(event, Alarm) for event in events), move.age)
            self.bank.reset()
        return events

    def _check(self, watched: Watched) -> list[Event]:
        events, involved = [], self.incidents.phase != FREE
        if involved.any():
            events = self.incidents.check(watched)
            free = self.incidents.phase == FREE
            if self._settings.after_alarm == "hold" and (involved & free).any():
                self.model.recover(free if events else involved & free)
        self.evidence.check(watched.row, watched.muted)
        return events

    def _trace(
        self,
        rows: Readings,
        block: Block,
        compared: Compared | None,
        shown: Mask,
        free: Mask,
        trace: Trace,
    ) -> None:
        if trace.scores.size:
            trace.scores[:] = without(block.scores / math.sqrt(self.bank.correction), ~(shown & free))
            trace.errors[:] = without(block.values - block.expected, ~shown)
        if trace.values.size:
            trace.values[:], trace.rarities[:] = rows.values, without(np.maximum(trace.rarities, 0), ~shown)
        if trace.values.size and compared:
            band = self.experience.band(compared)
            trace.expected[:], trace.low[:], trace.high[:] = without(band, ~shown | self.given())

    def _review(self, watched: Watched, was_training: bool) -> list[Event]:
        """Between two spans."""
        model, events, notes = self.model, list[Event](), list[str]()
        if (moved := self.bank.review(watched.muted | (self.health.spell != 0))).any():
            model.restart(moved, 2 * CHECK_ROWS + self.bank.evidence_rows)
        if self.learned:
            events += self.learn_anew(self.kinds.review(model.watched() & (not was_training)), watched.moment)
            self.experience.scales.review(
                self.learned, self.evidence.shifted() | self.evidence.marked(), moved
            )
            self.learned.predictors.rest(self.kinds.at_bound())
            later = watched.muted | (watched.nameable & self.evidence.gathering())
            self.experience.review(self.learned.predictors.habits(), ~self.given(), later)
            restarts = self.evidence.restarts + bool(moved.any())
            self.evidence.restarts = restarts if self.learned.predictors.are_restarted() else 0
            self.bank.correct(self.experience.overlap.factor)
        self.bank.retarget(watched.names, model)
        self.history.deviations = model.deviations()
        if model.watched().any():
            if was_training:
                self.bank.reset()
                notes = [self.notes.training_over(), *self.new_notes(watched.names)]
            notes += self.notes.on_learning(model.rows, watched.names, self.watched() | watched.muted)
            notes += self.notes.on_correction(model.rows, self.bank.correction)
        return events + [Notice(*watched.moment, note) for note in notes]

    def standing_notes(self) -> list[str]:
        factor = self.bank.correction
        return self.notes.standing + [correction_note(factor)] * (factor > 1)

    def new_notes(self, streams: Sequence[str]) -> list[str]:
        return self.notes.new(self.model.notes() + self.bank.notes(streams))
