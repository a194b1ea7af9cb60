"""When the next reading is due."""

import math
import threading
import time

from steinwatch_common.errors import SteinwatchError
from steinwatch_common.units import NS_PER_S

_LOOK_AGAIN_S = 60.0


class Metronome:
    """Beats at one `phase` (0 to 1) of each interval of the wall clock.

    Fusion's ticks begin on whole intervals, so jitter never moves a reading into the next tick, and
    nodes with the same interval sample together. A beat that was missed is skipped.
    """

    def __init__(self, interval_s: float, phase: float, stopping: threading.Event) -> None:
        self._interval_s, self._phase, self._stopping = interval_s, phase, stopping
        self._beat: int | None = None
        self._advance()

    def wait(self) -> bool:
        """Sleep until `due_s`, which then moves on to the next beat. False if the node is stopping."""
        stopping = self._stopping.wait(self.due_s - time.monotonic())
        self._advance()
        return not stopping

    def _advance(self) -> None:
        now = time.time() / self._interval_s - self._phase
        beat = math.floor(now) + 1
        self._beat = beat + 1 if beat == self._beat else beat
        self.due_s = time.monotonic() + (self._beat - now) * self._interval_s


class Playback:
    """Lets recorded time pass at `speed` times the real rate."""

    def __init__(self, speed: float, stopping: threading.Event) -> None:
        self._speed, self._stopping = speed, stopping
        self._origin: tuple[int, float] | None = None

    def wait(self, time_ns: int) -> bool:
        """Sleep until `time_ns` is due; False if the node is stopping."""
        self._origin = first_ns, began_s = self._origin or (time_ns, time.monotonic())
        due_s = began_s + (time_ns - first_ns) / NS_PER_S / self._speed
        while (left_s := due_s - time.monotonic()) > 0:
            if self._stopping.wait(min(left_s, _LOOK_AGAIN_S)):
                break
        return not self._stopping.is_set()


def playback_speed(setting: float | str) -> float:
    if setting == "max":
        return math.inf
    if isinstance(setting, str) or setting <= 0:
        raise SteinwatchError(f"speed cannot be {setting!r}; give a number above 0, or 'max'")
    return setting
