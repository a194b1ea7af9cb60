"""How long the monitor rests between calls.

A call costs each group as much as some ten rows do. Hundreds of groups would therefore fill a core with
calls of a few ticks each. After a rest the next call has more ticks, and the core has time to spare. A rest
that ends before the next tick does changes nothing, and the events never depend on it.
"""

from steinwatch_common.units import NS_PER_S

_LONGEST_REST_NS = NS_PER_S // 2


class Pace:
    def __init__(self) -> None:
        self.ready_ns = -(2**63)
        self._last_cost_ns = 0

    def called(self, cost_ns: int, ended_ns: int) -> None:
        """Rest half as long as calls take. One costly call, such as a refit, earns no rest."""
        self.ready_ns = ended_ns + min(min(cost_ns, self._last_cost_ns) // 2, _LONGEST_REST_NS)
        self._last_cost_ns = cost_ns
