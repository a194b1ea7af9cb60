"""The recursions behind the kinds and the levels, in NumPy. _native.c is the same in C."""

import numpy as np

from steinwatch_fusion.baseline.facts import LARGEST, ROUNDOFF, TURN
from steinwatch_fusion.baseline.records import QUARTER, Floats, Mask, Tally


def tally(table: Floats, angles: Mask, ticks: Floats, values: Floats) -> None:
    """Add these rows to the table of a Tally. The `angles` are known to be such."""
    t = Tally(*table)
    for tick, row in zip(ticks, values, strict=True):
        seen = np.isfinite(row)
        x = np.where(seen, row.clip(-LARGEST, LARGEST), np.nan)
        step = x - t.last
        reset, wrap = (step < 0) & (x < t.last / 2), np.abs(step) > TURN - QUARTER
        t.least[:], t.most[:] = np.fmin(t.least, x), np.fmax(t.most, x)
        np.copyto(t.first, x, where=np.isnan(t.first))
        np.copyto(t.second, x, where=np.isnan(t.second) & (x != t.first))
        t.others[seen & (x != t.first) & (x != t.second)] = 1
        may_turn = ~np.isnan(step) & (angles | ((t.least >= -TURN / 2) & (t.most <= TURN)))
        turned = np.where(may_turn, np.abs(step - TURN * np.floor(step / TURN + 0.5)), 0)
        wide, radians = may_turn & (angles | (t.most - t.least > QUARTER)), x * (2 * np.pi / TURN)
        directions = np.where(wide, [np.cos(radians), np.sin(radians)], 0)
        terms = [step > 0, (step < 0) & ~reset, reset, wrap, turned, turned * wrap, *directions]
        table[-len(terms) :] += terms
        t.last[seen], t.last_tick[seen] = x[seen], tick


def hold(habits: Floats, recent: Floats, values: Floats, levels: Floats, fresh: Mask) -> None:
    """Update `recent`, and fill in the last two arrays: see held.py."""
    origin, unit, spike, most_idle, most_still = habits
    for n, row in enumerate(values):
        older, middle, idle, still = recent
        seen = np.isfinite(row)
        now = np.where(seen, row.clip(-LARGEST, LARGEST), middle)
        level = middle.clip(np.minimum(older, now) - spike, np.maximum(older, now) + spike)
        level = ((level - origin) / unit).clip(
            -1 / ROUNDOFF, 1 / ROUNDOFF
        )  # its square fits single precision
        levels[n] = np.where((idle <= most_idle) & (still <= most_still), level, np.nan)
        fresh[n] = (idle == 0) & ~np.isnan(levels[n])
        recent[:] = middle, now, np.where(seen, 0, idle + 1), np.where(now != middle, 0, still + 1)


def smooth(before: Floats, scales: Floats, values: Floats, averages: Floats) -> None:
    """Fill in each row's moving averages. One that is NaN starts at the next value."""
    for row, x in zip(averages.swapaxes(0, 1), values, strict=True):
        moved = np.where(np.isnan(before), x, before + (x - before) * (1 / scales[:, None]))
        row[:] = before = np.where(np.isnan(x), before, moved)


def quantiles(x: Floats, shares: Floats, found: Floats) -> None:
    """Along the first axis, interpolated, and without NaN. NumPy's own would loop over the columns."""
    last = np.maximum((~np.isnan(x)).sum(axis=0) - 1, 0)
    places, ordered = np.multiply.outer(shares, last), np.sort(x, axis=0)
    low, high = (np.take_along_axis(ordered, step(places).astype(np.intp), 0) for step in (np.floor, np.ceil))
    found[:] = low + (high - low) * (places % 1)
