"""Signals in, rarities out. The budget has no part in it, so one pass serves every budget."""

import numpy as np
from numpy.typing import NDArray

from steinwatch_fusion.baseline.periods import Periods
from steinwatch_fusion.baseline.records import Floats, Mask
from steinwatch_fusion.evidence.averages import Averages
from steinwatch_fusion.evidence.episodes import BACK, Episodes
from steinwatch_fusion.evidence.precedents import Precedent, Precedents, Verdict
from steinwatch_fusion.evidence.saved import fitted
from steinwatch_fusion.evidence.table import Table
from steinwatch_fusion.evidence.twin import COUNT, LEAST, MOST, NOTHING
from steinwatch_fusion.evidence.view import Signals, Usual, View
from steinwatch_fusion.evidence.yardsticks import ALL, NEVER_RARE, Averaged, Yardsticks
from steinwatch_fusion.state.columns import Chosen, Parts, PerStream
from steinwatch_fusion.state.snapshot import State

CHECK_ROWS = 16  # between looks at an open episode or incident
IDLE_ROWS = 16 * CHECK_ROWS  # and while nothing is going on
# In a stream's first days, what is new is more likely the machine's routine than a fault, and is learned.
_YOUNG_DAYS, _LEAST_YOUNG_ROWS = 3, 2000
_FEW_ROWS, _GATHERING = 500, 5.0  # and a rarity
_STAYS = 4  # rows, for which a stream must have been somewhere for that to be in its range
_FAULT_BAR = 0.75  # of a known fault's reach, from which nothing is learned


class _Facts(PerStream):
    age: Floats  # in rows that were learned
    learned: Mask  # otherwise its mean and variance are known, and only the bank's calibration judges it
    informed: Mask  # it has taken over a past, and so is watched before its forecasts are
    routine: Mask  # its latest episode was
    resolution: Floats  # V x K
    moved_errors: Floats  # the new level of its relation's errors, if that is clear of the old one
    rounding: Floats  # of a stream that stands at each value, in its own units

    def __init__(self, averages: int) -> None:
        super().__init__(
            age=0.0,
            learned=False,
            informed=False,
            routine=False,
            rounding=0.0,
            moved_errors=0.0,
            resolution=np.zeros(averages),
        )


class Evidence(Parts):
    def __init__(self, views: tuple[type[View], ...], day: float) -> None:
        self.table = table = Table(views, day)
        self.averages, self.yardsticks = Averages(table), Yardsticks(table)
        self.episodes = Episodes(table, self.averages, self.yardsticks)
        self.precedents, self._facts = Precedents(table), _Facts(len(table.rows))
        super().__init__(
            **{view.name: view for view in table.views},
            averages=self.averages,
            yardsticks=self.yardsticks,
            episodes=self.episodes,
            precedents=self.precedents,
            facts=self._facts,
        )
        self.periods, self._day = Periods(), 0.0  # of the latest row
        self.restarts = 0  # of all forecasts, in close succession
        self._packed: Floats | None = None

    def signals(self, signals: Signals) -> Floats:
        """N x C x K, for `track`."""
        nearer = signals
        if (moved := self._facts.moved_errors).any():  # or a stream at a new level would be at their bounds
            old, new = signals.errors, signals.errors - moved
            nearer = signals._replace(errors=np.where(np.abs(old) < np.abs(new), old, new))
        views, day = self.table.with_signal, self.table.day
        found = np.empty((len(signals.bank), len(views), self._facts.streams))
        for place, view in enumerate(views):
            found[:, place] = view.signal(nearer if view.over_noise else signals, day)
        return found

    def track(self, signals: Floats, triggers: Floats, scores: Floats) -> int:
        """Take rows until an episode may begin, or a rarity passes its V x K trigger. Say how many."""
        gross = np.where(self.episodes.open() | ~self._facts.learned, np.inf, self.episodes.gross)
        return self.averages.track(signals, self._yardsticks(), np.minimum(triggers, gross), scores)

    def note_row(self, row: int, day: float) -> None:
        """After each `track`."""
        self._day = day
        self.episodes.begin(row, day, self._facts.learned)

    def check(self, row: int, muted: Mask) -> None:
        """End the episodes that are over. While any is open, it is due every `CHECK_ROWS`."""
        episodes = self.episodes
        if episodes.open().any():
            self._move_back(episodes.open())
            back, lasting = (each & ~muted for each in episodes.follow(row))
            lasting &= ~self.marked()
            if (self.left_out() & episodes.of_bank()).any():
                # One bank serves all, so the other streams must not learn from it either.
                self.averages.record[:, 0, ~episodes.open()] = NOTHING[:, None]
            if (back | lasting).any():
                episodes.end(back, learned=self._remember(back, lasting))
            if lasting.any():
                episodes.move_band(lasting, row)
                self._packed = None
        self.averages.rarities[1] = NEVER_RARE

    def review(self, step: Floats, unit: Floats, still: Mask, learned: Mask, muted: Mask) -> None:
        """Learn from the rows since the last review. A stream is rounded to `step`; its level has `unit`."""
        facts, episodes = self._facts, self.episodes
        self._move_back(~episodes.open())
        facts.rounding = step * still
        facts.learned, chosen = learned.copy(), ~episodes.open() & ~muted
        if episodes.displaced().any():
            episodes.refine_band(chosen & ~self.marked())
        self._learn(chosen)
        if self.periods:  # maintenance leaves no trace in the slow averages
            episodes.end(chosen & self.periods.of_kind("maintenance", self._day))
        self._follow_errors()
        self.averages.begin_record(chosen)
        single, held = (self.table.places.get(("level", scale), 0) for scale in (1, _STAYS))
        ends = self.yardsticks.ends[:, [single, held]] + episodes.offsets[[single, held]]
        usual = Usual(step / unit, still, self.centre(single), ends[0, 0], ends[:, 1])
        for view, own in self.table.of_view.items():
            view.review(usual)
            facts.resolution[own] = view.resolution(self.table.span[own], usual)
        self._packed = None

    def may_come_back(self) -> bool:
        """Whether all streams have lately moved once, and perhaps back. A third move is their routine."""
        return 0 < self.restarts <= 2

    def left_out(self) -> Mask:
        """The streams from which nothing should be learned now."""
        return self.episodes.open() & ~self._facts.routine & ~self._young()

    def marked(self) -> Mask:
        """The streams that are in a marked fault, or in maintenance."""
        return (
            self.periods.faulty(np.array(self._day)) if self.periods else np.zeros(self._facts.streams, bool)
        )

    def informed(self) -> Mask:
        return self._facts.informed

    def shifted(self) -> Mask:
        """The streams with a step that would be a large part of all that they have read.

        Later on such errors are learned, since real machines have heavy tails.
        """
        return self.episodes.of_bank() & (self._facts.age < _FEW_ROWS)

    def gathering(self) -> Mask:
        """The very young streams against which the bank has evidence, which would fill several parts."""
        return np.asarray((self.averages.rarities[0, 0] > _GATHERING) & (self._facts.age < _FEW_ROWS))

    def moved(self) -> Floats:
        """How far each stream stands from its old level.

        A change within a stream's range shows only in the relations, and is put down to the furthest out.
        """
        level, relation = (self.table.places.get(view, 0) for view in (("level", 1), ("relation", 16)))
        levels, errors = self.episodes.offsets[level], self.episodes.offsets[relation]
        if levels.any() or not errors.any():
            return np.asarray(levels)
        furthest = np.nan_to_num(np.abs(errors) / self.yardsticks.widths(relation)).argmax()
        return np.where(np.arange(len(errors)) == furthest, errors, 0)

    def rounding(self) -> Floats:
        return self._facts.rounding

    def routine(self) -> Mask:
        """The streams whose latest episode was."""
        return self._facts.routine

    def centre(self, own: Averaged = ALL) -> Floats:
        """V x K, of the band where it now is. For an average with no history yet, its latest usual value."""
        centre = self.yardsticks.centre[own] + self.episodes.offsets[own]
        return np.where(np.isnan(centre), self.averages.before[own] * ~self.table.sudden[own], centre)

    def band(self, view: str) -> Floats:
        """3 x K: the centre of a view's single values, and the ends between which they usually lie."""
        place, sticks = self.table.places[view, 1], self.yardsticks
        return np.array([sticks.centre[place], *sticks.ends[:, place]] + self.episodes.offsets[place])

    def reach(self, *, now: bool = False) -> Floats:
        """2 x V x K: how far below and above its centre each average is, or has been since it was learned."""
        least, most = (self.averages.values,) * 2 if now else self.averages.record[LEAST : MOST + 1]
        centre = self.centre()
        return np.array([centre - least, most - centre], float).clip(0)

    def sizes(self, *, now: bool = False) -> Floats:
        """The reach of each stream's single values, in widths of their band."""
        return np.asarray(
            np.nan_to_num(self.reach(now=now) / self.yardsticks.widths() * self.table.single).max(axis=(0, 1))
        )

    def needed(self, rarity: float) -> Floats:
        """V x K: by how much a usual value must rise to be so rare. The bank's is the value itself."""
        low, high, _, rate, base = self._yardsticks()
        parts = self.table.shape
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            value = high + parts * np.expm1(np.maximum(rarity - base, 0) / parts) / rate
        return np.where(self.table.sudden, np.fmax(value, rarity), np.where(rate > 0, value - low, np.inf))

    def note_alarm(self, tick: int, day: float, columns: list[int]) -> int:
        """Return how many alarms like it the first of these streams has had."""
        reach = self.reach(now=True)
        # The bank and the jumps do not say which way a stream went.
        rarest = int(self.averages.rarities[0, :, columns[0]].argmax())
        telling = self.table.places.get(("level", _STAYS), 0) if self.table.sudden[rarest] else rarest
        recurrence = self.precedents.recurrence(columns[0], reach[..., columns[0]], telling)
        for column in dict.fromkeys(columns):
            lead, own = int(self.averages.rarities[0, :, column].argmax()), reach[..., column].copy()
            self._note(Precedent(column, day, 0, own, lead, int(own[:, lead].argmax()), tick, is_open=True))
        return recurrence

    def follow_alarms(self, chosen: Mask) -> None:
        """The latest alarm of each of these streams takes in how far the views have gone since."""
        latest = {each.column: each for each in self.precedents.all if each.is_open and chosen[each.column]}
        reach = self.reach() if latest else np.zeros(0)
        for column, own in latest.items():
            # What was called normal may go on, but not grow.
            frozen = self.table.single[:, 0] & (own.verdict == "normal")
            own.reach = np.where(frozen, own.reach, np.maximum(own.reach, reach[..., column]))

    def judge(self, precedents: list[Precedent], verdict: Verdict | None) -> None:
        """Take a person's word on these."""
        for precedent in precedents:
            precedent.verdict = verdict
        self._set_bars([precedent.column for precedent in precedents])

    def take_periods(self, periods: Periods, *, changed: bool) -> None:
        """If they have `changed`, they also hold for what has been learned."""
        before, self.periods, self.yardsticks.periods = self.periods, periods, periods
        if changed:
            for each in self.precedents.all:
                if each.marked_as(periods) != each.marked_as(before):
                    each.verdict = each.marked_as(periods)
            self._set_bars(list(range(self._facts.streams)))

    def resume(self, cells: Mask, rows: Floats, columns: NDArray[np.intp]) -> None:
        """After these averages have taken over a past of so many rows: each starts from its centre."""
        facts, chosen = self._facts, np.isin(np.arange(self._facts.streams), columns)
        self._set_bars(columns.tolist())
        self.episodes.forget(chosen)
        ready = cells & ~np.isnan(self.yardsticks.centre)
        self.averages.put(ready, self.yardsticks.centre)
        np.copyto(self.averages.counts, self.table.span, where=ready)
        self.averages.begin_record(chosen)
        facts.informed[columns], facts.learned[columns] = ready[:, columns].any(axis=0), True
        facts.age[columns], facts.moved_errors[columns] = np.maximum(facts.age[columns], rows), 0

    def add(self, streams: int) -> None:
        super().add(streams)
        self._resized()

    def forget(self, chosen: Chosen) -> None:
        super().forget(chosen)
        self._packed = None

    def adopt(self, columns: Chosen, state: State, saved_columns: Chosen) -> None:
        """A baseline's last rows are long gone, so each average starts from its centre."""
        super().adopt(columns, self._fitted(state), saved_columns)
        chosen = np.isin(np.arange(self._facts.streams), columns)
        self.episodes.began[chosen], self.episodes.moved_row[chosen] = np.nan, -1
        self.averages.put(chosen & ~self.table.sudden, self.centre())
        self.averages.begin_record(chosen)

    def state(self) -> State:
        return {
            **super().state(),
            "rows": list(self.table.names),
            "day": self._day,
            "restarts": self.restarts,
        }

    def restore(self, state: State) -> None:
        super().restore(self._fitted(state))
        self._day, self.restarts = state["day"], state.get("restarts", 0)
        self._resized()

    def take_over(self, view: str, scale: float, centre: Floats, ends: Floats, rows: Floats) -> None:
        """Start a mean from the least and most that it has shown in so many rows."""
        if (place := self.table.places.get((view, scale))) is not None:
            self.yardsticks.take_over(place, centre, ends, rows)
            self.averages.values[place] = self.averages.before[place] = np.nan_to_num(centre)
            self.averages.counts[place] = scale * ~np.isnan(self.yardsticks.centre[place])
            self._facts.age, self._facts.learned[:] = np.maximum(self._facts.age, rows), True

    def _note(self, precedent: Precedent) -> None:
        precedent.verdict = precedent.marked_as(self.periods)
        self.precedents.note(precedent)
        if precedent.verdict:
            self._set_bars([precedent.column])

    def _set_bars(self, columns: list[int]) -> None:
        """No yardstick ever rises to a known fault."""
        for column in columns:
            bars = np.array([[-np.inf], [np.inf]]).repeat(len(self.table.rows), axis=1)
            for fault in self.precedents.judged(column, "fault"):
                at, sign = (fault.side, fault.lead), 2 * fault.side - 1
                bar = self.yardsticks.centre[fault.lead, column] + sign * _FAULT_BAR * fault.reach[at]
                bars[at] = sign * np.fmin(sign * bars[at], sign * bar)
            self.yardsticks.bar(column, bars)
        self._packed = None

    def _resized(self) -> None:
        self.table.shape[:, 0] = [view.shape(self._facts.streams) for view, _ in self.table.rows]
        self._packed = None

    def _fitted(self, state: State) -> State:
        if state["rows"] == self.table.names:
            return state
        (blank := Evidence(self.table.kinds, self.table.day)).add(len(state["facts"]["age"]))
        return fitted(state, blank.state())

    def _yardsticks(self) -> Floats:
        if self._packed is None:
            facts = self._facts
            self._packed = self.yardsticks.packed(
                self.episodes.offsets, facts.resolution, facts.learned[None]
            )
        return self._packed

    def _follow_errors(self) -> None:
        """The views over noise take a relation's errors from their new level, and so keep their old band."""
        place, offsets = self.table.places["relation", 1], self.episodes.offsets
        if not (offsets[place].any() or self._facts.moved_errors.any()):
            return
        width = self.yardsticks.widths(place)
        moved = offsets[place] * ((np.abs(offsets[place]) > width) | (self._facts.moved_errors != 0))
        cells = (np.abs(moved - self._facts.moved_errors) > width / 2) & self.table.over_noise
        offsets[cells], self._facts.moved_errors = 0, moved
        self.averages.put(cells, self.yardsticks.centre)

    def _young(self) -> Mask:
        return self._facts.age < max(_YOUNG_DAYS * self.table.day, _LEAST_YOUNG_ROWS)

    def _move_back(self, among: Mask) -> None:
        if self.episodes.displaced().any() and (returned := self.episodes.returned() & among).any():
            self.episodes.move_back(returned)
            self._packed = None

    def _remember(self, back: Mask, lasting: Mask) -> Mask:
        """Of the episodes that end, learn those of a young stream and those that are routine. Say which."""
        episodes, reach, facts = self.episodes, self.reach(), self._facts
        judged = np.zeros(len(back), bool)
        for column in np.flatnonzero(back | lasting).tolist():
            own, day = reach[..., column], float(episodes.began_day[column])
            lead = int(episodes.peaks[:, column].argmax())
            rare = (episodes.peaks[:, column] > episodes.gross - BACK) & (own == own.max(axis=0))
            facts.routine[column] = bool(self.precedents.why_routine(column, day, own, rare))
            days = float(episodes.last_out[column] - episodes.began[column]) / self.table.day
            self._note(Precedent(column, day, days, own.copy(), lead, int(own[:, lead].argmax())))
            judged[column] = self.precedents.is_judged(column, own, rare) or self.periods.kind(
                column, day, day + days
            )
        self._learn(learned := back & (facts.routine | self._young() & ~judged) | lasting & facts.routine)
        self._packed = None
        return learned

    def _learn(self, chosen: Mask) -> None:
        record, offsets = self.averages.record, self.episodes.offsets
        if offsets.any():
            record = record - offsets * np.array([np.ones(offsets.shape)] * 2 + [record[COUNT], 0 * offsets])
        if self.may_come_back():  # that rings in the bank for long, and is no misfit
            record = record.copy()
            record[MOST, 0] = np.minimum(record[MOST, 0], _GATHERING)
        self.yardsticks.learn(record, chosen := chosen & ~self.marked(), self._day)
        self._facts.age += chosen * record[COUNT, self.table.places.get(("level", 1), 0)]
