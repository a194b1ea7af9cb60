"""Limits that history earns: a view is out only beyond all that it has shown, by a margin.

    limit = centre + margin x (extreme - centre)
    margin = (1.1 + luck) x sqrt(1 + log N / (2 log n)) x sqrt(tail) x youth x caution

The largest of n independent normal values is near sqrt(2 log n). The second factor is that of all the values
that are due in one budget, N histories, over that of the n independent stretches which this history holds.
Of white noise, an extreme may be small by luck, so no limit is nearer than Student's t allows.
docs/method.md has the rest.
"""

import numpy as np

from steinwatch_fusion.baseline.facts import DUST
from steinwatch_fusion.baseline.records import LEAST, MOST, NO_RECORD, Floats, Mask
from steinwatch_fusion.baseline.views import Views, ViewTable
from steinwatch_fusion.state.columns import Chosen, PerStream, in_pieces
from steinwatch_fusion.state.snapshot import State
from steinwatch_fusion.thresholds.routine import LARGER, MOST_CAUTION

_MARGIN = 1.1  # the largest of many values still scatters by about a tenth
_MOST_TAIL = 4.0  # an extreme that is further beyond the normal one is a rare event, and no tail
_BOUNDED = 3 / 4  # an extreme this far short of the normal one is a machine's bound, and not luck
_YOUTH_DAYS = 10  # a few hours of a machine show little of its day, and a few days little of its weather
_YOUTH_POWER = 1 / 4  # how a range grows with time: between noise, 0, and a random walk, 1/2
_WHITE = 1 / 3  # a view with this share of its values independent has no day to show
_STRETCHES_TO_JOIN = 24  # of its scale, before a view is watched: a dozen independent values
_FEWEST_STRETCHES = 3  # that a history is taken to hold, however slowly the view moves
_DELAY = 1 / 8  # of the history, before new values join it; a creep must outrun that
_SWING_POWER = 2 / 3  # makes a mean of absolute values nearly normal (Wilson and Hilferty)
_STEP = 0.2  # of the caution, at a surprise in any stream, since all share the budget
NEAR = 0.6  # of the way to a limit; from there on, a miss is a sign of something
SWING_HEIGHT = 4.0  # from top to bottom, over the mean that a view shows of it
_GROWN = 0.15  # of the memory; what a model got wrong before that is dropped at each doubling of its age
_SIDES = np.array([[[-1]], [[1]]])  # times a least and a most, so that further out is more


class Envelope(PerStream):
    """One signal's views with their history. The history is two periods, of which the older is dropped."""

    history: Floats  # 2 x 5 x V x K: the present period and the one before
    limits: Floats  # 2 x V x K
    centre: Floats  # V x K
    taken_at: Floats  # the views' count when their record last joined the history
    period_end: Floats
    allowed: Floats  # 2 x V x K: the least and most of what the user has called normal
    caution: Floats  # of the means and of the swings: the log of the factor that surprises have demanded

    def __init__(self, table: ViewTable, budget: float, memory: float, day: float, *, of_model: bool) -> None:
        """`budget` and `memory` count values. The first values `of_model` show that model's youth."""
        views = len(table.scales)
        super().__init__(
            history=np.tile(NO_RECORD[:, None], (2, 1, views)),
            limits=np.tile([[-np.inf], [np.inf]], views),
            centre=np.zeros(views),
            taken_at=0.0,
            period_end=0.0,
            caution=[0.0, 0.0],
            allowed=np.tile([[np.inf], [-np.inf]], views),
        )
        self.views, self.table = Views(table), table
        self._budget, self._memory, self._of_model, self._day = budget, memory, of_model, day

    def add(self, streams: int) -> None:
        super().add(streams)
        self.views.add(streams)

    def forget(self, chosen: Chosen) -> None:
        caution = self.caution.copy()
        super().forget(chosen)
        self.caution = caution
        self.views.forget(chosen)

    def adopt(self, columns: Chosen, state: State, saved_columns: Chosen) -> None:
        super().adopt(columns, state, saved_columns)
        self.views.adopt(columns, state["views"], saved_columns)
        self.recentre(columns)

    def state(self) -> State:
        return {**super().state(), "views": self.views.state()}

    def restore(self, state: State) -> None:
        super().restore(state)
        self.views.restore(state["views"])

    def due(self) -> Mask:
        """The streams whose record should be learned now.

        One that is beyond its history at this moment waits for one more delay, since a change that is
        under way would otherwise raise its own limit.
        """
        waited = (self.views.count - self.taken_at) / (_DELAY * self.taken_at.clip(1, self._memory))
        due: Mask = waited >= 1
        for soon in in_pieces(due & (waited < 2)):
            values, (least, most) = self.views.values[:, soon], self.shown(soon)
            beyond = (values < least) | (values > most)
            due[soon] = ~(beyond & np.isfinite(self.limits[1][:, soon])).any(axis=0)
        return due

    def learn(self, chosen: Mask) -> None:
        """Add these streams' record to their history."""
        count = self.views.count
        # The surprises of a young history fade sooner, as it has since learned much that it lacked.
        fading = (2 * count).clip(1, self._memory)
        self.caution[:, chosen] *= np.exp((self.taken_at - count) / fading)[chosen]
        ended = chosen & (count >= self.period_end)
        kept = (count < self._memory) & ((not self._of_model) | (count > _GROWN * self._memory))
        for piece in in_pieces(ended):
            now, before = self.history[..., piece]
            self.history[1][..., piece] = np.where(kept[piece], _joined(now, before), now)
            self.history[0][..., piece] = NO_RECORD[:, None, None]
        self.period_end[ended] = (count + np.minimum(count, self._memory))[ended]
        for piece in in_pieces(chosen):
            self.history[0][..., piece] = _joined(self.history[0][..., piece], self.views.record[..., piece])
        self.discard(chosen)

    def shown(self, chosen: Chosen | slice = slice(None), view: int | slice = slice(None)) -> Floats:
        """2 x V x K, or 2 x K of one view: the least and most in the history."""
        ends = self.history[:, LEAST:, view][..., chosen]
        return np.stack([ends[:, 0].min(axis=0), ends[:, 1].max(axis=0)])

    def singles(self) -> Floats:
        """2 x 1 x K: the least and most single value that was shown or called normal; NaN until watched."""
        least, most = self.shown(view=0)
        both = np.minimum(least, self.allowed[0, :1]), np.maximum(most, self.allowed[1, :1])
        return np.where(np.isfinite(self.limits[:, :1]), both, np.nan)

    def close_calls(self) -> Floats:
        """As `caution`: how near each stream's record has come to a limit: from 0, if not close, to 1."""
        shown = self.shown()
        with np.errstate(invalid="ignore", divide="ignore"):
            peaks = np.nan_to_num((self.views.record[LEAST:] - shown) / (self.limits - shown), neginf=0)
        peaks, swings = peaks.max(axis=0), self.table.swings
        nearest = np.stack([peaks[family].max(axis=0, initial=0) for family in (~swings, swings)])
        return np.asarray(((nearest - NEAR) / (1 - NEAR)).clip(0, 1))

    def peaks(self) -> Floats:
        """How far each stream's record has been from its centre, where 1 is a limit."""
        reach = np.abs(self.limits - self.centre)
        away = _SIDES * (self.views.record[LEAST:] - self.centre)
        return np.asarray((away.clip(0) / np.where(reach == 0, np.inf, reach)).max(axis=(0, 1)))

    def surprise(self, weights: Floats) -> None:
        """Widen all margins, by the largest of these streams' surprises. `set_limits` must follow."""
        self.caution = np.minimum(
            self.caution + _STEP * weights.max(axis=1, keepdims=True), np.log(MOST_CAUTION)
        )

    def cut_back(self, chosen: Mask) -> None:
        """Make these streams' record end at their limits."""
        self.views.record[LEAST:, :, chosen] = np.where(
            np.isfinite(self.views.record[LEAST:, :, chosen]),
            self.views.record[LEAST:, :, chosen].clip(*self.limits[..., chosen]),
            self.views.record[LEAST:, :, chosen],
        )

    def extremes(self, columns: list[int]) -> Floats:
        """2 x V x C: of these streams' record, with room for what will differ when the same comes again."""
        centre, swings = self.centre[:, columns], self.table.swings[:, None]
        record = self.views.record[LEAST:, :, columns]
        reach, out = _SIDES * (record - centre), _SIDES * record > _SIDES * self.limits[..., columns]
        # A slow view adds up repeats, so it may go as far as the next faster one: about four of them.
        faster = np.where(out[:, :-1] & (np.diff(self.table.sources) == 0)[:, None], reach[:, :-1], -np.inf)
        reach[:, 1:] = np.maximum(reach[:, 1:], faster)
        # Where a stream has swung both ways, the side and the height of its peaks are chance.
        both_ways = (_SIDES * record > _SIDES * self.shown(columns))[:, 0].all(axis=0)
        reach = np.where(both_ways & ~swings, reach.max(axis=0), reach)
        reach = np.where((swings | both_ways) & (reach > 0), LARGER * reach, reach)
        return np.asarray(centre + _SIDES * reach)

    def furthest(self, columns: list[int]) -> Floats:
        """How far from its centre a mean of each stream's record has been, if close to a limit; or 0."""
        record, limits = self.views.record[LEAST:, :, columns], self.limits[..., columns]
        close = np.where(np.isfinite(limits), self.shown(columns), 0) * (1 - NEAR) + limits * NEAR
        far = (_SIDES * record > _SIDES * close) & ~self.table.swings[:, None]
        return np.asarray(np.abs(record - self.centre[:, columns]).max(axis=(0, 1), where=far, initial=0))

    def pass_over_allowed(self, chosen: Mask) -> None:
        """Keep what was called normal out of the history: it earns no margin, and can be taken back."""
        if not (columns := np.flatnonzero(chosen & np.isfinite(self.allowed).any(axis=(0, 1)))).size:
            return
        centre = self.centre[:, columns]
        record, shown = self.views.record[LEAST:, :, columns], self.shown(columns)
        allowed = centre + LARGER * (self.allowed[..., columns] - centre)
        excused = (
            np.isfinite(shown) & (_SIDES * shown < _SIDES * record) & (_SIDES * record <= _SIDES * allowed)
        )
        self.views.record[LEAST:, :, columns] = np.where(excused, shown, record)

    def discard(self, chosen: Chosen) -> None:
        """Learn nothing from these streams' record."""
        self.views.record[..., chosen] = NO_RECORD[:, None, None]
        self.taken_at[chosen] = self.views.count[chosen]

    def recentre(self, chosen: Chosen) -> None:
        """Bring these streams' views back to within what they have shown."""
        least, most = self.shown(chosen)
        values = self.views.values[:, chosen]
        # A mean stops at the next quicker one, if that is beyond its own history: a gap would be a swing.
        for view in range(1, len(values)):
            quicker, is_mean = values[view - 1], not self.table.swings[view]
            low = np.where(is_mean & (quicker < least[view - 1]), quicker, np.inf)
            high = np.where(is_mean & (quicker > most[view - 1]), quicker, -np.inf)
            within = values[view].clip(np.minimum(least[view], low), np.maximum(most[view], high))
            values[view] = np.where(least[view] <= most[view], within, values[view])
        self.views.values[:, chosen] = values
        self.views.out_at[:, chosen] = -np.inf

    def set_limits(self, chosen: Mask, floor: Floats, step: Floats) -> None:
        """No stream's reach counts as less than its `floor`. Its readings are rounded to `step`."""
        for piece in in_pieces(chosen):
            self._set_limits(piece, floor, step)

    def _set_limits(self, chosen: Chosen | slice, floor: Floats, step: Floats) -> None:
        count, total, squares, least, most = _joined(*self.history[..., chosen])
        scales, swings = self.table.scales[:, None], self.table.swings[:, None]
        joined = (self.taken_at[chosen] >= _STRETCHES_TO_JOIN * scales) & (
            2 * count >= _STRETCHES_TO_JOIN * scales
        )
        least, most, count = np.where(joined, least, 0), np.where(joined, most, 0), np.maximum(count, 1)
        self.centre[:, chosen] = centre = total / count
        variance, reach = (
            np.maximum(squares / count - centre**2, 0),
            np.maximum(most - centre, centre - least),
        )
        margin, by_chance = self._margin(count, variance, reach, joined, self.taken_at[chosen])
        caution = np.exp(self.caution[:, chosen])[self.table.swings.astype(np.intp)]
        floor = np.maximum(floor[chosen] / np.where(swings, SWING_HEIGHT, 1), DUST)
        below, above = np.maximum(centre - least, floor), np.maximum(most - centre, floor)
        rounding = step[chosen] / scales  # half a step in this reading, and half in the extreme
        down, up = (caution * np.maximum(margin, by_chance / side) for side in (below, above))
        lower, upper = centre - down * below - rounding, centre + up * above + rounding
        # A swing is never negative, so it shrinks by a factor. A model's errors may always shrink.
        size = np.where(swings, centre, 0)
        small = size * ((size - below) / np.maximum(size, DUST)).clip(0, 1) ** down
        base = size**_SWING_POWER
        large = (base + up * ((size + above) ** _SWING_POWER - base)) ** (1 / _SWING_POWER)
        lower = np.where(swings, np.where((small > 0) & (not self._of_model), small, -np.inf), lower)
        upper = np.where(swings, large, upper)
        allowed = centre + LARGER * (self.allowed[..., chosen] - centre)
        lower, upper = np.minimum(lower, allowed[0]), np.maximum(upper, allowed[1])
        self.limits[..., chosen] = np.where(joined, lower, -np.inf), np.where(joined, upper, np.inf)

    def excess(self) -> Floats:
        """V x K: how far each view is from its centre, where 1 is its limit."""
        away = self.views.values - self.centre
        reach = np.where(away > 0, self.limits[1], self.limits[0]) - self.centre
        return np.asarray(away / np.where(reach == 0, np.inf, reach))

    def _margin(
        self, count: Floats, variance: Floats, reach: Floats, joined: Mask, age: Floats
    ) -> tuple[Floats, Floats]:
        """The margin, and how far from its centre a view may go by chance if it is plain noise; else 0."""
        # The slowest mean shows how fast averaging shrinks the variance, as batch means would.
        means, scales = ~self.table.swings, self.table.scales[:, None]
        slowest = np.maximum(joined[means].sum(axis=0) - 1, 0)
        slow = variance[slowest, np.arange(len(slowest))]
        stretches = count / (2 * self.table.scales[slowest]) * variance / np.maximum(slow, DUST**2)
        most = count / scales
        stretches = np.where(means[:, None], np.minimum(stretches, most), np.minimum(stretches[0], most))
        due = np.maximum(self._budget / count, 1) * 2 * len(means) * self.streams
        white = (stretches[0] / most[0] / _WHITE).clip(0, 1) * (not self._of_model)
        stretches = np.maximum(stretches, _FEWEST_STRETCHES)
        tail = reach / np.sqrt(2 * np.log(stretches) * np.maximum(variance, DUST**2))
        youth = 1 + (1 - white) * ((1 + _YOUTH_DAYS * self._day / np.maximum(age, 1)) ** _YOUTH_POWER - 1)
        # A level with few stretches is driven by something slow, like the weather, with more to come.
        luck = np.where(means[:, None] & (not self._of_model), 2, 1) / np.sqrt(stretches)
        doubt = (_MARGIN + luck) * np.sqrt(tail.clip(1, _MOST_TAIL)) * youth
        by_chance = np.sqrt(variance) * _student(np.maximum(count / (2 * scales - 1), _FEWEST_STRETCHES), due)
        margin = doubt * np.sqrt(1 + np.log(due) / (2 * np.log(stretches)))
        return margin, np.where((white == 1) & (tail > _BOUNDED), by_chance, 0)


def _student(values: Floats, histories: Floats) -> Floats:
    """How many deviations, estimated from so many normal values, one in so many such histories exceeds."""
    return np.asarray(np.sqrt(values * np.expm1(2 * np.log(values * histories) / values)))


def _joined(one: Floats, other: Floats) -> Floats:
    return np.concatenate(
        [
            one[:LEAST] + other[:LEAST],
            np.minimum(one[LEAST:MOST], other[LEAST:MOST]),
            np.maximum(one[MOST:], other[MOST:]),
        ]
    )
