"""The MQTT source, against a real mosquitto."""

import copy
import getpass
import itertools
import os
import shutil
import socket
import subprocess

import pytest
from paho.mqtt.publish import single

from steinwatch_common.ports import free_port
from support.needs import need
from support.node_rig import running
from support.processes import EDGE, wait_until

MOSQUITTO = shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin")


class Broker:
    def __init__(self, folder, processes):
        self._folder, self._processes, self.port = folder, processes, free_port()
        self.client_options = {}

    def start(self, *lines):
        config = self._folder / "mosquitto.conf"
        head = [f"user {getpass.getuser()}", f"listener {self.port} 127.0.0.1"]
        config.write_text("\n".join([*head, *(lines or ["allow_anonymous true"]), ""]))
        self.process = self._processes.start([MOSQUITTO], "-c", config)
        self.process.wait_for_log(" running")

    def table(self, topic, **more):
        return {"type": "mqtt", "broker": f"127.0.0.1:{self.port}", "topic": topic, **more}

    def publish(self, topic, payload, retain=False):
        options = copy.deepcopy(self.client_options)  # paho takes keys out of what it is given
        single(topic, payload, qos=1, retain=retain, hostname="127.0.0.1", port=self.port, **options)

    def repeat_until_heard(self, rig, topic, value, sensor="x"):
        rig.wait(lambda: value in rig.values(sensor) or self.publish(topic, value))


@pytest.fixture
def broker(tmp_path, processes):
    need(MOSQUITTO, "mosquitto")
    return Broker(tmp_path, processes)


def test_a_stale_retained_message_is_reported_and_a_live_one_is_read(tmp_path, broker):
    broker.start()
    broker.publish("shed/temp", "99", retain=True)
    with running(tmp_path, broker.table("shed/temp", name="x")) as rig:
        rig.wait_for_problem("x", "retained")
        broker.publish("shed/temp", "21.5", retain=True)
        rig.wait_for_value("x", 21.5)
    assert rig.rows == [{"x": 21.5}]
    assert rig.problem("x") is None


def test_wildcards_name_sensors_by_topic_and_bad_messages_cost_only_themselves(tmp_path, broker):
    broker.start()
    with running(tmp_path, broker.table(["farm/+", "well"])) as rig:
        broker.repeat_until_heard(rig, "well", 1, sensor="well")
        for payload in (b'{"t": nan, "h": 40, "unit": "C"}', b"\xff\xfe", b'{"h": 2', b'{"h": 41}'):
            broker.publish("farm/barn", payload)
        rig.wait_for_value("farm/barn.h", 41)
        rig.wait_for_problem("farm/barn.h", "not UTF-8")
        rig.wait_for_problem("farm/barn.t", "not a finite number")
    assert [row["farm/barn.h"] for row in rig.rows if "well" not in row] == [40, None, None, 41]


def test_other_devices_under_a_wildcard_are_no_fault(tmp_path, broker):
    broker.start()
    broker.publish("home/bridge", '{"state": "online"}', retain=True)
    with running(tmp_path, broker.table("home/#", fields=["temperature"])) as rig:
        broker.repeat_until_heard(rig, "home/attic/temperature", 1, sensor="home/attic/temperature")
        for topic, payload in [
            ("home/hall", '{"temperature": 20}'),
            ("home/door", '{"contact": true}'),
            ("home/camera", b"\xff\xd8"),
            ("home/plug/LWT", "Online"),
            ("home/attic/humidity", "40"),
            ("home/hall", '{"linkquality": 3}'),
            ("home/hall", '{"temperature": 21}'),
        ]:
            broker.publish(topic, payload)
        rig.wait_for_value("home/hall.temperature", 21)
    assert rig.reports == []
    assert {name for row in rig.rows for name in row} == {"home/attic/temperature", "home/hall.temperature"}


def test_it_has_a_client_id_of_its_own_or_the_given_one(tmp_path, broker):
    broker.start("allow_anonymous true", "allow_zero_length_clientid false")
    broker.client_options = {"client_id": "publisher"}
    tables = [broker.table("t", name=name) for name in "ab"] + [broker.table("t", name="c", client_id="shed")]
    with running(tmp_path, *tables) as rig:
        for name in "abc":
            broker.repeat_until_heard(rig, "t", 1, sensor=name)
    assert rig.reports == [] and " as shed " in broker.process.log()


def test_it_waits_for_a_broker_and_outlives_its_restart(tmp_path, broker):
    with running(tmp_path, broker.table("t", name="x")) as rig:
        rig.wait_for_problem("x", "cannot reach the broker")
        broker.start()
        broker.repeat_until_heard(rig, "t", 1)
        broker.process.kill()
        broker.process.wait()
        rig.wait_for_problem("x", "hung up")
        broker.start()
        rig.wait(lambda: rig.problem("x") is None)
        broker.publish("t", 2)
        rig.wait_for_value("x", 2)


@pytest.mark.parametrize(
    "answer",
    [
        b"HTTP/1.1 400 Bad Request\r\n" * 9,
        b" \x02\x00\x00\x90\x01\x00",
        b" \x02\x00\x000\x05\x00\x02\xff\xff1",
    ],
    ids=["a web server", "a short SUBACK", "a topic that is not UTF-8"],
)
def test_a_peer_that_is_no_broker_is_reported(tmp_path, answer):
    with socket.create_server(("127.0.0.1", 0)) as server:
        table = {"type": "mqtt", "name": "x", "topic": "#", "broker": f"127.0.0.1:{server.getsockname()[1]}"}
        with running(tmp_path, table) as rig, server.accept()[0] as peer:
            peer.sendall(answer)
            rig.wait_for_problem("x", "check the port")
    assert not rig.rows


def test_a_quiet_topic_is_reported(tmp_path, broker):
    broker.start()
    with running(tmp_path, broker.table("t", name="x", interval="20ms")) as rig:
        rig.wait_for_problem("x", "nothing has come for 60ms")


def test_passwords(tmp_path, broker):
    subprocess.run(["mosquitto_passwd", "-c", "-b", tmp_path / "users", "pi", "sesame"], check=True)
    broker.start(f"password_file {tmp_path / 'users'}")
    broker.client_options = {"auth": {"username": "pi", "password": "sesame"}}
    (tmp_path / "secret").write_text("wrong\n")
    with running(tmp_path, broker.table("t", name="x", username="pi", password_file="secret")) as rig:
        rig.wait_for_problem("x", "check username and password_file")
        (tmp_path / "secret").write_bytes(b"sesame\r\n")
        broker.repeat_until_heard(rig, "t", 1)


def test_tls_trusts_only_the_given_authority(tmp_path, broker):
    need(shutil.which("openssl"), "openssl")
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key.pem -out cert.pem"
    names = ["-subj", "/CN=broker", "-addext", "subjectAltName=IP:127.0.0.1"]
    subprocess.run(["openssl", *request.split(), *names], cwd=tmp_path, check=True, capture_output=True)
    broker.start("allow_anonymous true", f"certfile {tmp_path}/cert.pem", f"keyfile {tmp_path}/key.pem")
    broker.client_options = {"tls": {"ca_certs": str(tmp_path / "cert.pem")}}
    with running(tmp_path, broker.table("t", name="x", tls=True)) as rig:
        rig.wait_for_problem("x", "certificate verify failed")
    with running(tmp_path, broker.table("t", name="x", tls=True, ca_file="cert.pem")) as rig:
        broker.repeat_until_heard(rig, "t", 1)


def test_line_protocol_keeps_its_series_and_times(tmp_path, broker):
    broker.start()
    with running(tmp_path, broker.table("t", name="x")) as rig:
        broker.repeat_until_heard(rig, "t", 1)
        broker.publish("t", "cold,room=a air=1 1700000000\ncold,room=b air=2 1700000000\ncold air=")
        rig.wait_for_problem("x", "line 3")
    assert (rig.rows[-1], rig.times[-1]) == ({"x.cold/a/air": 1, "x.cold/b/air": 2}, 1700000000 * 10**9)


@pytest.mark.slow
def test_check_shows_every_device_that_sends_in_its_time(tmp_path, broker, processes):
    broker.start()
    config = tmp_path / "edge.toml"
    source = f'[[source]]\ntype = "mqtt"\nbroker = "127.0.0.1:{broker.port}"\ntopic = "site/+"'
    config.write_text(f'node = "n"\nfusion = "127.0.0.1:{free_port(2)}"\n{source}')
    check = processes.start(EDGE, "check", "--config", config, "--timeout", "2s", "--json")
    rooms = itertools.cycle("abc")
    wait_until(lambda: check.poll() is not None or broker.publish(f"site/{next(rooms)}", 1))
    assert {each["name"] for each in check.events("check") if each["ok"]} >= {"site/a", "site/b", "site/c"}
