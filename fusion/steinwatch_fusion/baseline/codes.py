"""Numbers that a sensor sends when it has no reading. They are a sensor's fault, and are left out."""

import numpy as np

from steinwatch_fusion.baseline.block import zeroed
from steinwatch_fusion.baseline.kinds import COUNTER, Kinds
from steinwatch_fusion.baseline.records import Floats, Mask, Tally
from steinwatch_fusion.state.columns import PerStream

_INTEGER_ENDS = (-(2**31), -(2**15), 2**15 - 1, 2**16 - 1, 2**31 - 1, 2**32 - 1)
_CUSTOMARY = (-99999, -9999, -999, 9999, 99999, -127)  # of loggers, and of a DS18B20 that is not connected
_FLOAT_END = (3.4e38, 3.41e38)  # of single precision, however it was rounded


class Codes(PerStream):
    real: Floats  # 2 x K: a code between these may be a real reading
    total: Mask  # a counter that has never started again, so that a 0 is no reading

    def __init__(self) -> None:
        super().__init__(real=[0.0, 0.0], total=False)

    def review(self, kinds: Kinds) -> None:
        """A code may be real within one range of what the stream has read."""
        tally = Tally(*kinds.table)
        self.real = zeroed(np.array([2 * tally.least - tally.most, 2 * tally.most - tally.least]))
        self.total = (kinds.kind == COUNTER) & (tally.resets == 0) & (tally.last > 0)

    def find(self, values: Floats) -> Mask:
        """N x K: the cells that hold no reading."""
        found: Mask = (values < self.real[0]) | (values > self.real[1])
        if (far := values[found]).size:
            is_float_end = (np.abs(far) >= _FLOAT_END[0]) & (np.abs(far) <= _FLOAT_END[1])
            found[found] = np.isin(far, _INTEGER_ENDS + _CUSTOMARY) | is_float_end
        found |= self.total & (values == 0)
        return found
