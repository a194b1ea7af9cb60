"""Each average's present value, how rare that is, and what it has done since it was last learned."""

import numpy as np

from steinwatch_fusion.baseline.records import Floats, Mask
from steinwatch_fusion.detectors.kernel import native_module
from steinwatch_fusion.evidence import twin
from steinwatch_fusion.evidence.table import Table
from steinwatch_fusion.evidence.twin import NOTHING
from steinwatch_fusion.evidence.yardsticks import NEVER_RARE
from steinwatch_fusion.state.columns import PerStream


class Averages(PerStream):
    """Each array is V x K, after any further axes."""

    values: Floats
    counts: Floats
    record: Floats  # 4: see twin.NOTHING
    rarities: Floats  # 2: now, and the highest since the last check
    before: Floats  # the values when the record began

    def __init__(self, table: Table) -> None:
        zeros = np.zeros(len(table.rows))
        super().__init__(
            values=zeros,
            counts=zeros,
            record=NOTHING[:, None] + zeros,
            rarities=np.full((2, len(zeros)), NEVER_RARE),
            before=zeros,
        )
        self._table, self._kernel = table, native_module("evidence") or twin

    def track(self, signals: Floats, yardsticks: Floats, triggers: Floats, scores: Floats) -> int:
        """See `twin.track`."""
        own = self.values, self.counts, self.record, self.rarities, self._table.kernel_rows
        return int(self._kernel.track(*own, yardsticks, triggers, signals, scores, len(signals)))

    def begin_record(self, chosen: Mask) -> None:
        np.copyto(self.record, NOTHING[:, None, None], where=chosen)
        np.copyto(self.before, self.values, where=chosen)

    def put(self, cells: Mask, values: Floats) -> None:
        """These averages go on from other values, where those are known."""
        cells = cells & ~np.isnan(values)
        self.values[cells], self.rarities[:, cells] = values[cells], NEVER_RARE
