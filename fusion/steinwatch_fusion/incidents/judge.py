"""What each crossing, jump or breach of a range comes to: an alarm, a change, or nothing new."""

import math

import numpy as np

from steinwatch_fusion.baseline.block import Model
from steinwatch_fusion.baseline.held import Habits
from steinwatch_fusion.baseline.records import Floats, Mask
from steinwatch_fusion.incidents.attribution import Move, explain, explain_jump, is_hollow
from steinwatch_fusion.incidents.breach import Breach, describe, find_breach, followed, present_breach
from steinwatch_fusion.incidents.events import Alarm, Change, Event, Notice, Recovery
from steinwatch_fusion.incidents.excursions import Excursions
from steinwatch_fusion.incidents.findings import Crossing, Moment, Scene, finding, what_matters
from steinwatch_fusion.incidents.habits import is_habit
from steinwatch_fusion.incidents.history import History, means
from steinwatch_fusion.incidents.lessons import Lessons
from steinwatch_fusion.incidents.tracker import Tracker
from steinwatch_fusion.settings.names import listed
from steinwatch_fusion.state.snapshot import State
from steinwatch_fusion.thresholds.experience import Experience
from steinwatch_fusion.thresholds.ranges import Look, Ranges
from steinwatch_fusion.thresholds.routine import LARGER, OCCASION, Seen

_PARTS = ("history", "tracker", "lessons", "excursions")


class Judge:
    def __init__(self, model: Model, experience: Experience | None, hold: bool) -> None:
        ranges = experience.ranges if experience else None
        self.history, self.excursions = History(), Excursions(ranges.day if ranges else math.inf)
        self.tracker = Tracker(model, ranges, self.history, hold)
        self.lessons = Lessons(ranges, self.tracker)
        self._model, self._experience = model, experience
        self._routine_row = -math.inf

    def add(self, streams: int) -> None:
        self.tracker.add(streams)
        self.excursions.add(streams)
        self.history.resize(self.tracker.streams)

    def forget(self, chosen: Mask, moment: Moment) -> list[Event]:
        self.lessons.forget(chosen)
        self.excursions.forget(chosen)
        return [Recovery(*moment, tick) for tick in self.tracker.free(chosen)]

    def call_normal(self, tick: int, normal: bool, moment: Moment) -> list[Event]:
        tracker = self.tracker
        self.lessons.call_normal(tick, normal)
        # When it is taken back, a stream that is still out will breach its range anew.
        ended = tracker.release(tick) if normal else tracker.free(tracker.released & (tracker.tick == tick))
        return [Recovery(*moment, each) for each in ended]

    def crossing(self, scene: Scene, crossing: Crossing, habits: Habits | None) -> list[Event]:
        """The bank has crossed. Whatever that comes to, the forecasts go on from the new level."""
        if is_hollow(self.history, crossing.threshold, max(crossing.oldest, 1)):
            return []
        nameable, deviations = scene.nameable & ~scene.muted, self._model.deviations()
        move = explain(self.history, deviations, nameable, crossing.age, crossing.oldest)
        if not move.crowd and not what_matters(scene, move.only([0])):
            # The crossing may be all the leader's. The others must earn it, now or at a later one.
            least = deviations[move.columns] * math.sqrt(2 * abs(crossing.threshold) / move.age)
            move = move.only([0, *(1 + np.flatnonzero((np.abs(move.shifts) > least)[1:])).tolist()])
        events = self._verdict(scene, crossing, move, habits, step=True)
        self._model.restart(move.columns, move.age, first=any(isinstance(event, Alarm) for event in events))
        return events

    def jump(self, scene: Scene, errors: Floats, habits: Habits) -> list[Event]:
        assert self._experience
        jumps = self._experience.jumps
        far = jumps.far(errors) & scene.nameable & scene.learned
        move = explain_jump(self.history, jumps.usual, far)
        crossing = Crossing("jump", int(far.sum()), jumps.needed - 1)
        # However far streams roam, it is no habit of theirs to jump to where they have never stayed.
        familiar = not self._strange()[move.columns].any()
        return self._verdict(scene, crossing, move, habits if familiar else None, step=False)

    def breach(self, scene: Scene, look: Look) -> list[Event]:
        """Take each stream that is out of its range, so that none of them stops the next row again."""
        ranges, tracker, events = self._ranges, self.tracker, list[Event]()
        while breach := find_breach(ranges, look, scene.nameable):
            first, *others = breach.columns[: breach.blamed]
            if not tracker.involved()[first]:
                events += self._new_breach(scene, breach, describe(breach, ranges, self.history))
            if breach.witness is not None:
                tracker.note_witness(breach.witness)
            if breach.signal == "relation":
                ranges.drop([first, *(k for k in others if tracker.involved()[k])], breach.near)
            for name, (_, armed) in look.signals.items():
                armed &= ~ranges.dropped if name == "relation" else ~tracker.involved()
        return events

    def review(self, scene: Scene) -> list[Event]:
        """End the incidents that are over, and announce those that have grown."""
        tracker, events = self.tracker, list[Event]()
        if self._experience:
            events += self._grown(scene)
        self.lessons.follow()
        told = tracker.moved() & ~tracker.released
        recovered, lasted, habitual = tracker.review(scene.muted)
        self.lessons.apply()
        events += [Recovery(*scene.moment, tick) for tick in recovered]
        for chosen, why in ((lasted, "for a day or more"), (habitual, "again and again")):
            if names := sorted(scene.names[column] for column in np.flatnonzero(chosen & told).tolist()):
                message = (
                    f"Out of range {why}, which from now on counts as normal: {listed(names)}. "
                    "If that is a fault, learn these again once it is mended."
                )
                events.append(Notice(*scene.moment, message))
        return events

    def state(self) -> State:
        parts = {name: getattr(self, name).state() for name in _PARTS}
        return {**parts, "routine_row": self._routine_row}

    def restore(self, state: State) -> None:
        for name in _PARTS:
            getattr(self, name).restore(state[name])
        self._routine_row = state["routine_row"]

    @property
    def _ranges(self) -> Ranges:
        assert self._experience
        return self._experience.ranges

    def _verdict(
        self, scene: Scene, crossing: Crossing, move: Move, habits: Habits | None, *, step: bool
    ) -> list[Event]:
        tracker, deviations = self.tracker, self._model.deviations()
        if self._is_way_back(scene, move):
            return []
        fresh = self.excursions.without_returns(scene, move, self._model.rows)
        matters = what_matters(scene, fresh) if fresh and not self.lessons.excuse(move, deviations) else None
        if matters and scene.learned[move.columns[0]] and self._is_routine(scene, move, habits):
            matters = None
        if scene.training or (not matters and tracker.moved()[move.columns[0]]):
            return []
        if not matters:
            if self._may_creep(scene, move):
                tracker.hush(move.only([0])._replace(crowd=False))
            row = self._model.rows
            told, self._routine_row = row - self._routine_row <= OCCASION, row
            return [] if told else [self._finding(Change, scene, crossing, move)]
        if not tracker.is_news(matters, deviations):
            self.lessons.note(int(tracker.tick[matters.columns[0]]), matters)
            return []
        return [self._alarm(scene, crossing, matters, matters, step=step)]

    def _is_way_back(self, scene: Scene, move: Move) -> bool:
        """Whether a stream in an incident returns from where it has never stayed, to where it has been."""
        leader = move.columns[0]
        if not (self._experience and scene.learned[leader] and self.tracker.moved()[leader]):
            return False
        least, most = self._ranges.shown(leader) - self.history.offsets[leader]
        before, now = move.levels[0], move.levels[0] + move.shifts[0]
        return bool(max(least - now, now - most, 0) < max(least - before, before - most) / 2)

    def _may_creep(self, scene: Scene, move: Move) -> bool:
        """Whether a move is faint and below `min_shift`. Such moves add up only if none is learned."""
        leader = move.columns[0]
        faint = self._experience.jumps.usual[leader] if self._experience else 0
        return bool(abs(move.shifts[0]) < min(scene.stated[leader].min_shift or 0, faint))

    def _is_routine(self, scene: Scene, move: Move, habits: Habits | None) -> bool:
        assert self._experience
        history, leader, experience = self.history, move.columns[0], self._experience
        steps = (
            habits and habits.still[leader] and habits.flickers[leader] and not experience.states()[leader]
        )
        if habits and steps and abs(move.shifts[0]) < LARGER * habits.step[leader]:
            return True
        habit = habits is not None and is_habit(history, move, habits.deviation)
        errors = means(history.values.latest(move.age) - history.expected.latest(move.age)) * scene.nameable
        # What a failing stream does at a clear move of the others says nothing new of them.
        failing = self.tracker.moved()
        if not failing[leader] and abs(errors[leader]) > experience.jumps.usual[leader]:
            errors[failing] = 0
        seen = Seen(errors, move.columns, habit, self._strange())
        return experience.routine.judge(self._model.rows, seen, experience.jumps, not scene.training)

    def _strange(self) -> Mask:
        assert self._experience
        read = self.history.values.latest(1)[0] + self.history.offsets
        return self._ranges.strange(read, self._experience.jumps.usual)

    def _new_breach(self, scene: Scene, breach: Breach, move: Move) -> list[Event]:
        tracker, leader, crossing = self.tracker, move.only([0]), Crossing("range", breach.excess, 1)
        if not what_matters(scene, leader):
            tracker.hush(leader)
            return [self._finding(Change, scene, crossing, leader)]
        named = own = what_matters(scene, move) or leader
        if breach.signal == "relation":  # the streams that are not blamed were only misled
            own = what_matters(scene, move.only(list(range(breach.blamed)))) or leader
        if not tracker.joins_latest(own):
            if (cause := followed(breach, self._ranges, tracker.moved())) is None:
                self._ranges.surprised(breach.signal, breach.view, leader.columns[0])
                return [self._alarm(scene, crossing, named, own)]
            tracker.join(leader, cause)
        self.lessons.note(int(tracker.tick[leader.columns[0]]), own)
        return []

    def _grown(self, scene: Scene) -> list[Event]:
        """An alarm for a stream that is far further out than was announced, or of which nobody has heard."""
        worse = [*self.tracker.escalated(), *self.lessons.outgrown()]
        untold = (self.tracker.hushed | self.tracker.left_behind()) & scene.nameable & ~scene.muted
        for column in [*worse, *np.flatnonzero(untold).tolist()]:
            breach = present_breach(self._ranges, column)
            move = describe(breach, self._ranges, self.history) if breach.excess > 1 else None
            if move and what_matters(scene, move):
                return [self._alarm(scene, Crossing("range", breach.excess, 1), move, move)]
            if move and scene.muted[column]:
                return [self._finding(Change, scene, Crossing("range", breach.excess, 1), move)]
        return []

    def _alarm(
        self, scene: Scene, crossing: Crossing, named: Move, own: Move, *, step: bool = False
    ) -> Event:
        self.lessons.follow(own.columns)  # before these leave any earlier incident
        self.tracker.open(scene.moment[0], own, step=step)
        self.lessons.note(scene.moment[0], own)
        return self._finding(Alarm, scene, crossing, named)

    def _finding(self, kind: type[Alarm | Change], scene: Scene, crossing: Crossing, move: Move) -> Event:
        kinds = self._experience.kinds if self._experience else None
        return finding(kind, scene, crossing, move, self.history, kinds)
