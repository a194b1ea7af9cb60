"""A source's unit and kind, from its config to fusion's monitor."""

import pytest

from steinwatch_common import limits
from steinwatch_edge.delivery.descriptions import Descriptions
from steinwatch_fusion.settings.streams import StreamSettings, StreamTable
from support.bench import Bench, at, rows, status
from support.network import Network, finish
from support.node_rig import put, running, w1_slave

METER = {"unit": "kWh", "kind": "counter"}


def used(bench, stream="n/x"):
    (group,) = bench.core.monitor.fleet.groups.values()
    return group.look(lambda pipeline: pipeline.stream_settings(stream))


def test_fusion_uses_them_unless_its_config_says_otherwise():
    bench = Bench(stream=(StreamTable(match="n/y", unit="MWh"),))
    bench.send(status("n", sensors={"x": METER, "y": METER}), rows("n", 0, [at(0), {"x": 1.0, "y": 1.0}]))
    bench.advance(20)
    assert used(bench) == StreamSettings(**METER)
    assert used(bench, "n/y") == StreamSettings(unit="MWh", kind="counter")


@pytest.mark.parametrize("cleanly", [True, False])
def test_they_outlast_a_restart_of_fusion_and_can_be_taken_back(tmp_path, cleanly):
    bench = Bench(tmp_path / "journal")
    bench.send(rows("n", 0, [at(0), {"x": 1.0}]))
    bench.advance(20)
    bench.send(status("n", sensors={"x": METER}))
    bench.advance(21)
    if cleanly:
        bench.core.shut_down()
    bench.db.close()
    bench = Bench(tmp_path / "journal", now_s=22)
    assert used(bench) == StreamSettings(**METER)
    assert not [event for event in bench.core.journal.events(kinds=["notice"]) if "anew" in event["message"]]
    bench.send(status("n", sensors={"x": {}}))
    assert used(bench) == StreamSettings()


def test_what_a_later_release_may_say_is_passed_over():
    bench = Bench()
    said = {"unit": "V", "kind": "spectrum", "ignore": True}
    bench.send(status("n", sensors={"x": said}), rows("n", 0, [at(0), {"x": 1.0}]))
    bench.advance(20)
    assert used(bench) == StreamSettings(unit="V") and not bench.refused


@pytest.mark.parametrize(
    "sensors", [{"x": "V"}, {"x": {"unit": 1}}, {"x": {"kind": []}}, {"x": {"unit": "V\n"}}, {b"x": {}}]
)
def test_a_bad_description_is_refused(sensors):
    bench = Bench()
    bench.send(status("n", sensors=sensors))
    assert bench.refused == {"malformed": 1}


def test_each_is_sent_until_a_status_that_had_it_is_answered():
    many = {f"s{n}": METER for n in range(limits.SENSORS_PER_STATUS + 1)}
    descriptions = Descriptions()
    descriptions.update(many)
    first = descriptions.for_status(10)
    descriptions.confirm(9)
    assert descriptions.for_status(20) == first and len(first) == limits.SENSORS_PER_STATUS
    descriptions.confirm(10)
    assert first | descriptions.for_status(30) == many
    descriptions.confirm(30)
    assert descriptions.for_status(40) is None
    descriptions.start_over()
    assert descriptions.for_status(50) == first


@pytest.mark.parametrize(
    ("keys", "unit"),
    [({}, "°C"), ({"scale": 1.8, "offset": 32}, None), ({"offset": 273.15, "unit": "K"}, "K")],
)
def test_a_probe_knows_its_unit_unless_it_is_scaled(tmp_path, keys, unit):
    put(tmp_path / "28-01/w1_slave", w1_slave(21500))
    with running(tmp_path, {"type": "ds18b20", "name": "x", "devices": ".", **keys}) as rig:
        rig.wait(lambda: rig.rows)
    assert rig.described == {"x": (unit, None)}


@pytest.mark.slow
def test_a_real_agent_states_them(processes, tmp_path):
    network = Network(processes, tmp_path)
    network.fusion()
    source = '[[source]]\ntype = "simulate"\nsensors = ["x"]\nrows = 2\ninterval = 0.01\n'
    source += 'unit = "kWh"\nkind = { x = "counter" }'
    finish(network.agent("n", "--config", put(tmp_path / "edge.toml", source)))
    network.wait_for(lambda status: any(METER.items() <= stream.items() for stream in status["streams"]))
