"""The part of the status that says where each group runs, and how far behind it is."""

from typing import Any

from steinwatch_common.units import NS_PER_S
from steinwatch_fusion.cluster.roster import Worker
from steinwatch_fusion.daemon.core import FusionCore


def with_placement(view: dict[str, Any], core: FusionCore) -> dict[str, Any]:
    """`behind_s` is how long the first tick that is over, and that the group has not taken, has waited."""
    roster, spread = core.roster, core.monitor.spread
    if not (roster and spread):
        return view | {"cluster": None}

    def waited_s(since_ns: int | None) -> float:
        return 0.0 if since_ns is None else round(max(core.clock.now_ns - since_ns, 0) / NS_PER_S, 3)

    closed_s, open_s = waited_s(core.closed_since_ns), waited_s(core.intake.ticks.waiting_since_ns())
    workers: dict[Worker | None, dict[str, Any]] = {}
    for place in dict.fromkeys([*roster.workers, *spread.places.values()]):
        workers[place] = {"name": place and place.name, "address": place and place.address}
        workers[place] |= {"groups": 0, "streams": 0, "behind_s": 0.0}
    groups = {}
    for name, place in spread.places.items():
        worker, behind_s = workers[place], closed_s if name in spread.awaited else open_s
        groups[name] = {"worker": worker["name"], "behind_s": behind_s}
        worker["groups"] += 1
        worker["streams"] += spread.streams[name]
        worker["behind_s"] = max(worker["behind_s"], behind_s)
    cluster = {
        "scheduler": roster.settings.scheduler,
        "connected": roster.connected,
        "problem": roster.problem,
        "workers": sorted(workers.values(), key=lambda worker: worker["name"] or ""),
        "excluded": [{"name": each.name, "reason": each.reason} for each in roster.excluded],
    }
    return view | {"groups": [each | groups[each["name"]] for each in view["groups"]], "cluster": cluster}
