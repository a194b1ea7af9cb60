"""Against Debian's prometheus-alertmanager, which passes its notifications on to a server of ours."""

import contextlib
import json
import shutil
import time
import urllib.request
from datetime import datetime

import pytest

from steinwatch_common.ports import free_port
from steinwatch_fusion.notify.alertmanager import REMIND_EVERY_S, REPEAT_END_S, SHORTEST_FIRING_S
from steinwatch_fusion.notify.channels import open_channel
from steinwatch_fusion.notify.settings import NotifySettings
from steinwatch_fusion.notify.site import Site
from support.needs import need
from support.operating import MARKUP, Delivery, Fusion
from support.processes import STEINWATCH, run, wait_until


class Alertmanager:
    def __init__(self, folder, processes, receiver):
        self._program = shutil.which("prometheus-alertmanager")
        need(self._program, "Debian's prometheus-alertmanager")
        self._folder, self._processes, self._receiver = folder, processes, receiver
        self.url = f"http://127.0.0.1:{free_port()}"
        route = {
            "receiver": "test",
            "group_by": ["incident"],
            "group_wait": "10ms",
            "group_interval": "100ms",
        }
        receivers = [{"name": "test", "webhook_configs": [{"url": receiver.url}]}]
        (folder / "am.yml").write_text(json.dumps({"route": route, "receivers": receivers}))

    def start(self):
        self.process = self._processes.start(
            [self._program],
            f"--config.file={self._folder / 'am.yml'}",
            f"--storage.path={self._folder / 'am'}",
            f"--web.listen-address={self.url.removeprefix('http://')}",
            "--cluster.listen-address=",
        )
        wait_until(lambda: self.firing() is not None, what=self.process.log)

    def firing(self):
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with contextlib.suppress(OSError), opener.open(f"{self.url}/api/v2/alerts") as response:
            return json.load(response)
        return None

    def wait_for_notification(self, status):
        return wait_until(lambda: [n for n in self._receiver.taken() if n["status"] == status])[0]["alerts"][
            0
        ]


@pytest.fixture
def manager(tmp_path, processes, receiver):
    return Alertmanager(tmp_path, processes, receiver)


def ends_s(alert):
    return datetime.fromisoformat(alert["endsAt"]).timestamp()


@pytest.mark.slow
def test_a_live_alarm_fires_and_resolves_when_acknowledged(tmp_path, manager):
    manager.start()
    notify = f'[[notify]]\nkind = "alertmanager"\nurl = "{manager.url}/"\nlabels = {{severity = "page"}}'
    with Fusion(tmp_path, notify, http=False) as fusion:
        fusion.feed({MARKUP: ["a", "b", "c", "d"]})
        alarm = fusion.raise_alarm(f"{MARKUP}/b")
        labels = manager.wait_for_notification("firing")["labels"]
        assert (labels["alertname"], labels["severity"]) == ("SteinwatchIncident", "page")
        assert (labels["node"], labels["stream"]) == (MARKUP, f"{MARKUP}/b")
        assert run(STEINWATCH, "ack", labels["incident"], "--state", fusion.state).returncode == 0
        assert manager.wait_for_notification("resolved")["labels"]["incident"] == str(alarm["id"])


def test_a_test_from_the_dashboard_fires_and_skips_no_alarm(events, manager):
    manager.start()
    delivery = Delivery(events.state, kind="alertmanager", url=manager.url)
    events.alarm(100)
    events.add("test", message="a test")
    events.alarm(200)
    delivery.step(3)
    names = sorted(alert["labels"]["alertname"] for alert in manager.firing())
    assert names == ["SteinwatchIncident", "SteinwatchIncident", "SteinwatchTest"]


def test_an_alert_outlasts_an_outage_and_a_restart_of_either_end(events, manager):
    delivery = Delivery(events.state, kind="alertmanager", url=manager.url)
    alarm = events.alarm()
    delivery.step()
    assert delivery.cursor().error == "Connection refused"
    manager.start()
    delivery = Delivery(events.state, kind="alertmanager", url=manager.url)
    delivery.step()
    (alert,) = manager.firing()
    assert ends_s(alert) == pytest.approx(time.time() + 86400, abs=300)
    manager.process.kill()
    manager.process.wait()
    manager.start()
    assert manager.firing() == []
    delivery.step(now_s=time.time() + REMIND_EVERY_S)
    assert [alert["labels"]["incident"] for alert in manager.firing()] == [str(alarm["id"])]


def test_an_incident_that_recovered_unheard_still_reaches_someone(events, manager):
    manager.start()
    delivery = Delivery(events.state, kind="alertmanager", url=manager.url)
    events.alarm(tick=100)
    events.add("recovery", alarm_tick=100)
    now_s = time.time()
    delivery.step(now_s=now_s)
    manager.wait_for_notification("firing")
    assert ends_s(manager.firing()[0]) == pytest.approx(now_s + SHORTEST_FIRING_S, abs=0.01)


def test_a_recovery_resolves_its_own_alert_and_no_other(events, manager):
    manager.start()
    delivery = Delivery(events.state, kind="alertmanager", url=manager.url)
    other, _ = events.alarm(tick=100), events.alarm(tick=200)
    delivery.step(now_s=time.time() - SHORTEST_FIRING_S)
    assert len(manager.firing()) == 2
    events.add("recovery", alarm_tick=200)
    delivery.step()
    assert [alert["labels"]["incident"] for alert in manager.firing()] == [str(other["id"])]


def test_an_alert_that_nobody_closes_runs_out_and_is_forgotten(events, receiver):
    delivery = Delivery(events.state, kind="alertmanager", url=receiver.url, resolve_after_s=600)
    events.alarm()
    now_s = time.time()
    for elapsed_s in (0, 1, 600 + REPEAT_END_S + 1, 1e6):
        delivery.step(now_s=now_s + elapsed_s)
    assert [ends_s(alert) - now_s for (alert,) in receiver.taken()] == pytest.approx([600, 600], abs=0.01)
    assert delivery.cursor().alerts == ()


def test_an_outage_fires_for_as_long_as_it_lasts_and_a_change_never_does(events, manager):
    manager.start()
    delivery = Delivery(events.state, kind="alertmanager", url=manager.url, resolve_after_s=600)
    outage, _ = events.outage(MARKUP), events.alarm(event="change")
    delivery.step(now_s=time.time() - 7200)
    delivery.step()
    (alert,) = manager.firing()
    assert (alert["labels"]["alertname"], alert["labels"]["node"]) == ("SteinwatchOutage", MARKUP)
    manager.wait_for_notification("firing")
    events.outage(MARKUP, ends=outage)
    delivery.step()
    assert manager.wait_for_notification("resolved")["labels"]["outage"] == str(outage["id"])

    open_channel(NotifySettings(kind="alertmanager", url=manager.url), Site(events.state)).send_test(
        time.time()
    )
    assert [alert["labels"]["alertname"] for alert in manager.firing()] == ["SteinwatchTest"]
