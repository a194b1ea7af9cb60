"""The services' processes beside a real daemon."""

import os
import signal
import socket
import sys
import threading
from pathlib import Path

import pytest

from steinwatch_common import SteinwatchError
from steinwatch_common.address import Address
from steinwatch_fusion.daemon.config import FusionConfig
from steinwatch_fusion.daemon.services import start_services
from steinwatch_fusion.status.overview import read_overview
from support.operating import Fusion, Receiver
from support.processes import run, wait_until

NODES = {"pump": ["a", "b", "c", "d"]}


def is_gone(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2].startswith("Z")
    except (FileNotFoundError, ProcessLookupError):
        return True


@pytest.mark.slow
def test_an_undelivered_alarm_survives_kill_9_and_no_service_does(tmp_path, receiver):
    receiver.answer = lambda body: 503
    with Fusion(tmp_path, f'[[notify]]\nurl = "{receiver.url}"') as fusion:
        fusion.feed(NODES)
        alarm = fusion.raise_alarm("pump/a")
        wait_until(lambda: read_overview(fusion.state)["receivers"][0]["error"])
        children = fusion.children()
        assert len(children) == 2
        fusion.stop_plant()
        fusion.kill()
        wait_until(lambda: all(map(is_gone, children)))
        receiver.answer = lambda body: 200
        fusion.start()
        assert wait_until(receiver.taken)[0]["id"] == alarm["id"]
        children = fusion.children()
        fusion.process.terminate()
        assert fusion.process.wait() == 0
        assert all(map(is_gone, children))
        assert [body["id"] for body in receiver.taken()].count(alarm["id"]) == 1
        assert "ERROR" not in fusion.process.log() and "Traceback" not in fusion.process.log()


@pytest.mark.slow
def test_frozen_or_dead_services_do_not_stop_detection_and_come_back(tmp_path, receiver):
    release = threading.Event()
    with Receiver() as slow:
        slow.answer = lambda body: release.wait(60) and 200
        notify = "".join(f'[[notify]]\nurl = "{server.url}"\n' for server in (slow, receiver))
        with Fusion(tmp_path, notify, detection='standardized = true\nafter_alarm = "hold"') as fusion:
            fusion.feed(NODES)
            children = fusion.children()
            for pid in children:
                os.kill(pid, signal.SIGSTOP)
            alarm = fusion.raise_alarm("pump/a")
            for pid in children:
                os.kill(pid, signal.SIGKILL)
            fusion.process.wait_for_log("the dashboard was ended by signal 9; starting it again")
            fusion.process.wait_for_log("the notifier was ended by signal 9; starting it again")
            assert fusion.request("/healthz").status == 200
            assert wait_until(receiver.taken)[0]["id"] == alarm["id"]
            assert not slow.requests  # one receiver does not wait for another
            release.set()
            assert wait_until(slow.taken)[0]["id"] == alarm["id"]
            fusion.plant.shifts.clear()
            assert wait_until(lambda: receiver.taken()[1:])[0]["title"] == "Back to normal: pump/a"
            assert [incident["state"] for incident in read_overview(fusion.state)["incidents"]] == [
                "recovered"
            ]


def test_beyond_loopback_a_token_is_needed(events):
    with (
        pytest.raises(SteinwatchError, match="needs a token; set STEINWATCH_WEB_TOKEN"),
        start_services(events.state, FusionConfig(http=Address("0.0.0.0", 8080))),
    ):
        pass


def test_a_busy_port_is_named(events):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = Address(*taken.getsockname())
        with (
            pytest.raises(SteinwatchError, match=f"{address}: Address already in use; choose another"),
            start_services(events.state, FusionConfig(http=address)),
        ):
            pass


def test_without_the_web_extra_the_error_says_how_to_get_it(events, monkeypatch):
    monkeypatch.setitem(sys.modules, "flask", None)
    with (
        pytest.raises(SteinwatchError, match=r"pip install .*\[web\]"),
        start_services(events.state, FusionConfig(http=Address("127.0.0.1", 8080))),
    ):
        pass


def test_the_notifier_and_the_commands_need_no_extra_and_no_numpy():
    modules = ["notify.notifier", *(f"commands.{name}" for name in ("status", "alarms", "ack", "relearn"))]
    imports = "".join(f"import steinwatch_fusion.{module}\n" for module in modules)
    loaded = run([sys.executable, "-c"], f"import sys\n{imports}print(*sys.modules)").stdout.split()
    assert "steinwatch_fusion.notify.notifier" in loaded
    assert not {"flask", "cheroot", "prometheus_client", "apprise", "numpy"} & set(loaded)
