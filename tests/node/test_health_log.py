import logging

from steinwatch_edge.sampling.health import HealthLog
from steinwatch_edge.sources.base import Fault


def test_fusion_hears_every_change_of_a_loose_wire_and_the_log_a_few(caplog):
    caplog.set_level(logging.INFO)
    told = []
    health = HealthLog(lambda _sensor, problem: told.append(problem))
    for fault in [Fault("bad CRC", "detail"), None] * 50 + [Fault("gone")]:
        health.report("t", fault, False)
    assert told == ["bad CRC", None] * 50 + ["gone"]
    assert caplog.messages == [
        "t: bad CRC: detail",
        "t: reading again",
        "t: on and off, and not logged again for now: bad CRC: detail",
        "t: gone",
    ]
