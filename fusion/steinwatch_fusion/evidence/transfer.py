"""Evidence that was gathered at the same tick or a coarser one, joined with what has been learned since.

A mean takes over the past of the slowest mean that is no slower than itself, whose band is thus no narrower.
A quicker mean learns its own noise, and meanwhile borrows that band wherever it is the wider. The other
averages carry over only at the same tick. Otherwise they stay silent for a day, as do the means of a few
rows, since the machine's starts and stops would be news to them.
"""

import dataclasses
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from steinwatch_fusion.baseline.facts import SAME_TICK
from steinwatch_fusion.baseline.records import Floats
from steinwatch_fusion.evidence.evidence import Evidence
from steinwatch_fusion.evidence.precedents import Precedent
from steinwatch_fusion.evidence.table import Table
from steinwatch_fusion.evidence.twin import COUNT, NOTHING, TOTAL

_LEAST_SILENT_ROWS = 1000
_LEAST_BORROWING = 16  # rows; a quicker mean shows the moment of a start
_ROUNDING = 1.01


class Pairing(NamedTuple):
    """Which streams are the same, and how an old level reads in the new unit: gain x + shift."""

    columns: NDArray[np.intp]
    old_columns: NDArray[np.intp]
    gain: Floats
    shift: Floats
    days: tuple[float, float]  # the first and the last that the old evidence covers


def transfer(new: Evidence, old: Evidence, pairing: Pairing) -> None:
    table, ratio, (k, old_k) = new.table, new.table.day / old.table.day, pairing[:2]
    sources = np.array([_source(table, place, old.table, ratio) for place in range(len(table.rows))])
    cells = (sources >= 0)[:, None] & np.isin(np.arange(new.yardsticks.streams), k)
    gain = np.where(table.has_unit, pairing.gain, 1)
    shift = np.where(table.has_unit & table.is_level, pairing.shift, 0)

    past = old.yardsticks.records()
    records, days = (np.zeros((*each.shape[:-2], *cells.shape)) for each in past)
    for own, given in zip((records, days), past, strict=True):
        own[..., k] = given[:, :, sources][..., old_k]
    records[:, :COUNT, :, k] *= gain
    records[:, :TOTAL, :, k] += shift
    records[:, TOTAL, :, k] += shift.T[:, None] * records[:, COUNT, :, k]
    records[:, TOTAL:] *= ratio
    length = np.zeros(cells.shape)
    length[:, k] = ratio * old.yardsticks.length[sources][:, old_k]
    new.yardsticks.join(np.where(cells, records, NOTHING[:, None, None]), days, length, cells, pairing.days)
    lenders = np.array([_lender(table, place, sources) for place in range(len(sources))])[:, None]
    new.yardsticks.lender[:, k] = lenders
    new.yardsticks.silent[:, k] = ((sources[:, None] < 0) & (lenders < 0)) * max(
        table.day, _LEAST_SILENT_ROWS
    )

    own_precedents = new.precedents.all
    own_precedents[:] = [
        each
        for each in own_precedents
        if not (each.column in k and pairing.days[0] <= each.day + each.days and each.day <= pairing.days[1])
    ]
    for place, old_column in enumerate(old_k.tolist()):
        theirs = (each for each in old.precedents.all if each.column == old_column)
        own_precedents[:0] = [
            _moved(each, int(k[place]), gain[:, place], table, old.table, sources) for each in theirs
        ]
    new.resume(cells, old.yardsticks.rows[old.table.places["level", 1], old_k] * ratio, k)


def _source(table: Table, place: int, old: Table, ratio: float) -> int:
    """The old average whose past this one takes over, or -1."""
    view, average = table.rows[place]
    if ratio <= SAME_TICK and not table.sudden[place, 0] and table.names[place] in old.names:
        return old.names.index(table.names[place])
    # A row may be a mean over its tick, which is as steady as a moving average of half a tick.
    spans = {
        v: ratio * (scale if scale > 1 else 1 / 2)
        for (name, scale), v in old.places.items()
        if name == view.name
    }
    fitting = [v for v, span in spans.items() if view.at_any_tick and span <= _ROUNDING * average.scale]
    return max(fitting, key=spans.__getitem__, default=-1)


def _lender(table: Table, place: int, sources: NDArray[np.intp]) -> int:
    view, average = table.rows[place]
    if sources[place] >= 0 or not view.at_any_tick or average.scale < _LEAST_BORROWING:
        return -1
    return next((v for v, (own, _) in enumerate(table.rows) if own is view and sources[v] >= 0), -1)


def _moved(
    precedent: Precedent, column: int, gain: Floats, table: Table, old: Table, sources: NDArray[np.intp]
) -> Precedent:
    """A quicker mean is taken to have gone as far as the quickest known one, and others without limit."""
    nearest = [
        source if source >= 0 else old.places.get((view.name, 1), -1) if view.at_any_tick else -1
        for source, (view, _) in zip(sources.tolist(), table.rows, strict=True)
    ]
    reach = np.where(np.array(nearest) >= 0, precedent.reach[:, nearest] * gain, np.inf)
    if precedent.lead in sources:
        lead = int((sources == precedent.lead).argmax())
    else:  # the quickest mean of its level that has a past
        lead = int((table.is_level[:, 0] & (sources >= 0)).argmax())
    return dataclasses.replace(
        precedent, column=column, reach=reach, lead=lead, side=int(reach[:, lead].argmax()), is_open=False
    )
