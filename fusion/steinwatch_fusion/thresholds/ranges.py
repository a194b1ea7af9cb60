"""The range that is normal for each stream: by itself, given its group, and at this time of day."""

from typing import NamedTuple

import numpy as np

from steinwatch_fusion.baseline.block import Readings
from steinwatch_fusion.baseline.facts import DAY_HOURS, HOUR_S
from steinwatch_fusion.baseline.held import Habits, Held, Levels
from steinwatch_fusion.baseline.records import AVERAGES, LEAST, LONG_MEMORY, Floats, Mask
from steinwatch_fusion.baseline.relations import Relations, Residuals
from steinwatch_fusion.baseline.schedule import Schedule, Timely
from steinwatch_fusion.baseline.views import ViewTable
from steinwatch_fusion.state.columns import Chosen, PerStream
from steinwatch_fusion.state.snapshot import State
from steinwatch_fusion.thresholds.envelope import SWING_HEIGHT, Envelope
from steinwatch_fusion.thresholds.routine import LARGER

MEMORY_DAYS = 30  # a history is one to two times this long, so that it follows the seasons
_YOUNG = 1 / 4  # of the memory, in which what is new is more likely normal than a fault
_DAY_WITHOUT_CLOCK = 1440  # rows, as if each were a minute
_A_WHILE = 64  # rows: longer than a start or a door, and shorter than a way of running
_VISIBLE = 0.03  # of its range: a band of errors so high shows in a plot
_LEAST_SCHEDULE_REACH = 3.0  # in usual errors, since most of a schedule's errors are exactly zero


class Look(NamedTuple):
    """What `run` made of some rows. It has taken the first `taken`."""

    taken: int
    breached: bool  # in the last of them
    levels: Levels
    residuals: Residuals | None
    timely: Timely | None
    signals: dict[str, tuple[Floats, Mask]]  # by envelope: its values, and the streams that may breach it


class Ranges(PerStream):
    ready: Mask  # they have had their training
    young: Mask  # what surprises these is more likely something normal that is new than a fault
    dropped: Mask  # these explain no others, since their own relation is broken
    muted: Mask  # nor do these, and nothing is learned from them
    resolution: Floats  # 2 x K: the step of a still stream, and of any rounded one

    def __init__(self, tick_s: float | None, budget: float, hold: bool) -> None:
        super().__init__(ready=False, young=False, dropped=False, muted=False, resolution=[0.0, 0.0])
        self.rows, self._hold, self._budget = 0, hold, budget
        self.day = DAY_HOURS * HOUR_S / tick_s if tick_s else _DAY_WITHOUT_CLOCK
        self.memory = memory = max(MEMORY_DAYS * self.day, LONG_MEMORY)
        table = ViewTable.up_to(max(self.day, AVERAGES[-1]))
        self.held, self.relations = Held(), Relations(memory)
        self.schedule = Schedule(tick_s) if tick_s and tick_s <= HOUR_S else None
        self.envelopes = {
            "level": Envelope(table, budget, memory, self.day, of_model=False),
            "relation": Envelope(table, budget, memory, self.day, of_model=True),
        }
        if self.schedule:
            hours, hour = ViewTable.up_to(DAY_HOURS, swings=False), self.day / DAY_HOURS
            self.envelopes["schedule"] = Envelope(
                hours, budget / hour, memory / hour, DAY_HOURS, of_model=True
            )
        self._interval = 1.0

    def add(self, streams: int) -> None:
        for stage in self._stages().values():
            stage.add(streams)
        super().add(streams)

    def forget(self, chosen: Chosen) -> None:
        for stage in self._stages().values():
            stage.forget(chosen)
        self.ready[chosen] = self.dropped[chosen] = False
        self.relations.review(now=True)

    def absent(self) -> Mask:
        return self.dropped | self.muted

    def mute(self, muted: Mask) -> None:
        if (ended := self.muted & ~muted).any():
            self.dismiss(ended)
            self.relations.unsettle()
        self.muted = muted.copy()

    def span(self, rows: Readings) -> int:
        """Get ready for these rows, and say how many of them may be run at once."""
        return self.schedule.span(rows) if self.schedule else len(rows.ticks)

    def run(self, rows: Readings, armed: Mask, excused: Mask) -> Look:
        """Take rows until an `armed` stream is out of its range. `record` must follow.

        An `excused` stream is known to be out, so only a break of its relation counts.
        """
        levels = self.held.run(rows.values)
        residuals = self.relations.run(rows, levels, self.absent(), self._interval)
        timely = self.schedule.run(rows, levels.levels) if self.schedule else None
        signals = {"level": (levels.levels, armed & ~excused)}
        if residuals and self.relations.fit:
            signals["relation"] = residuals.errors, armed & ~self.dropped
        if timely:
            signals["schedule"] = timely.errors, armed & ~excused & timely.trusted
        return self._track(Look(len(rows.ticks), False, levels, residuals, timely, signals))

    def shorten(self, look: Look, rows: int) -> Look:
        """Take back all but the first rows."""
        for name in look.signals:
            self.envelopes[name].views.undo()
        return self._track(look._replace(taken=rows, breached=False))

    def record(self, look: Look) -> None:
        self.held.record(look.levels, look.taken)
        if look.residuals:
            self.relations.record(
                look.residuals, look.levels, self.rows, look.taken, self.young & ~self.muted
            )
        if self.schedule and look.timely:
            self.schedule.record(look.timely, np.where(self.muted, np.nan, look.levels.levels[: look.taken]))
        self.rows += look.taken

    def follow(self, habits: Habits, pulsed: Mask) -> None:
        """Take up the streams' present habits."""
        self.held.follow(habits, pulsed)
        self._interval = float(habits.interval[habits.known].min(initial=np.inf))
        resolution = np.where([habits.still & ~pulsed, ~pulsed], habits.step / self.held.unit, 0)
        # Small changes are not worth new limits.
        if (
            changed := np.logical_or(*(np.abs(resolution - self.resolution) > (LARGER - 1) * self.resolution))
        ).any():
            self.resolution[:, changed] = resolution[:, changed]
            self._set_limits("level", changed)

    def review(self, learning: Mask) -> None:
        """Learn what is due of these streams."""
        self.relations.review()
        self.young = (self.envelopes["level"].views.count < _YOUNG * self.memory) & (not self._hold)
        for name, envelope in self.envelopes.items():
            envelope.pass_over_allowed(learning)
            # A model's history soon drops its youth, and with it any fault that was learned then.
            if (due := envelope.due() & (learning | (self.young & (name != "level"))) & ~self.muted).any():
                close = envelope.close_calls() * (due & learning)
                envelope.learn(due)
                envelope.surprise(close)
                self._set_limits(name, due | close.any())

    def surprised(self, name: str, view: int, column: int) -> None:
        """This stream's breach has raised an alarm."""
        envelope = self.envelopes[name]
        weights = np.zeros(envelope.caution.shape)
        weights[int(envelope.table.swings[view]), column] = 1
        envelope.surprise(weights)
        self._set_limits(name, np.ones(self.streams, bool))

    def accept(self, chosen: Mask) -> None:
        """Take all that these streams have done as normal."""
        for name, envelope in self.envelopes.items():
            envelope.learn(chosen)
            self._set_limits(name, chosen)
        self.dropped[chosen], self.ready[chosen] = False, True

    def relate_anew(self, chosen: Mask) -> None:
        """Their relations have broken for good, and the old ones would now mislead the other streams."""
        if (broken := chosen & self.dropped & ~self.young).any():
            self.relations.forget(broken)
            self.envelopes["relation"].forget(broken)
            self.relations.review(now=True)

    def dismiss(self, chosen: Mask, *, called_normal: Mask | bool = False) -> None:
        """These streams are back. Learn nothing of what they did, and let no slow view remember it."""
        young = chosen & self.young & ~(self.muted | called_normal)
        for name, envelope in self.envelopes.items():
            envelope.cut_back(young)
            envelope.learn(young)
            self._set_limits(name, young)
            envelope.discard(chosen)
            envelope.recentre(chosen)
        self.dropped[chosen] = False

    def extremes(self, columns: list[int]) -> Floats:
        """2 x views x streams: the least and most that each has shown, and that has not been learned."""
        return np.hstack([envelope.extremes(columns) for envelope in self.envelopes.values()])

    def furthest(self, columns: list[int]) -> Floats:
        """How far each stream has gone that has been near its limits, in its own units; or 0."""
        return np.asarray(self.held.unit[columns] * self.envelopes["level"].furthest(columns))

    def has_outgrown(self, column: int, extremes: Floats, factor: float) -> bool:
        """Whether a single reading has been out of range, and so many times as far as in these `extremes`."""
        first = 0
        for envelope in (self.envelopes["level"], self.envelopes["relation"]):
            centre, sides = envelope.centre[0, column], np.array([-1, 1])
            reach = sides * (
                np.array([factor * extremes[:, first] - (factor - 1) * centre, envelope.limits[:, 0, column]])
            )
            if (sides * envelope.views.record[LEAST:, 0, column] > reach.max(axis=0)).any():
                return True
            first += len(envelope.table.scales)
        return False

    def allow(self, extremes: dict[int, Floats]) -> None:
        """Take these `extremes` of streams as normal, in place of any that were given before."""
        first = 0
        for name, envelope in self.envelopes.items():
            before, last = envelope.allowed.copy(), first + len(envelope.table.scales)
            envelope.allowed[0], envelope.allowed[1] = np.inf, -np.inf
            for column, both in extremes.items():
                envelope.allowed[..., column] = both[:, first:last]
            self._set_limits(name, (envelope.allowed != before).any(axis=(0, 1)))
            first = last

    def drop(self, columns: list[int], misled: Mask) -> None:
        """Explain the others without these streams, which have moved the errors of the `misled`."""
        self.dropped[columns] = True
        self.envelopes["relation"].discard(misled & ~self.dropped)
        self.envelopes["relation"].recentre(misled & ~self.dropped)

    def scales(self, name: str) -> Floats:
        """Of an envelope's views, in rows."""
        return self.envelopes[name].table.scales * (self.day / DAY_HOURS if name == "schedule" else 1)

    def band(self, look: Look) -> Floats:
        """2 x N x K: where single readings have lain, alone or given the group, whichever is narrower."""
        band = np.repeat(self.envelopes["level"].singles(), look.taken, axis=1)
        if look.residuals and self.relations.fit:
            expected, shape = look.residuals.expected[: look.taken], look.residuals.shape[: look.taken]
            given = expected + shape * self.envelopes["relation"].singles()
            band = np.where(given[1] - given[0] < band[1] - band[0], given, band)
        return np.where(np.isfinite(band), self.held.origin + self.held.unit * band, np.nan)

    def shown(self, column: int) -> Floats:
        """The least and most that a stream has read, but for lone spikes."""
        return np.asarray(
            self.held.origin[column]
            + self.held.unit[column] * self.envelopes["level"].shown(view=0)[:, column]
        )

    def strange(self, values: Floats, slack: Floats) -> Mask:
        """Which readings lie `slack` beyond the levels at which their streams have stayed for a while."""
        least, most = self._stayed()
        away = values - self.held.origin
        return np.asarray((away + slack < self.held.unit * least) | (away - slack > self.held.unit * most))

    def sure_shifts(self, column: int) -> tuple[Floats, Floats]:
        """For each scale, a shift that takes a usual reading well out of range, and in how many rows."""
        means = ~self.envelopes["level"].table.swings
        reaches = [
            np.abs(envelope.limits[:, means, column] - envelope.centre[means, column]).max(axis=0)
            for envelope in (self.envelopes["level"], self.envelopes["relation"])
        ]
        # After two of its scales a mean has 86% of a shift.
        return LARGER * self.held.unit[column] * np.minimum(*reaches), 2 * self.scales("level")[means]

    def adopt(self, columns: Chosen, state: State, saved_columns: Chosen) -> None:
        for name, stage in self._stages().items():
            if name in state:
                stage.adopt(columns, state[name], saved_columns)
        self.relations.review(now=True)
        super().adopt(columns, state, saved_columns)
        self._set_all_limits()

    def state(self) -> State:
        return {
            **{name: stage.state() for name, stage in self._stages().items()},
            "rows": self.rows,
            **super().state(),
            "budget": self._budget,
            "interval": self._interval,
        }

    def restore(self, state: State) -> None:
        for name, stage in self._stages().items():
            stage.restore(state[name])
        super().restore(state)
        self.rows, self._interval = state["rows"], state["interval"]
        if state["budget"] != self._budget:
            self._set_all_limits()

    def _stages(self) -> dict[str, Held | Relations | Schedule | Envelope]:
        courses = {"courses": self.schedule} if self.schedule else {}
        return {"held": self.held, "relations": self.relations, **courses, **self.envelopes}

    def _stayed(self) -> Floats:
        """2 x K: the least and most level at which each stream has stayed for a while."""
        level = self.envelopes["level"]
        least, most = level.shown(view=level.table.scales.tolist().index(_A_WHILE))
        room = (LARGER - 1) * (most - least).clip(0)  # a mean takes longer than that to get all the way
        lowest, highest = level.shown(view=0)
        return np.array([np.maximum(least - room, lowest), np.minimum(most + room, highest)])

    def _set_all_limits(self) -> None:
        for name in self.envelopes:
            self._set_limits(name, np.ones(self.streams, bool))

    def _set_limits(self, name: str, chosen: Mask) -> None:
        floor, step = self.resolution / 2 if name == "relation" else self.resolution
        if name == "schedule":
            floor, step = np.full(len(chosen), _LEAST_SCHEDULE_REACH), np.zeros(len(chosen))
        self.envelopes[name].set_limits(chosen, floor, step)
        if name == "relation" and self.relations.fit:
            self._keep_to_the_visible(chosen, self.relations.fit.shape.max(axis=0))

    def _keep_to_the_visible(self, chosen: Mask, noise_shape: Floats) -> None:
        """Where streams follow each other very closely, an error may be new and still show in no plot."""
        own, errors = self.envelopes["level"], self.envelopes["relation"]
        swings = own.table.swings[:, None]
        (lowest, highest), (least, most) = own.shown(view=0), self._stayed()
        height = np.where(swings, (highest - lowest) / SWING_HEIGHT, (most - least) / 2)
        reach = _VISIBLE * height.clip(0) / noise_shape
        # Errors that swing more than the stream itself show only the noise of those that explain it.
        reach[swings & (errors.centre > own.centre)] = np.inf
        np.minimum(errors.limits[0], errors.centre - reach, out=errors.limits[0], where=chosen)
        np.maximum(errors.limits[1], errors.centre + reach, out=errors.limits[1], where=chosen)

    def _track(self, look: Look) -> Look:
        runs = [
            self.envelopes[name].views.run(x[: look.taken], self.rows, self.envelopes[name].limits, armed)
            for name, (x, armed) in look.signals.items()
        ]
        taken = min(rows for rows, _ in runs)
        if any(rows != taken for rows, _ in runs):
            return self.shorten(look, taken)
        return look._replace(taken=taken, breached=any(breached for _, breached in runs))
