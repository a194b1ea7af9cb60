"""The layouts that one node has declared for its packed rows. They are not saved: it declares them again."""

from steinwatch_common import limits
from steinwatch_common.packed import COLUMN_BYTES
from steinwatch_common.wire import Refused


class Layouts:
    __slots__ = ("_sensors", "columns")

    def __init__(self) -> None:
        self.columns: dict[tuple[str, int], bytes] = {}  # by boot and seq, the oldest first
        self._sensors = 0

    def declare(self, boot: str, number: int, columns: bytes) -> None:
        if (known := self.columns.get((boot, number))) is None:
            self.columns[boot, number] = columns
            self._sensors += len(columns) // COLUMN_BYTES
            while len(self.columns) > limits.LAYOUTS or self._sensors > limits.SENSORS_IN_LAYOUTS:
                self._drop(next(iter(self.columns)))
        elif known != columns:
            self._drop((boot, number))  # a packed row could now mean either list
            raise Refused("layout", f"the row {number} had other sensors; give each row its own seq")

    def _drop(self, key: tuple[str, int]) -> None:
        self._sensors -= len(self.columns.pop(key)) // COLUMN_BYTES
