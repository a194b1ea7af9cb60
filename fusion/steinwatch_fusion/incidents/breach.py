"""Of a stream that has left its range: which stream is to blame, what it does, and since when."""

from typing import NamedTuple

import numpy as np

from steinwatch_fusion.baseline.facts import SMALLEST
from steinwatch_fusion.baseline.records import Floats, Mask
from steinwatch_fusion.incidents.attribution import MOST_NAMED, Move
from steinwatch_fusion.incidents.events import Kind
from steinwatch_fusion.incidents.history import History, means
from steinwatch_fusion.thresholds.envelope import NEAR, SWING_HEIGHT
from steinwatch_fusion.thresholds.ranges import Look, Ranges

_REACH = 16  # scales back, in which a change is looked for; an older one would have shown in a slower view
QUICK = 16  # rows: a mean over so many shows what a stream does now, and a shorter ramp is a step
_ONE_MOVE = 0.75  # of the squares, for a step or ramp to be all that has happened
_TIE = 0.01  # in favour of the suspect whose own view is out; two within twice this are both blamed
_AS_WELL = 2 / 3  # of what the best suspect explains, for the next to be named too
_ALIKE = 0.5  # the correlation from which one stream's move may explain another's


class Breach(NamedTuple):
    signal: str
    view: int
    excess: float
    columns: list[int]  # the one to blame first
    near: Mask  # those that are near their limits in this signal
    blamed: int = 1  # of the columns; two where a broken relation may be the fault of either
    witness: int | None = None  # the stream that is out, if the one to blame is not out itself


def find_breach(ranges: Ranges, look: Look, blamable: Mask) -> Breach | None:
    """The furthest of those that stopped `look`. A broken relation comes first, as it says most."""
    for signal in ("relation", "level", "schedule"):
        if signal not in look.signals:
            continue
        envelope, armed = ranges.envelopes[signal], look.signals[signal][1]
        excess = envelope.excess()
        out = excess * (armed & (envelope.views.out_at == ranges.rows - 1))
        view, column = map(int, np.unravel_index(out.argmax(), out.shape))
        if out[view, column] > 1:
            furthest = excess.max(axis=0) * armed
            columns = np.argsort(-furthest, kind="stable")[: int((furthest > NEAR).sum())].tolist()
            suspects: dict[int, float] = {}
            if signal == "relation":
                suspects = {} if ranges.muted[column] else _suspects(ranges, look, view, column, blamable)
                columns = list(dict.fromkeys([*suspects, column]))
            else:
                columns = [column, *(other for other in columns if other != column)]
            blamed = sum(share >= 1 - 2 * _TIE for share in suspects.values()) or 1
            witness = column if furthest[columns[0]] <= 1 else None
            near = furthest > NEAR / 2
            return Breach(signal, view, float(out[view, column]), columns, near, blamed, witness)
    return None


def present_breach(ranges: Ranges, column: int) -> Breach:
    """Of a stream's views, the one that is furthest out now."""
    excess = {name: envelope.excess()[:, column] for name, envelope in ranges.envelopes.items()}
    signal = max(excess, key=lambda name: excess[name].max())
    return Breach(signal, int(excess[signal].argmax()), float(excess[signal].max()), [column], ranges.dropped)


def followed(breach: Breach, ranges: Ranges, moved: Mask) -> int | None:
    """One of the `moved` streams that this one has merely followed, as its relation still holds."""
    leader = breach.columns[0]
    if breach.signal == "relation" or ranges.envelopes["relation"].excess()[:, leader].max() >= 1:
        return None
    alike = np.abs(ranges.relations.correlations(leader)) * moved * ~ranges.dropped
    return int(alike.argmax()) if alike.max() > _ALIKE else None


def _suspects(ranges: Ranges, look: Look, view: int, column: int, blamable: Mask) -> dict[int, float]:
    """The stream whose fault alone best explains all the errors, and the next if that does nearly as well.

    Each comes with what it explains, as a share of what the first does.

    A fault of a in stream j moves the errors e by a F_j, where F is the fit's table of effects. In units
    of each error's own reach, the best j is that with the largest (e . F_j)^2 / |F_j|^2.
    """
    assert look.residuals
    envelope, row = ranges.envelopes["relation"], look.taken - 1
    source = int(envelope.table.sources[view])
    lasting = envelope.table.scales[view if source < 0 else source]
    effects = ranges.relations.effects(np.nan_to_num(look.residuals.filled[row]), lasting)
    effects = effects / np.nan_to_num(look.residuals.shape[row], nan=1.0)
    known = np.isfinite(envelope.limits[1, view]) & ~ranges.absent() & ~np.isnan(look.residuals.errors[row])
    away = np.where(known, envelope.views.values[view] - envelope.centre[view], 0)
    reach = np.where(known, envelope.limits[1, view] - envelope.centre[view], np.inf)
    if envelope.table.swings[view]:  # noise adds up as variance
        away, effects = away * (away + 2 * envelope.centre[view]), effects**2
        reach = reach * (reach + 2 * envelope.centre[view])
    effects = effects / reach
    explained = (effects @ (away / reach)) ** 2 / np.maximum((effects**2).sum(axis=1), SMALLEST**2)
    # Where two streams explain it equally, the one that has left its own range is the likelier.
    level = ranges.envelopes["level"]
    (least, most), now = level.shown(view=0), level.views.values[0]
    own = np.where((now < least) | (now > most), 1, level.excess().max(axis=0))
    explained *= 1 + own.clip(NEAR, 1) - NEAR
    explained[column] *= 1 + _TIE
    explained = np.where(blamable & ~ranges.absent() & (effects[:, column] != 0), explained, -1)
    # A fit says nothing of a stream that is past its own limits, so that one goes first.
    if (past := (level.excess().max(axis=0) > 1) & (explained >= 0)).any():
        explained[~past] = -1
    # The first is dropped from the relations, so it must show some sign of its own.
    shows = np.where(np.maximum(own, envelope.excess().max(axis=0) * known) > NEAR, explained, -1)
    if shows[first := int(shows.argmax())] < 0:
        return {}
    explained[first] = -1
    share = float(explained.max() / max(shows[first], SMALLEST**2))
    return {first: 1.0} | ({int(explained.argmax()): share} if share >= _AS_WELL else {})


def describe(breach: Breach, ranges: Ranges, history: History) -> Move:
    envelope, columns = ranges.envelopes[breach.signal], breach.columns[:MOST_NAMED]
    scale, source = ranges.scales(breach.signal)[breach.view], envelope.table.sources[breach.view]
    levels = history.levels.latest(int(_REACH * scale)).astype(np.float64)[:, columns]
    usual = np.tile(ranges.envelopes["level"].centre[0, columns], (len(levels), 1))
    if breach.signal == "relation":
        explained = history.explained.latest(len(levels))[:, columns]
        usual = np.where(np.isnan(explained).all(axis=0), usual, explained)
    age, spreads, swings, kind = int(scale), None, None, _kind(source)
    origin, unit = ranges.held.origin[columns], ranges.held.unit[columns]
    now, usually = envelope.views.values[breach.view, columns], envelope.centre[breach.view, columns]
    if breach.signal == "schedule":
        assert ranges.schedule
        levels, usual = ranges.schedule.average[:, columns], ranges.schedule.expected()[None, columns]
        usual, kind = np.where(np.isnan(usual), levels, usual), "pattern"
    elif source >= 0 and not (now[0] > usually[0] and _is_one_move((levels - usual)[-2 * age :, 0])):
        spreads = (now / np.where(usually > 0, usually, np.nan)).tolist()
        swings = (SWING_HEIGHT * unit * np.abs(now - usually)).tolist()
    else:
        age, kind = _onset(np.nan_to_num((levels - usual)[:, 0]), scale)
    recent = slice(-int(min(age, scale) if kind == "drift" else age), None)
    shifts, read = means((levels - usual)[recent]), means(np.where(np.isnan(usual), np.nan, levels)[recent])
    # The levels are one row late.
    age = min(age + 1, ranges.rows)
    expected = origin + unit * (read - shifts)
    return Move(age, columns, expected.tolist(), (unit * shifts).tolist(), kind, spreads, swings)


def _kind(source: float) -> Kind:
    return "spread" if source == 0 else "pattern"


def _is_one_move(away: Floats) -> bool:
    """Whether a swing has grown by one step or ramp in these rows, rather than by going to and fro."""
    if len(away := away[np.isfinite(away)]) < 2:
        return False
    away = away - away[: len(away) // 2].mean()
    return bool(np.max(_fits(away)) > _ONE_MOVE * (away @ away))


def _fits(away: Floats) -> tuple[Floats, Floats]:
    """For each age, the sum of squares that a step explains, and a ramp."""
    ages = np.arange(1.0, len(away) + 1)
    sums = away[::-1].cumsum()
    return sums**2 / ages, sums.cumsum() ** 2 / (ages**2).cumsum()


def _onset(away: Floats, scale: float) -> tuple[int, Kind]:
    """The age of the step or the ramp that fits these rows best, by least squares."""
    step, ramp = _fits(away)
    ramp[: QUICK - 1] = 0
    age = int(np.maximum(step, ramp).argmax()) + 1
    if age == len(away):  # it began before these rows, and was too slow for any faster view
        return max(age, int(scale)), "drift"
    return age, "drift" if ramp.max() > step.max() else "shift"
