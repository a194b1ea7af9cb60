"""From this machine's steady clock to fusion's clock."""

import bisect
from dataclasses import dataclass, field

from steinwatch_common.instant import Instant
from steinwatch_common.units import NS_PER_S
from steinwatch_common.wire import Reply

_POINT_SPACING_NS = 30 * NS_PER_S
_MOST_POINTS = 100
_FASTEST_DRIFT = 20  # one part in this many


@dataclass
class ClockMap:
    """What to add to a steady time, for one start of the machine.

    Readings are stamped with the steady clock and converted when they are sent, so a wall clock that
    is wrong or jumps does not matter. Between two measurements the offset is interpolated, which takes
    out the drift of a long outage.
    """

    wall_offset_ns: int = 0  # serves only if the machine never reached fusion
    points: list[list[int]] = field(default_factory=list)  # of [steady_ns, offset_ns]

    def measure(self, reply: Reply, now: Instant) -> bool:
        """Take in one exchange. Return whether it agrees with those before it."""
        # Fusion heard the ping after it was sent, and answered before now. A delayed message only
        # widens these bounds, so it cannot mislead.
        least, most = reply.clock_ns - now.steady_ns, reply.heard_ns - reply.ping_ns
        own = now.wall_ns - now.steady_ns + reply.skew_ns
        last_ns, last = self.points[-1] if self.points else (now.steady_ns, own)
        offset = min(max(last, least), most)
        if abs(offset - last) > NS_PER_S + (now.steady_ns - last_ns) // _FASTEST_DRIFT or not self.points:
            # This is the first contact, or fusion has restarted with another clock.
            self.points = [[now.steady_ns, own if least <= own <= most else least]]
            return False
        if len(self.points) > 1 and now.steady_ns - self.points[-2][0] < _POINT_SPACING_NS:
            self.points.pop()
        self.points.append([now.steady_ns, offset])
        if len(self.points) > _MOST_POINTS:
            del self.points[min(range(1, _MOST_POINTS), key=self._span)]
        return True

    def _span(self, index: int) -> int:
        return self.points[index + 1][0] - self.points[index - 1][0]

    def keep_latest(self) -> None:
        """Forget the past, once no stored reading needs it."""
        del self.points[:-1]

    def to_fusion(self, steady_ns: int) -> int:
        after = bisect.bisect(self.points, steady_ns, key=lambda point: point[0])
        if after in (0, len(self.points)):
            return steady_ns + self.points[max(after - 1, 0)][1]
        (start, first), (end, last) = self.points[after - 1 : after + 1]
        return steady_ns + first + (last - first) * (steady_ns - start) // (end - start)
