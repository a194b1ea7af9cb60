"""A daemon's status, written by hand: a cold room that has warmed, and a pump."""

import time

from steinwatch_fusion.daemon.status import StatusReport
from steinwatch_fusion.state.control import write_status
from support.bench import Bench, at, rows


def show(state, *, dead=None, pump="pump", rarity=1.5, **more):
    """`dead` names a node that is not sending, and `pump` the pump's group."""
    bench = Bench()
    bench.send(rows("cold2", 0, [at(0), {"air": 0.0}]), rows("pump", 0, [at(0), {"flow": 0.0}]))
    real = StatusReport(bench.core, encrypted=False).take()
    bench.db.close()
    streams = [
        {"name": "cold2/air", "group": "cold2", "value": -2.5, "state": "moved", "rarity": 20.0},
        {"name": "cold2/door", "group": "cold2", "value": 1.0, "state": "ok", "watched_as": "state"},
        {"name": "pump/flow", "group": pump, "value": None, "state": "ok", "rarity": rarity},
    ]
    groups = [
        {"name": name, "state": "watching", "rarity": r} for name, r in (("cold2", 20.0), (pump, rarity))
    ]
    nodes = [node | {"live": node["name"] != dead} for node in real["nodes"]]
    shown = {"time_s": time.time(), "learning": None, "rarity": 20.0, "notes": [], "nodes": nodes}
    write_status(state, real | shown | {"streams": streams, "groups": groups} | more)
