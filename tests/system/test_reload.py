"""A real fusion takes a new config, refuses a bad one, and forgets a node."""

import json
import signal
import socket
import urllib.request

import pytest

from steinwatch_common.ports import free_port
from support.network import Network, feed, finish, one_line_error
from support.plant import noise
from support.processes import STEINWATCH, run, wait_until

BEFORE = 'outage_after = "1ms"\n[detection]\ntrain_ticks = 50\n'


@pytest.mark.slow
def test_sighup_and_reload_keep_the_baseline_and_a_bad_config_changes_nothing(processes, tmp_path):
    network = Network(processes, tmp_path, BEFORE)
    fusion, agent = network.fusion(), network.agent("a")
    feed(agent, [{"time": 1_600_000_000 + n, "x": x} for n, (x,) in enumerate(noise(100, "x").tolist())])
    finish(agent)
    network.wait_for(lambda status: status["ticks"] == 100)

    def said(words):
        return [event for event in fusion.events("notice") if words in event["message"]]

    network.configure(BEFORE + "arl = 5")
    fusion.send_signal(signal.SIGHUP)
    wait_until(lambda: said("refused, and the old one runs on: detection: arl is 5"))
    with socket.create_server(("127.0.0.1", 0)) as busy:
        network.configure(f'http = "127.0.0.1:{busy.getsockname()[1]}"\n{BEFORE}arl = 1e9')
        assert "cannot serve HTTP" in one_line_error(run(STEINWATCH, "reload", "--state", network.state))
    network.configure(f"insecure = true\n{BEFORE}arl = 1e9")
    assert "insecure cannot change" in one_line_error(run(STEINWATCH, "reload", "--state", network.state))
    assert network.status()["arl"] == 30 * 86400

    http = f"127.0.0.1:{free_port()}"
    network.configure(f'http = "{http}"\n{BEFORE}arl = 1e9')
    assert json.loads(network.command("reload", "--json"))["changed"] == ["detection", "http"]
    status = network.status()
    assert (status["arl"], status["learning"], status["ticks"]) == (1e9, None, 100)
    assert not said("learned anew")

    def metrics():
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
            f"http://{http}/metrics"
        ) as page:
            return page.read().decode()

    assert 'node="a"' in metrics()
    wait_until(lambda: fusion.events("outage"))
    assert json.loads(network.command("forget", "a", "--json"))["streams"] == ["a/x"]
    wait_until(lambda: '"a' not in metrics() and len(fusion.events("outage")) == 2)
    assert fusion.events("outage")[1]["message"] == "was forgotten" and len(network.export()) == 100
