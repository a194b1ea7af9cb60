"""Which rows can go packed: those with the sensors of a declared row that fusion has acknowledged.

A fusion that lacks a layout refuses its rows. The sender then goes back, as for any loss, and starts over.
"""

import math

from steinwatch_common import limits, wire
from steinwatch_common.packed import Packed, pack_values


class Layouts:
    def __init__(self) -> None:
        self._declared: dict[tuple[str, ...], int] = {}  # the seq of the row, by its sensors
        self._sensors = 0

    def start_over(self) -> None:
        self._declared, self._sensors = {}, 0

    def pack(self, message: wire.Rows, oldest: int) -> wire.Rows | Packed:
        """The same rows, packed or declared if they can be. Those before `oldest` have left the spool."""
        sensors = tuple(message.rows[0][1])
        if (layout := self._declared.get(sensors)) is None:
            if (
                len(self._declared) >= limits.LAYOUTS
                or self._sensors + len(sensors) > limits.SENSORS_IN_LAYOUTS
            ):
                self.start_over()
            self._declared[sensors] = message.seq
            self._sensors += len(sensors)
            return message._replace(declare=True)
        if layout >= oldest or any(tuple(values) != sensors for _, values in message.rows[1:]):
            return message
        rows = [
            (time_ns, pack_values([math.nan if value is None else value for value in values.values()]))
            for time_ns, values in message.rows
        ]
        return Packed(
            message.node, message.boot, message.seq, rows, message.synced, message.passed_ns, layout
        )
