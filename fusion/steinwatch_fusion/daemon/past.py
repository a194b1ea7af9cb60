"""The journal's latest readings as ticks again, for a group that has to learn anew."""

from collections.abc import Iterator, Mapping

import numpy as np

from steinwatch_common.units import NS_PER_S
from steinwatch_fusion.intake.align import Aligner
from steinwatch_fusion.intake.per_tick import PerTick
from steinwatch_fusion.journal.writer import Journal
from steinwatch_fusion.monitor.stepping import Block
from steinwatch_fusion.settings.streams import StreamTables

# Fusion reads no message meanwhile, so these hold it to seconds. The nodes' spools bridge that.
_MOST_READINGS, _MOST_ROWS = 2_000_000, 200_000
_BLOCK_CELLS = 200_000


def past_ticks(
    journal: Journal,
    since_ns: Mapping[str, int],
    tick_ns: int,
    end_ns: int,
    skew_ns: int,
    training_ticks: int,
    width: int,
    tables: StreamTables,
) -> Iterator[Block]:
    """Each stream of `since_ns` from its time there up to `end_ns`, both on fusion's clock."""
    known = journal.streams()
    columns = {name: column for column, (_, name) in enumerate(known) if name in since_ns}
    nodes = {known[column][0] for column in columns.values()}
    rows = min(_MOST_READINGS * len(nodes) // max(len(columns), 1), _MOST_ROWS)
    start_ns = journal.time_before(end_ns - skew_ns, nodes, max(rows, 2 * training_ticks * len(nodes)))
    if start_ns is not None:  # sensors that are read many times a tick must still fill the training
        start_ns = min(start_ns, end_ns - skew_ns - 2 * training_ticks * tick_ns)
    aligner = Aligner(tick_ns, PerTick(tables, [name for _, name in known]))
    most = max(_BLOCK_CELLS // width, 1)

    def close_before(tick: int) -> Iterator[Block]:
        ticks, values = aligner.close_before(tick, width)
        if len(ticks):
            yield Block(ticks, values, ticks * (tick_ns / NS_PER_S) - skew_ns / NS_PER_S)

    latest, held = None, 0
    for time_ns, name, value in journal.readings(columns, start_ns, end_ns - skew_ns):
        if (clock_ns := time_ns + skew_ns) < since_ns[name]:
            continue
        if (tick := clock_ns // tick_ns) != latest:
            latest, held = tick, held + 1
            if held % most == 0:
                yield from close_before(tick)
        aligner.add(clock_ns, (columns[name],), (value,))
    yield from close_before(np.iinfo(np.int64).max)
