"""`[publish]`, against a real mosquitto."""

import getpass
import json
import os
import re
import shutil
import subprocess
import time

import jinja2
import pytest
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from steinwatch_common.folder import lock_folder
from steinwatch_common.ports import free_port
from steinwatch_fusion.notify import site
from steinwatch_fusion.notify.publish import SCORE_EVERY_S
from steinwatch_fusion.notify.settings import PublishSettings
from steinwatch_fusion.state.control import PROGRAM
from support.needs import need
from support.operating import Delivery, Fusion, call
from support.processes import json_lines, wait_until
from support.shown import show

MOSQUITTO = shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin")

pytestmark = pytest.mark.slow


class Broker:
    """It takes the user pi with the password sesame."""

    def __init__(self, folder, processes):
        need(MOSQUITTO, "mosquitto")
        self._processes, self._config, self.port = processes, folder / "mosquitto.conf", free_port()
        subprocess.run(["mosquitto_passwd", "-c", "-b", folder / "users", "pi", "sesame"], check=True)
        lines = (
            f"user {getpass.getuser()}",
            f"listener {self.port} 127.0.0.1",
            f"password_file {folder}/users",
        )
        self._config.write_text("\n".join([*lines, ""]))
        (password := folder / "password").write_text("sesame\n")
        self.access = {"broker": f"127.0.0.1:{self.port}", "username": "pi", "password_file": password}

    def start(self):
        self.process = self._processes.start([MOSQUITTO], "-c", self._config)
        self.process.wait_for_log(" running")
        self.listen()

    def listen(self):
        """As a new subscriber, which knows only what is retained."""
        self._heard, self._client, subscribed = [], Client(CallbackAPIVersion.VERSION2), []
        self._client.username_pw_set("pi", "sesame")
        self._client.on_message = lambda *given: self._heard.append(given[2])
        self._client.on_subscribe = lambda *_: subscribed.append(True)
        self._client.connect("127.0.0.1", self.port)
        self._client.subscribe("#")
        wait_until(lambda: self._client.loop(0.05) or subscribed)

    def heard(self, topic):
        for _ in range(20):
            self._client.loop(0)
        texts = [each.payload.decode() for each in self._heard if each.topic == topic]
        return [json.loads(text) if text.startswith("{") else text for text in texts]

    def latest(self, topic):
        return (self.heard(topic) or [None])[-1]

    def devices(self):
        self.heard("")
        topics = {each.topic for each in self._heard if each.topic.startswith("homeassistant/")}
        return {config["device"]["name"]: (t, config) for t in topics if (config := self.latest(t))}


@pytest.fixture
def broker(tmp_path, processes):
    return Broker(tmp_path, processes)


@pytest.fixture
def publishing(events, broker, monkeypatch):
    monkeypatch.setattr(site, "_FRESH_S", -1)
    with lock_folder(events.state, PROGRAM):
        show(events.state)
        yield lambda: Delivery(events.state, receiver=PublishSettings(**broker.access, home_assistant=True))


def test_events_wait_for_a_broker_and_the_states_come_back_with_it(events, broker, publishing):
    delivery, first = publishing(), events.alarm(group="pump")
    delivery.drain()
    assert "cannot reach the broker" in delivery.cursor().error
    for alarm in (first, None):
        broker.start()
        alarm = alarm or events.alarm(200, group="pump")
        wait_until(lambda: delivery.drain() or broker.heard("steinwatch/events"))
        assert [event["id"] for event in broker.heard("steinwatch/events")] == [alarm["id"]]
        assert broker.latest("steinwatch/groups/pump")["open_incidents"][0] == alarm["id"]
        assert broker.latest("steinwatch/status") == "online"
        broker.process.kill()
        broker.process.wait()


def test_a_wrong_password_is_named(broker, publishing):
    broker.start()
    broker.access["password_file"].write_text("open")
    (delivery := publishing()).step()
    assert "refused us" in delivery.cursor().error and "password_file" in delivery.cursor().error


def test_scores_are_paced_and_a_stalled_fusion_is_offline(events, broker, publishing):
    broker.start()
    delivery, now_s = publishing(), time.time()
    for later_s, rarity in ((0, 1.0), (2, 2.0), (SCORE_EVERY_S, 3.0), (60, 4.0)):
        show(events.state, rarity=rarity)
        delivery.drain(now_s + later_s)
    wait_until(lambda: broker.heard("steinwatch/status") == ["online", "offline"])
    assert [state["score"] for state in broker.heard("steinwatch/groups/pump")] == [1.0, 3.0]


def test_home_assistant_finds_each_group_and_loses_one_that_is_gone(events, broker, publishing):
    broker.start()
    publishing().drain()
    wait_until(lambda: set(broker.devices()) == {"Steinwatch", "cold2", "pump"})
    show(events.state, pump=(name := "Kühl/#1 + {{ 2 }}~"), rarity=None)
    events.alarm(group=name)
    delivery = publishing()
    wait_until(lambda: delivery.drain() or broker.latest("steinwatch/groups/pump") == "")
    wait_until(lambda: delivery.drain() or set(broker.devices()) == {"Steinwatch", "cold2", name})
    broker.listen()
    wait_until(lambda: set(broker.devices()) == {"Steinwatch", "cold2", name})
    shown, ids = {}, []
    for device, (topic, config) in broker.devices().items():
        assert re.fullmatch(r"homeassistant/device/[\w-]+/[\w-]+/config", topic, re.ASCII)
        assert config["origin"]["name"] and config["device"]["identifiers"]
        assert wait_until(lambda config=config: broker.latest(config["availability_topic"])) == "online"
        state = wait_until(lambda config=config: broker.latest(config["state_topic"]))
        entities = config["components"].values()
        shown[device] = [
            jinja2.Template(each["value_template"]).render(value_json=state) for each in entities
        ]
        assert shown[device][1] in config["components"]["state"]["options"]
        ids += [each["unique_id"] for each in entities]
    assert (shown["cold2"], shown[name]) == (["OFF", "watching", "20.0"], ["ON", "alarm", "None"])
    assert len(set(ids)) == 9


def test_a_live_fusion_publishes_its_alarm_and_leaves_a_will(tmp_path, broker):
    broker.start()
    table = "[publish]\n" + "".join(f'{key} = "{value}"\n' for key, value in broker.access.items())
    with Fusion(tmp_path, table, http=False, top='group_by = "node"') as fusion:
        fusion.feed({"pump": ["a", "b", "c", "d"]})
        wait_until(lambda: (broker.latest("steinwatch/groups/pump") or {}).get("score") is not None)
        assert json_lines(call("notify", "--test", "--json", "--config", fusion.config))[0]["sent"]
        alarm = fusion.raise_alarm("pump/a")
        wait_until(lambda: broker.latest("steinwatch/state")["state"] == "alarm")
        wait_until(lambda: alarm["id"] in [each.get("id") for each in broker.heard("steinwatch/events")])
        assert broker.heard("steinwatch/status") == ["online"] and not broker.devices()
        fusion.kill()
        wait_until(lambda: broker.latest("steinwatch/status") == "offline")
