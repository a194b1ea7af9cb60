"""The passes of the nodes' own limits, taken from their statuses onto fusion's clock."""

from collections.abc import Callable

from steinwatch_common import limits, wire
from steinwatch_fusion.daemon.clock import FusionClock
from steinwatch_fusion.daemon.known_passes import KnownPasses, Pass
from steinwatch_fusion.settings.streams import StreamSettings
from steinwatch_fusion.state.snapshot import State


class NodePasses:
    def __init__(self, saved: State, clock: FusionClock, known: KnownPasses) -> None:
        self._clock, self._known = clock, known
        self._reported: dict[str, list[int]] = dict(saved.get("reported", ()))  # by node: in its last status
        self._statuses: dict[str, tuple[str, int]] = {}  # by node: the boot and ping of that status

    def state(self) -> State:
        return {"reported": list(map(list, self._reported.items()))}

    def take(self, status: wire.Status, stated: Callable[[str], StreamSettings]) -> None:
        """It lists every pass that is open, and those whose end fusion has not confirmed."""
        if not (status.passes or status.node in self._reported):
            return
        boot, ping_ns = self._statuses.get(status.node, (None, 0))
        if boot == status.boot and status.ping_ns < ping_ns:  # it was overtaken
            return
        self._statuses[status.node] = status.boot, status.ping_ns
        now_ns, before = self._clock.now_ns, self._reported.pop(status.node, [])
        if ids := [report["id"] for report in status.passes or ()]:
            self._reported[status.node] = ids
        self._known.changed |= ids != before

        def on_clock(time_ns: int) -> int:
            return min(max(now_ns + time_ns - status.ping_ns, -limits.TIME_NS), now_ns)

        standing = {each.id: each for each in self._known.open("node") if each.node == status.node}
        for report in status.passes or ():
            if not (one := standing.pop(report["id"], None)):
                if report["id"] in before:
                    continue
                stream = f"{status.node}/{report['sensor']}"
                unit = report["unit"] or stated(stream).unit
                read = stream, report["value"], report["limit"], unit
                times = on_clock(report["since_ns"]), on_clock(report["passed_ns"])
                self._known.add(one := Pass("node", report["id"], *read, *times, now_ns))
            one.last_ns = now_ns if report["last_ns"] is None else on_clock(report["last_ns"])
            if report["ended_ns"] is not None:
                self._known.end([one], None, on_clock(report["ended_ns"]))
        self._known.end(standing.values(), "its node no longer reports it")
