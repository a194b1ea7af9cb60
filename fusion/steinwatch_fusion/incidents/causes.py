"""Of a view that is rare: which stream is to blame, what it does, and since when."""

from typing import NamedTuple

import numpy as np

from steinwatch_fusion.baseline.block import Model
from steinwatch_fusion.baseline.expectations import Expectations
from steinwatch_fusion.baseline.facts import DUST, SMALLEST
from steinwatch_fusion.baseline.records import Floats, Mask
from steinwatch_fusion.evidence.evidence import Evidence
from steinwatch_fusion.evidence.view import RATIO
from steinwatch_fusion.incidents.attribution import MOST_NAMED, Move, explain, explain_jump, likeliest_age
from steinwatch_fusion.incidents.events import Kind
from steinwatch_fusion.incidents.history import History, means

_LOOK_BACK = 16  # spans, in which a change is looked for; an older one would have shown in a slower view
_SHORTEST_RAMP = 16  # rows; a shorter one is a step
_ONE_MOVE = 0.75  # of the squares, for a step or ramp to be all that has happened
_FAINT = 6.0  # deviations, from which noise hardly hides the row of a step
_SWING_HEIGHT = 4.0  # from top to bottom, over the mean that a view shows of it
_AS_WELL = 2 / 3  # of what the best suspect explains, for the next to be named too
_NEARLY_RARE = 3.0  # below the rarest, for another stream to be named with it
_MISLED = 1 / 3  # of a stream's error, that another's fault must account for
_ALIKE = 0.5  # the correlation from which one stream's move may explain another's


class Cause(NamedTuple):
    average: int  # its place in the table of views
    witness: int  # the stream whose view is rare
    rarity: float
    move: Move


class Causes:
    """It reads the other stages, and changes nothing."""

    def __init__(
        self, model: Model, expectations: Expectations | None, evidence: Evidence, history: History
    ) -> None:
        self._model, self._expectations = model, expectations
        self._evidence, self._history = evidence, history

    def find(
        self,
        average: int,
        column: int,
        blamable: Mask,
        bank_ages: tuple[int, int] | None,
        *,
        since_start: bool,
    ) -> Cause:
        """With `since_start`, a shift is measured from where the band was before it moved."""
        view, rarities = self._evidence.table.rows[average][0], self._evidence.averages.rarities[0, average]
        near = np.argsort(-rarities, kind="stable")[:MOST_NAMED]
        near = near[(rarities[near] > rarities[column] - _NEARLY_RARE) & blamable[near]].tolist()
        if view.exact:
            ages = bank_ages or likeliest_age(self._history, blamable, float(rarities[column]))
            move = explain(self._history, self._history.deviations, blamable, *ages)
        elif view.about == "forecast":
            sizes = self._evidence.averages.values[average] * blamable
            move = explain_jump(self._history, self._history.deviations, sizes >= sizes[column] / 2)
        else:
            columns = [column, *near]
            if (
                view.about == "relation"
            ):  # a fit says little of a stream that has left all that it was made on
                began = self._evidence.episodes.began
                along = np.flatnonzero((began == began[column]) & blamable)[:MOST_NAMED].tolist()
                columns = [*self._suspects(average, column, blamable), column, *along]
            columns = list(dict.fromkeys(columns))[:MOST_NAMED]
            move = self._described(average, columns, since_start)
        return Cause(average, column, float(rarities[column]), move)

    def rarity_alone(self, move: Move) -> float:
        """Of the first stream's step, without the help of any other."""
        scores = self._history.recent_scores(move.age)
        return float(scores[move.columns[0]] ** 2 / 2 - np.log(len(scores)))

    def doubt_of_start(self, move: Move) -> float:
        """In rows. For a step it falls with the square of its size."""
        deviation = self._history.deviations[move.columns[0]]
        faintness = _FAINT * deviation / max(abs(move.shifts[0]), DUST * deviation)
        return float(2 + faintness**2) if move.kind == "shift" else np.inf

    def related_to(self, column: int) -> Mask:
        """The streams that this one may move with, for all that their past shows."""
        if not self._expectations:
            return np.zeros(self._evidence.averages.streams, bool)
        return self._expectations.relations.most_correlation(column) > _ALIKE

    def is_misled(self, cause: Cause, culprits: Mask, settled: Mask) -> bool:
        """Whether one of these streams' faults accounts for an error of a relation.

        The fault of a `settled` stream is as large as its band has moved, whatever its error is now.
        """
        evidence, view = self._evidence, self._evidence.table.rows[cause.average][0]
        if view.about != "relation" or not culprits.any():
            return False
        effects = self._effects(cause.average)
        away = np.nan_to_num(
            evidence.averages.values[cause.average] - evidence.yardsticks.centre[cause.average]
        )
        faults = np.where(settled, evidence.episodes.offsets[cause.average], away)
        misled, own = (effects[:, cause.witness] / effects.diagonal() * faults)[culprits], away[cause.witness]
        return bool(
            ((np.abs(misled) if view.kind == "spread" else misled) * np.sign(own) > _MISLED * abs(own)).any()
        )

    def _effects(self, average: int) -> Floats:
        """K x K: what a rise of one in a row's stream does to each column's standardized error."""
        assert self._expectations
        (view, row), history = self._evidence.table.rows[average], self._history
        levels, noise = (means(ring.latest(int(row.scale))) for ring in (history.levels, history.noise))
        effects = self._expectations.relations.effects(levels, 1 if view.kind == "spread" else row.scale)
        effects /= np.where(noise > 0, noise if view.over_noise else 1, np.inf)
        # Noise adds up as variance.
        return (effects**2 if view.kind == "spread" else effects) + SMALLEST * np.eye(len(noise))

    def _suspects(self, average: int, column: int, blamable: Mask) -> list[int]:
        """The stream whose fault alone best explains the errors, and the next if it does nearly as well.

        A fault of a in stream j moves the errors e by a F_j. In units of each error's own yardstick, the
        best j is that with the largest (e . F_j)^2 / |F_j|^2.
        """
        evidence, effects = self._evidence, self._effects(average)
        sticks, values = evidence.yardsticks, evidence.averages.values[average]
        width = np.nan_to_num(sticks.widths()[average], nan=np.inf)
        away = np.nan_to_num(values - evidence.centre()[average]) / width
        effects = effects / width
        explained = (effects @ away) ** 2 / np.maximum((effects**2).sum(axis=1), SMALLEST**2)
        # A suspect must itself be off in the way that would explain the rest.
        explained *= blamable & (effects[:, column] != 0) & (away * (effects @ away) > 0)
        # Where two explain it about equally, the likelier is the one whose own level is rare.
        own = [view.about == "level" for view, _ in evidence.table.rows]
        rarest = evidence.averages.rarities[0, own].max(axis=0)
        explained *= 1 + (rarest / evidence.episodes.gross).clip(0.5, 1)
        first, *others = np.argsort(-explained, kind="stable")[:2].tolist()
        return (
            [first, *(k for k in others if explained[k] >= _AS_WELL * explained[first])]
            if explained[first]
            else []
        )

    def _described(self, average: int, columns: list[int], since_start: bool) -> Move:
        assert self._expectations
        evidence, history, held = self._evidence, self._history, self._expectations.held
        (view, row), span = evidence.table.rows[average], float(evidence.table.span[average, 0])
        centre = evidence.centre() - since_start * evidence.episodes.offsets
        rows = int((RATIO if row.between else _LOOK_BACK) * span)
        levels = history.levels.latest(rows).astype(np.float64)[:, columns]
        usual = np.tile(centre[evidence.table.places["level", 1], columns], (len(levels), 1))
        if view.about == "relation":
            moved = (
                0 if since_start else evidence.episodes.offsets[evidence.table.places["relation", 1], columns]
            )
            explained = history.explained.latest(len(levels))[:, columns] + moved
            usual = np.where(np.isnan(explained).all(axis=0), usual, explained)
        elif row.between:  # it is compared with where it has lately been
            usual[:] = means(levels[: len(levels) // 2])
        age, spreads, swings, kind = int(span), None, None, _kind(row.between)
        now, usually = evidence.averages.values[average, columns], centre[average, columns]
        unit = held.unit[columns]
        if view.about == "schedule" and (schedule := self._expectations.schedule):
            levels, usual = schedule.average[:, columns], schedule.expected()[None, columns]
            usual = np.where(np.isnan(usual), levels, usual)
        elif view.about == "duration":
            age = max(int(now[0] ** 2), 1)
        elif view.kind == "spread" and not (
            now[0] > usually[0] and _is_one_move((levels - usual)[-2 * age :, 0])
        ):
            if not row.absolute:  # it is a variance
                now, usually, kind = np.sqrt(now), np.sqrt(np.abs(usually)), "spread"
            spreads = (now / np.where(usually > 0, usually, np.nan)).tolist()
            noise = means(history.noise.latest(age))[columns] if view.about == "relation" else 1
            swings = (_SWING_HEIGHT * unit * noise * np.abs(now - usually)).tolist()
        else:
            age, kind = _onset(np.nan_to_num((levels - usual)[:, 0]), span)
        recent = slice(-int(min(age, span) if kind == "drift" else age), None)
        shifts = means((levels - usual)[recent])
        read = means(np.where(np.isnan(usual), np.nan, levels)[recent])
        expected = held.origin[columns] + unit * (read - shifts)
        age = min(age + 1, self._model.rows)  # the levels are one row late
        return Move(age, columns, expected.tolist(), (unit * shifts).tolist(), kind, spreads, swings)


def _kind(between: tuple[float, float] | None) -> Kind:
    return "spread" if between and between[0] == 1 else "pattern"


def _is_one_move(away: Floats) -> bool:
    """Whether a swing has grown by one step or ramp in these rows, rather than by going to and fro."""
    if len(away := away[np.isfinite(away)]) < 2:
        return False
    away, steps = away - away[: len(away) // 2].mean(), (np.diff(away) - np.median(np.diff(away))) ** 2
    return bool(np.max(_fits(away)) > _ONE_MOVE * (away @ away) or steps.max() > _ONE_MOVE * steps.sum())


def _fits(away: Floats) -> tuple[Floats, Floats]:
    """For each age, the sum of squares that a step explains, and a ramp."""
    ages = np.arange(1.0, len(away) + 1)
    sums = away[::-1].cumsum()
    return sums**2 / ages, sums.cumsum() ** 2 / (ages**2).cumsum()


def _onset(away: Floats, span: float) -> tuple[int, Kind]:
    """The age of the step or the ramp that fits these rows best, by least squares."""
    step, ramp = _fits(away)
    ramp[: _SHORTEST_RAMP - 1] = 0
    age = int(np.maximum(step, ramp).argmax()) + 1
    if age == len(away):  # it began before these rows, and was too slow for any faster view
        return max(age, int(span)), "drift"
    return age, "drift" if ramp.max() > step.max() else "shift"
