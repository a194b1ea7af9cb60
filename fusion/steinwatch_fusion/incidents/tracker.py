"""The life of incidents. Each stream is in at most one, so that no incident hides another stream.

    a stream is                 until                                       and then
    free                        it leads a finding, or moves with one       it is in an incident
    in an incident              it moves far more than it did at first      a new alarm, and a new incident
                                it was never named, and outlasts the rest   likewise
                                it has been back in its range for a while   it is free, and nothing is learned
                                the incident has lasted a day               it is free, and that is normal

Under `hold` no incident ends by lasting, and a recovery is announced when its last stream is free. A stream
whose move does not matter to the user is in an incident too, but a hushed one, of which nobody hears.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from steinwatch_fusion.baseline.block import Model
from steinwatch_fusion.baseline.facts import LARGEST
from steinwatch_fusion.baseline.records import Floats, Mask
from steinwatch_fusion.baseline.views import RATIO
from steinwatch_fusion.incidents.attribution import Move
from steinwatch_fusion.incidents.breach import QUICK
from steinwatch_fusion.incidents.history import History, means
from steinwatch_fusion.state.columns import PerStream
from steinwatch_fusion.state.snapshot import State
from steinwatch_fusion.thresholds.envelope import NEAR
from steinwatch_fusion.thresholds.ranges import Ranges
from steinwatch_fusion.thresholds.routine import CLEARLY_LARGER, LARGER, OCCASION

# In rows. A real change is seldom one clean step: it ramps, rings and spreads.
_SPREADING = 10  # after an alarm, in which other streams are part of it
_SETTLING = 100  # after a crossing, in which the same stream's next one is no news unless it is far larger
_LEAST_QUIET = 32  # before a recovery, so that a stream at its limit does not chatter
_ESCALATION = 3.0  # times the size that was announced, for a second alarm; a first estimate is rough
_QUIET_DAYS = 1 / 8  # before a stream is free; a machine that rests hides its fault for so long
_HABIT = 4  # incidents of one stream in a memory, before the next is learned; one in its youth counts as all


class Ended(NamedTuple):
    recovered: list[int]  # the ticks of the alarms whose incidents have ended with a recovery
    lasted: Mask  # streams that are taken as normal where they are
    habitual: Mask  # and those that are back, and whose excursion is taken as normal


class Tracker(PerStream):
    opened: Floats  # the row of its incident's alarm, or NaN
    tick: NDArray[np.int64]  # of that alarm
    named: Mask  # by that alarm
    belated: Mask  # that alarm told of a move that had begun long before, so no other stream moves with it
    hushed: Mask
    released: Mask  # called normal
    quiet: Floats  # rows, before it counts as back
    crossed: Floats  # the latest row in which it was named or crossed again
    level: Floats  # where it was, and how far it stepped, if the bank found that; else a shift of 0
    shift: Floats
    size: Floats  # of its largest step, in deviations
    excess: Floats  # of its quick views while the incident was young
    away: Floats  # and how far those of its level and of its relation were from their centres
    repeats: Floats  # its incidents, each fading over the memory
    repeats_row: Floats

    def __init__(self, model: Model, ranges: Ranges | None, history: History, hold: bool) -> None:
        zeros = dict.fromkeys(("quiet", "level", "shift", "size", "excess", "repeats", "repeats_row"), 0.0)
        flags = dict.fromkeys(("named", "belated", "hushed", "released"), False)
        super().__init__(opened=np.nan, tick=0, crossed=-np.inf, away=[0.0, 0.0], **flags, **zeros)
        self._model, self._ranges, self._history, self._hold = model, ranges, history, hold
        self.overtaken: list[list[int]] = []  # held alarms, each with a stream that has since had another

    def involved(self) -> Mask:
        return ~np.isnan(self.opened)

    def moved(self) -> Mask:
        """Those that were named, and not merely part of a crowd."""
        return self.involved() & (self.crossed >= self.opened) & ~self.hushed

    def left_behind(self) -> Mask:
        """Those that joined an incident unannounced, and are still in it when all that it named are back."""
        involved = self.involved()
        joined = involved & ~(self.named | self.hushed | self.released)
        return joined & ~np.isin(self.tick, self.tick[involved & self.named])

    def is_news(self, move: Move, deviations: Floats) -> bool:
        """Whether a crossing of the bank is no part of an open incident. If it is, it is added to that."""
        leader, row = move.columns[0], self._model.rows
        since, size = row - self.crossed[leader], abs(move.shifts[0]) / deviations[leader]
        if self.moved()[leader] and (self._held()[leader] or since <= _SETTLING):
            if since > OCCASION and size > _ESCALATION * self.size[leader]:
                return True
            self.crossed[leader], self.size[leader] = row, max(size, self.size[leader])
            return False
        return not self.joins_latest(move)

    def joins_latest(self, move: Move) -> bool:
        """Add these streams to the latest incident, if that is young and they began to move with it."""
        opened = np.where(self._may_spread(), self.opened, -np.inf)
        since = self._model.rows - opened[latest := int(opened.argmax())]
        # Only steps and ramps have a date. A step that is taken for a ramp is dated up to twice as far back.
        least_age = {"shift": since - _SPREADING, "drift": since}.get(move.kind, np.inf)
        began_with = since <= _SETTLING and least_age <= move.age <= 2 * (since + _SPREADING)
        if since > _SPREADING and not began_with:
            return False
        self.join(move, latest)
        return True

    def join(self, move: Move, other: int) -> None:
        """Add these streams to the incident of another."""
        self._enter(move, ~self.moved(), self.opened[other], int(self.tick[other]))
        self.belated[self.tick == self.tick[other]] = self.belated[other]

    def open(self, tick: int, move: Move, *, step: bool) -> None:
        """A `step` was found by the bank, which will soon take the new level for granted."""
        leader, free = move.columns[0], ~self.moved()
        first = (self.level[leader], self.shift[leader]) if self._held()[leader] else (0, 0)
        belated = self.involved()[leader] and not step
        free[leader] = True
        entered = self._enter(move, free, self._model.rows, tick)
        self.belated[self.tick == tick] = belated
        self.named[move.columns] |= entered
        if step:
            self.level[move.columns] = np.where(entered, move.levels, self.level[move.columns])
            self.shift[move.columns] = np.where(entered, move.shifts, self.shift[move.columns])
        if first[1]:  # it is back only where it was before the first of its alarms
            self.level[leader], self.shift[leader] = first

    def hush(self, move: Move) -> None:
        self._enter(move, ~self.involved(), self._model.rows, 0)
        self.hushed[move.columns] = True

    def note_witness(self, column: int) -> None:
        """Another stream is blamed for this one's error. If that keeps happening, the error is its own.

        Those that are blamed would otherwise come back, having never been out, and be blamed again for ever.
        """
        assert self._ranges
        chosen = (np.arange(self.streams) == column) & ~self.involved() & (not self._hold)
        if (again := self._count_repeats(self._ranges, chosen)).any():
            self._ranges.accept(again)

    def release(self, tick: int) -> list[int]:
        """Let an incident run out without a word. Return the alarms that this ends."""
        before = self._awaited()
        self.released |= self.involved() & (self.tick == tick)
        self.quiet[self.released] = _LEAST_QUIET
        return sorted(before - self._awaited())

    def escalated(self) -> list[int]:
        """The streams that are now far further out than was announced, the worst first."""
        assert self._ranges
        each, away = _quick_views(self._ranges)
        now = each.max(axis=0)
        young = self._model.rows - self.opened <= _SETTLING
        self.excess = np.where(young, np.maximum(self.excess, now), self.excess)
        self.away = np.where(young, np.maximum(self.away, away), self.away)
        further = (each * (away > LARGER * self.away)).max(axis=0)  # and not merely within narrower limits
        worse = np.where(self.involved() & ~young, further / np.maximum(_ESCALATION * self.excess, 1), 0)
        if (grown := np.flatnonzero((worse > 1) & ~self.hushed)).size:
            self.excess = np.maximum(self.excess, now)  # one alarm tells of all that have grown
        return list(map(int, grown[np.argsort(-worse[grown], kind="stable")]))

    def review(self, muted: Mask) -> Ended:
        """Free the streams whose trouble is over, or has lasted."""
        row, ranges, involved = self._model.rows, self._ranges, self.involved()
        last_out = self._last_out(ranges) if ranges else np.full(self.streams, -np.inf)
        back = involved & (row - np.maximum(np.maximum(last_out, self.crossed), self.opened) >= self.quiet)
        if ranges:  # a stream that was blamed for another's error may never itself have been out
            back &= ~(
                ranges.dropped & (last_out < self.opened) & (_quick_views(ranges)[0].max(axis=0) > NEAR)
            )
        if self._hold or ranges:
            back &= ~self._still_shifted()
        lasted = involved & ~back & ~self._held() & ~muted & (row - self.opened >= self._lasting())
        habitual = back & (last_out >= self.opened) & ~self._held() & ~self.hushed & ~self.released
        if ranges and habitual.any():
            habitual = self._count_repeats(ranges, habitual)
        released, ended = self.released.copy(), self.free(back | lasted)
        if ranges:
            ranges.relate_anew(lasted)
            self._teach(ranges, back & ~habitual, lasted | habitual, released)
        if self._hold and back.any():
            self._model.recover(back | (~self.involved() & bool(ended)))
        return Ended(ended, lasted & (last_out > row - self.quiet), habitual)

    def free(self, chosen: Mask) -> list[int]:
        """Return the alarms that this ends."""
        before = self._awaited()
        self.opened[chosen], self.shift[chosen] = np.nan, 0
        self.hushed[chosen] = self.released[chosen] = False
        return sorted(before - self._awaited())

    def state(self) -> State:
        return {**super().state(), "overtaken": [list(pair) for pair in self.overtaken]}

    def restore(self, state: State) -> None:
        super().restore(state)
        self.overtaken = [list(pair) for pair in state["overtaken"]]

    def _count_repeats(self, ranges: Ranges, ended: Mask) -> Mask:
        """Return those of the streams whose excursion has now come often enough to be learned.

        Learning a gross one would hide the same fault for a month, so that takes the longest.
        Two mild ones in two weeks are enough, and one that hardly passed its limit.
        """
        row, peaks = self._model.rows, np.max([each.peaks() for each in ranges.envelopes.values()], axis=0)
        weights = np.select(
            [peaks < LARGER, ranges.young, peaks < CLEARLY_LARGER], [_HABIT + 1, _HABIT, (_HABIT + 1) / 2], 1
        )
        faded = self.repeats * np.exp((self.repeats_row - row) / ranges.memory)
        self.repeats[ended], self.repeats_row[ended] = (faded + weights)[ended], row
        return ended & (self.repeats > _HABIT)

    def _may_spread(self) -> Mask:
        return self.involved() & ~self.hushed & ~self.belated

    def _held(self) -> Mask:
        return self.involved() & ~self.hushed & ~self.released & self._hold

    def _awaited(self) -> set[int]:
        """The ticks of the alarms whose recovery is still to come."""
        held = self._held()
        self.overtaken = [[tick, column] for tick, column in self.overtaken if held[column]]
        return {*self.tick[held].tolist(), *(tick for tick, _ in self.overtaken)}

    def _enter(self, move: Move, free: Mask, opened: float, tick: int) -> Mask:
        """Return which of the move's streams were free to enter."""
        row, columns, entered = self._model.rows, np.array(move.columns), free[move.columns]
        chosen = ~self.involved() & move.crowd
        chosen[columns[entered]] = True
        taken_over = chosen & self._held() & (self.tick != tick)
        self.overtaken += [[int(self.tick[k]), int(k)] for k in np.flatnonzero(taken_over)]
        self.opened[chosen], self.tick[chosen], self.shift[chosen], self.excess[chosen] = opened, tick, 0, 0
        self.named[chosen] = self.hushed[chosen] = self.released[chosen] = False
        self.quiet[chosen] = max(_LEAST_QUIET, RATIO * move.age) if self._hold else self._quiet()
        self.crossed[columns] = row
        self.size[columns[entered]] = (np.abs(move.shifts) / self._model.deviations()[columns])[entered]
        if self._ranges:
            each, away = _quick_views(self._ranges)
            self.excess[chosen], self.away[:, chosen] = each.max(axis=0)[chosen], away[:, chosen]
        return entered

    def _quiet(self) -> float:
        return max(_SETTLING, _QUIET_DAYS * self._ranges.day if self._ranges else 0)

    def _lasting(self) -> float:
        return max(2 * _SETTLING, self._ranges.day if self._ranges else np.inf)

    def _last_out(self, ranges: Ranges) -> Floats:
        """Slow views stay out long after a large fault is over, so only the quickest that were out count."""
        out_at = np.vstack([envelope.views.out_at for envelope in ranges.envelopes.values()])
        scales = np.concatenate([ranges.scales(name) for name in ranges.envelopes])[:, None]
        quickest = np.where(out_at >= self.opened - 1, scales, np.inf).min(axis=0)
        return np.asarray(
            np.where(scales <= np.maximum(RATIO * quickest, QUICK), out_at, -np.inf).max(axis=0)
        )

    def _still_shifted(self) -> Mask:
        """The streams of each incident whose steps, together, are nearer their new level than the old."""
        shifted, deviations = np.zeros(self.streams, bool), self._model.deviations()
        for opened in np.unique(self.opened[self.shift != 0]):
            stepped = (self.opened == opened) & (self.shift != 0)
            rows = int(min(self.quiet[stepped].max(), _SETTLING))
            recent = self._history.values.latest(rows)[:, stepped] - self.level[stepped]
            now, then = (np.array([means(recent), self.shift[stepped]]) / deviations[stepped]).clip(
                -LARGEST, LARGEST
            )
            # A stream that sends nothing is not known to be back.
            if abs(now @ then) > then @ then / 2 or not np.isfinite(recent).any():
                shifted |= stepped | ((self.opened == opened) & (self.crossed < opened))
        return shifted

    def _teach(self, ranges: Ranges, dismissed: Mask, accepted: Mask, released: Mask) -> None:
        if dismissed.any():
            ranges.dismiss(dismissed, called_normal=released)
        if accepted.any():
            ranges.accept(accepted)


def _quick_views(ranges: Ranges) -> tuple[Floats, Floats]:
    """2 x K each, of level and relation: the quick means' largest excess, and distance from the centre."""
    both = [ranges.envelopes[name] for name in ("level", "relation")]
    quick = (both[0].table.scales <= QUICK) & ~both[0].table.swings
    excess = np.array([each.excess()[quick].max(axis=0) for each in both])
    return excess, np.array([np.abs(each.views.values - each.centre)[quick].max(axis=0) for each in both])
