"""The opcua source, against asyncua's server, which takes seconds to start."""

import asyncio
import contextlib
import threading
from datetime import UTC, datetime, timedelta

import pytest
from asyncua import Server, ua
from asyncua.crypto.permission_rules import User, UserRole
from cryptography import x509

from steinwatch_common import SteinwatchError
from steinwatch_common.ports import free_port
from steinwatch_edge.sources import build_source
from support.node_rig import put, running
from support.processes import EDGE, json_lines, run


class Plc:
    def __init__(self):
        self.url, self.server, self._loop = (
            f"opc.tcp://127.0.0.1:{free_port()}",
            None,
            asyncio.new_event_loop(),
        )
        threading.Thread(target=self._loop.run_forever, daemon=True).start()

    def call(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result(100)

    async def start(self, folder=None, users=None):
        self.server = server = Server(user_manager=users)
        await server.init()
        server.set_endpoint(self.url)
        server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        if folder:
            server.set_security_policy([ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt])
            await server.load_certificate((folder / "plc.crt").read_bytes(), "pem")
            await server.load_private_key((folder / "plc.key").read_bytes(), None, "pem")
        await server.register_namespace("urn:plant")
        for name, value in {"oil": 71.5, "run": True, "phases": [1, 2], "note": "text"}.items():
            await server.nodes.objects.add_variable(f"ns=2;s={name}", f"2:{name}", value)
        unit = ua.EUInformation(DisplayName=ua.LocalizedText("°C"))
        await server.get_node("ns=2;s=oil").add_property("ns=2;s=unit", "0:EngineeringUnits", unit)
        await server.start()

    def write(self, value, status=ua.StatusCodes.Good, moment=None):
        data = ua.DataValue(ua.Variant(value), ua.StatusCode(status), moment or datetime.now(UTC))
        self.call(self.server.write_attribute_value(ua.NodeId("oil", 2), data))

    def stop(self):
        server, self.server = self.server, None
        if server:
            self.call(server.stop())

    def close(self):
        self.stop()
        self._loop.call_soon_threadsafe(self._loop.stop)

    def table(self, **keys):
        table = {"type": "opcua", "url": self.url, "interval": "100ms", "timeout": "20s"}
        return table | {"values": {"oil": "ns=2;s=oil"}} | keys


@pytest.fixture
def plc():
    with contextlib.closing(Plc()) as plc:
        yield plc


@pytest.mark.slow
def test_values_come_with_status_time_and_unit_and_outlive_a_restart(tmp_path, plc):
    values = {name: f"ns=2;s={name}" for name in ("run", "phases", "note", "typo")}
    with running(tmp_path, plc.table(values=values | {"oil": "nsu=urn:plant;s=oil"})) as rig:
        rig.wait_for_problem("opcua", "cannot reach")
        plc.call(plc.start())
        rig.wait(lambda: len(rig.values("oil")) > 2)  # a steady value is repeated
        first = {"run": 1, "phases.0": 1, "phases.1": 2, "note": None, "typo": None, "oil": 71.5}
        assert (rig.rows[0], set(rig.times)) == (first, {None})
        assert (rig.described["oil"], rig.described["run"]) == (("°C", None), (None, "state"))
        assert "BadNodeIdUnknown" in rig.problem("typo") and "not a number" in rig.problem("note")

        moment = datetime.now(UTC).replace(microsecond=0) - timedelta(seconds=30)
        plc.write(72.0, moment=moment)
        rig.wait_for_value("oil", 72)
        assert rig.rows[rig.times.index(int(moment.timestamp()) * 10**9)] == {"oil": 72}
        for status in ("BadSensorFailure", "UncertainLastUsableValue"):
            plc.write(0.0, getattr(ua.StatusCodes, status))
            rig.wait_for_problem("oil", status)

        plc.stop()
        rig.wait_for_problem("opcua", "was lost")
        plc.call(plc.start())
        rig.wait_for_value("oil", 71.5)
    assert set(rig.values("oil")) == {71.5, 72} and rig.problem("opcua") is rig.problem("oil") is None


@pytest.mark.slow
def test_logins_over_an_encrypted_channel(tmp_path, plc):
    for name in ("plc", "node", "user"):
        files = ["-keyout", tmp_path / f"{name}.key", "-out", tmp_path / f"{name}.crt"]
        more = ["-subj", f"/CN={name}", "-addext", f"subjectAltName=URI:urn:{name}"]
        run(["openssl"], "req", "-x509", "-newkey", "rsa:2048", "-nodes", *files, *more, check=True)

    class Users:
        def get_user(self, _server, username=None, password=None, certificate=None):
            subject = certificate and x509.load_der_x509_certificate(certificate).subject.rfc4514_string()
            return (
                User(UserRole.User)
                if (username, password) == ("u", "s3cret") or subject == "CN=user"
                else None
            )

    plc.call(plc.start(tmp_path, Users()))
    put(tmp_path / "password", "s3cret")
    channel = {"cert_file": "node.crt", "key_file": "node.key", "server_cert_file": "plc.crt"}
    for keys, problem in [
        (channel | {"username": "u", "password_file": "password"}, None),
        (channel | {"user_cert_file": "user.crt", "user_key_file": "user.key"}, None),
        (channel | {"username": "other", "password_file": "password"}, "refuses the login"),
        (channel | {"server_cert_file": "user.crt", "timeout": "2s"}, "gives no session"),
        (channel | {"key_file": "password"}, "cannot load"),
        ({}, "gives no session"),
    ]:
        with running(tmp_path, plc.table(**keys)) as rig:
            rig.wait_for_problem("opcua", problem) if problem else rig.wait_for_value("oil", 71.5)

    keys = channel | {"type": "opcua", "url": plc.url, "username": "u", "password_file": "password"}
    source = "".join(f'{key} = "{value}"\n' for key, value in keys.items()) + 'values.oil = "ns=2;s=oil"'
    config = put(tmp_path / "edge.toml", f'fusion = "127.0.0.1:{free_port(2)}"\n[[source]]\n{source}')
    assert json_lines(run(EDGE, "check", "--config", config, "--json").stdout)[0]["value"] == 71.5


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"url": "opc.tcp://u:p@127.0.0.1:4840"}, "password_file"),
        ({"values": {"a": "Pump.Oil"}}, "no node id"),
        ({"cert_file": "c", "key_file": "k"}, "needs server_cert_file"),
    ],
)
def test_bad_settings_are_refused(tmp_path, keys, words):
    table = {"type": "opcua", "url": "opc.tcp://127.0.0.1:4840", "values": {"a": "i=5"}}
    with pytest.raises(SteinwatchError, match=words):
        build_source(table | keys, tmp_path, "source")
