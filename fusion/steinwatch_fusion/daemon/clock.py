"""Fusion's clock, by which ticks are numbered. It starts as Unix time, and then never jumps back."""

from steinwatch_common.instant import Instant
from steinwatch_common.units import NS_PER_S
from steinwatch_fusion.state.snapshot import State

_STEP_NS = NS_PER_S // 10
# When the wall clock cannot tell how long fusion was down, this leaves room for the nodes' backlog.
_UNKNOWN_OUTAGE_NS = 7 * 86400 * NS_PER_S


class FusionClock:
    """The steady clock plus a constant. A step of the wall clock changes only `skew_ns`."""

    def __init__(self, saved: State | None, now: Instant) -> None:
        self.skew_ns: int = saved["skew_ns"] if saved else 0  # fusion's clock less Unix time
        self.stepped_ns = 0  # not yet reported
        start_ns = now.wall_ns + self.skew_ns
        if saved and start_ns < saved["clock_ns"]:
            self.stepped_ns = start_ns - saved["clock_ns"]
            start_ns = saved["clock_ns"] + _UNKNOWN_OUTAGE_NS
            self.skew_ns = start_ns - now.wall_ns
        self._untaken_ns = self.stepped_ns
        self._to_clock_ns = start_ns - now.steady_ns
        self._to_running_ns: int = (saved["running_ns"] if saved else 0) - start_ns
        self.now_ns = start_ns

    def set(self, now: Instant) -> int:
        self.now_ns = now.steady_ns + self._to_clock_ns
        if abs(step_ns := now.wall_ns - (self.now_ns - self.skew_ns)) > _STEP_NS:
            self.skew_ns -= step_ns
            self.stepped_ns += step_ns
            self._untaken_ns += step_ns
        return self.now_ns

    def take_step_s(self) -> float:
        """How far the wall clock has jumped since the last call, for what is kept in Unix time."""
        step_ns, self._untaken_ns = self._untaken_ns, 0
        return step_ns / NS_PER_S

    @property
    def running_ns(self) -> int:
        """How long fusion has run on this journal. No wrong date can make readings look old by it."""
        return self.now_ns + self._to_running_ns

    def unix_s(self, clock_ns: int) -> float:
        return (clock_ns - self.skew_ns) / NS_PER_S

    def state(self) -> State:
        return {"clock_ns": self.now_ns, "skew_ns": self.skew_ns, "running_ns": self.running_ns}
