import tomllib

import pytest
from click.testing import CliRunner

from steinwatch_common.errors import SteinwatchError
from steinwatch_edge.cli import steinwatch_edge
from steinwatch_edge.config import load_setup
from support.needs import ROOT
from support.node_rig import put, w1_slave


def load(folder, text):
    return load_setup(put(folder / "edge.toml", text), {})


def source(kind, *lines):
    return "\n".join(["[[source]]", f'type = "{kind}"', *lines, ""])


def edge(*args):
    return CliRunner().invoke(steinwatch_edge, list(map(str, args)), catch_exceptions=False)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('fussion = "a:1"', "did you mean 'fusion'"),
        ("[[sources]]", "did you mean 'source'"),
        ('[source]\ntype = "stdin"', "write [[source]]"),
        ("[[source]]", "source[1] has no 'type'"),
        (source("ds18b02"), "did you mean 'ds18b20'"),
        (source("ds18b20", "intervall = 1"), "'source[1].intervall'; did you mean 'interval'"),
        (source("ds18b20", 'fusion = "a:1"'), "move it above"),
        (source("ds18b20", "interval = 0"), "from 1ms"),
        (source("ds18b20", 'id = "w1_bus_master1"'), "copy one such as"),
        (source("ds18b20", "scale = 0"), "erase"),
        (source("ds18b20", "min = 5", "max = 1"), "not below"),
        (source("ds18b20") * 2, "both called 'ds18b20'"),
        (source("sysfs"), "'source[1].path' is missing"),
        (source("command", 'command = "echo 1"'), "must be a list"),
        (source("command", "command = []"), "names no program"),
        (source("command", 'command = ["x"]', 'pattern = "("'), "regular expression"),
        (source("python", 'function = "meter.py:read"'), "meter:read"),
        (source("serial", 'port = "p"', 'framing = "9Q1"'), "8N1"),
        (source("mqtt", 'topic = "a/#/b"'), "topic cannot be"),
        (source("mqtt", 'topic = "a"', 'broker = "mqtt://a"'), "HOST:PORT"),
        (source("simulate", "shift = {s9 = 1}"), "'s9' is not a sensor"),
        (source("simulate", "speed = 10"), "set clock to 'recorded'"),
        (source("replay", 'file = "f"') + source("ds18b20"), "the node's only source"),
        ('[[action]]\ncommand = ["x"]\non = ["alarms"]', "did you mean 'alarm'"),
    ],
)
def test_a_mistake_is_named_with_its_fix(tmp_path, text, words):
    with pytest.raises(SteinwatchError) as caught:
        load(tmp_path, text)
    assert words in str(caught.value)


def test_the_manuals_example_is_valid(tmp_path):
    example = (ROOT / "docs/node.md").read_text().partition("```toml")[2].partition("```")[0]
    sources = {each.kind: each for each in load(tmp_path, example).sources}
    assert sources["command"].parse("temp=48.3'C", whole=True) == {"": 48.3}
    assert sources["mqtt"].parse('{"DS18B20": {"Temperature": 4}}', whole=False) == {"temp": 4}


def test_a_container_needs_no_file(monkeypatch):
    monkeypatch.setenv("STEINWATCH_EDGE_NODE", "pump")
    monkeypatch.setenv("STEINWATCH_EDGE_SOURCE", '[{type = "simulate", sensors = 2, interval = "100ms"}]')
    setup = load_setup(None, {})
    assert (setup.link.node, setup.sources[0].sensors, setup.sources[0].interval_s) == ("pump", 2, 0.1)


def test_a_node_with_only_actions_does_not_read_standard_input(tmp_path):
    assert load(tmp_path, '[[action]]\ncommand = ["x"]').sources == ()
    assert [each.kind for each in load(tmp_path, "").sources] == ["stdin"]


def test_init_finds_the_probes_and_never_overwrites(tmp_path):
    for probe, millidegrees in (("28-0000075b1a2c", 21500), ("28-0316a2797cff", 4000)):
        put(tmp_path / "sys/bus/w1/devices" / probe / "w1_slave", w1_slave(millidegrees))
    file = tmp_path / "etc/edge.toml"
    edge("init", file, "--node", 'shed "2"', "--sysfs", tmp_path / "sys")
    setup = load_setup(file, {})
    assert (setup.link.node, setup.link.state) == ('shed "2"', tmp_path / "etc/edge-state")
    assert {each.label: each.read()[""] for each in setup.sources} == {"temp1": 21.5, "temp2": 4}
    with pytest.raises(SteinwatchError, match="exists already"):
        edge("init", file)
    assert load_setup(file, {}) == setup


def test_inits_commented_examples_are_valid(tmp_path):
    put(tmp_path / "sys/class/thermal/thermal_zone0/temp", 48000)
    edge("init", tmp_path / "edge.toml", "--sysfs", tmp_path / "sys")
    head, mark, examples = (tmp_path / "edge.toml").read_text().partition("# [[source]]\n")
    lines = [line[2:] if "=" in line or "[[" in line else line for line in (mark + examples).splitlines()]
    setup = load(tmp_path, head + "\n".join(lines))
    assert ([each.label for each in setup.sources], len(setup.actions)) == (["cpu", "serial"], 1)


def test_init_and_keygen_agree_on_the_key(tmp_path):
    file = tmp_path / "edge.toml"
    told = edge("init", file, "--node", "shed", "--fusion-key", "ab" * 32, "--sysfs", tmp_path).stdout
    key = edge("keygen", "--config", file).stdout.strip()
    assert f"steinwatch enrol shed {key}\n" in told
    assert len(bytes.fromhex(key)) == 32
    assert (tmp_path / "edge-state/node.key").stat().st_mode & 0o777 == 0o600
    assert tomllib.loads(file.read_text())["fusion_key"] == "ab" * 32
