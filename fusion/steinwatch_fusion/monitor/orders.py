"""An operator's command, as it reaches the groups.

An order is plain data, so that the daemon can journal it as a step and take it again after a restart.
It must therefore say all that its effect depends on: streams by name and not by pattern, and times
outright. `daemon/commands.py` checks a command and makes the order. To act on some streams of
whichever pipelines watch them, use `Fleet.steer`; for more, add a method to `Runner` and send it through
`monitor/host.py`. Either way it reaches a group on a Dask worker too.
"""

from steinwatch_fusion.incidents.events import Event
from steinwatch_fusion.monitor.fleet import Fleet
from steinwatch_fusion.state.snapshot import State

UNLEARNING = ("relearn", "forget")  # after these, the earlier readings of the order's `streams` teach nothing


def obey(fleet: Fleet, order: State) -> list[Event]:
    match order:
        case {"do": "relearn", "group": group}:
            return fleet.relearn(group)
        case {"do": "forget", "streams": streams}:
            return fleet.forget(streams)
    raise AssertionError(f"unknown order {order!r}")
