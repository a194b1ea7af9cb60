"""The views' recursion and the rarity of their values, in NumPy. _native.c is the same in C."""

import numpy as np

from steinwatch_fusion.baseline.records import Floats

# Of what an average has done: its least and most, and the sum and the count of its inputs.
LEAST, MOST, TOTAL, COUNT = range(4)
NOTHING = np.array([np.inf, -np.inf, 0, 0])


def rarity(values: Floats, yardsticks: Floats, shape: Floats) -> Floats:
    """The log of the rows between such values. See yardsticks.py."""
    low, high, low_rate, high_rate, base = yardsticks
    tails = np.maximum((low - values) * low_rate, (values - high) * high_rate)
    # An exponential tail whose scale is only estimated has a Lomax predictive law.
    return np.asarray(base + np.where(tails > 0, shape * np.log1p(np.abs(tails) / shape), tails))


def track(
    values: Floats,
    counts: Floats,
    record: Floats,
    rarities: Floats,
    table: Floats,
    yardsticks: Floats,
    triggers: Floats,
    signals: Floats,
    scores: Floats,
    rows: int,
) -> int:
    """Take `rows` x C x K `signals`, up to one in which an average is rarer than its trigger. Say how many.

    The first four arrays are updated. `rarities` holds the present ones, and their highest so far.
    `scores`, unless it is empty, gets each stream's highest rarity in each row. A row of `table` has an
    average's scale; its signal's place, or -1 and the places of the two means whose difference it takes;
    whether that is absolute; whether its value is a rarity already; and the shape of its tail.
    """
    scales, calibrated, shape = table[:, :1], table[:, 5:6] > 0, table[:, 6:]
    inputs = np.empty(values.shape)
    for n, row in enumerate(signals):
        for v, (scale, signal, quick, slow, absolute) in enumerate(table[:, :5]):
            if signal >= 0:
                x = row[int(signal)]
            else:
                x = np.where(np.isnan(inputs[int(quick)]), np.nan, values[int(quick)] - values[int(slow)])
            inputs[v], seen = np.abs(x) if absolute else x, ~np.isnan(x)
            counts[v] += seen
            # A plain mean until there are values enough.
            values[v] += np.where(seen, (inputs[v] - values[v]) * (1 / counts[v].clip(1, scale)), 0)
        ripe = ~np.isnan(inputs) & (counts >= scales)
        np.minimum(record[LEAST], values, out=record[LEAST], where=ripe)
        np.maximum(record[MOST], values, out=record[MOST], where=ripe)
        record[TOTAL] += np.where(ripe, inputs, 0)
        record[COUNT] += ripe
        rarities[0] = np.minimum(rarity(values, yardsticks, shape), np.where(calibrated, values, np.inf))
        rarities[1] = rarities.max(axis=0)
        if scores.size:
            scores[n] = rarities[0].max(axis=0)
        if (rarities[0] > triggers).any():
            return n + 1
    return rows
