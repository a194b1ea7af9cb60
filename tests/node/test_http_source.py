"""The http source, with InfluxDB's own client and with requests that are wrong in every way."""

import contextlib
import gzip
import http.client
import json
import re
import socket
import sqlite3
import ssl
from pathlib import Path

import pytest
import trustme
from influxdb_client import InfluxDBClient, Point
from influxdb_client.client.write_api import SYNCHRONOUS
from influxdb_client.rest import ApiException

from steinwatch_common import SteinwatchError
from steinwatch_common.ports import free_port
from steinwatch_edge.sources import build_source, http_server
from support.node_rig import put, running
from support.processes import EDGE, json_lines, run, wait_until

THEN = 1_700_000_000
GZIP = {"Content-Encoding": "gzip"}


class Port:
    def __init__(self):
        self.number = free_port()

    def connect(self):
        return socket.create_connection(("127.0.0.1", self.number), 30)

    def is_open(self):
        with contextlib.suppress(ConnectionError), self.connect():
            return True

    def post(self, path, body, headers=(), method="POST"):
        with contextlib.closing(http.client.HTTPConnection("127.0.0.1", self.number, timeout=60)) as link:
            link.request(method, path, body, dict(headers))
            reply = link.getresponse()
            return reply.status, json.loads(reply.read() or "{}").get("message", "")


@pytest.fixture
def port():
    return Port()


@pytest.fixture
def listening(tmp_path, port):
    def start(**keys):
        table = {"type": "http", "listen": f"127.0.0.1:{port.number}", **keys}
        rig = stack.enter_context(running(tmp_path, table))
        rig.wait(port.is_open)
        return rig

    put(tmp_path / "token", "s3cret")
    with contextlib.ExitStack() as stack:
        yield start


def test_influxdbs_client_writes_batches_in_each_precision(listening, port):
    rig, url = listening(token_file="token"), f"http://127.0.0.1:{port.number}"
    with InfluxDBClient(url, "s3cret", org="o", enable_gzip=True) as client:
        assert client.ping()
        for precision, per_s in {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}.items():
            points = [
                Point("cold").tag("room", room).field("air", air).time((THEN + k) * per_s, precision)
                for room, air in (("big freezer", -20.5), ("dairy", 3))
                for k in (0, 1)
            ]
            client.write_api(SYNCHRONOUS).write("b", record=points)
    assert rig.rows == [{"cold/big freezer/air": -20.5, "cold/dairy/air": 3}] * 8
    assert rig.times == [THEN * 10**9, (THEN + 1) * 10**9] * 4
    with (
        InfluxDBClient(url, "wrong", org="o") as client,
        pytest.raises(ApiException, match="token is missing"),
    ):
        client.write_api(SYNCHRONOUS).write("b", record="m v=1")
    assert len(rig.rows) == 8


def test_telegrafs_way_with_version_1(listening, port):
    rig, basic = listening(token_file="token"), {"Authorization": "Basic dTpzM2NyZXQ="}
    assert port.post("/query", "q=CREATE+DATABASE+%22t%22", basic)[0] == 200
    chunks = iter([gzip.compress(b"m v=1\n"), gzip.compress(b'm note="text"\nm w=2')])
    assert port.post("/write?db=t", chunks, basic | GZIP)[0] == 204
    assert port.post("/write?db=t&u=u&p=s3cret", 'm note="text"')[0] == 204
    assert port.post("/write?db=t&u=s3cret", "m v=3")[0] == 401
    assert rig.rows == [{"m/v": 1, "m/w": 2}]


def test_json_is_named_after_its_path(listening, port):
    rig = listening()
    assert port.post("/", '{"t": 1}')[0] == port.post("/shed/pump", "2")[0] == 204
    assert port.post("/hall", json.dumps([{"time": THEN + 1, "t": 4}, {"time": THEN, "t": 3}]))[0] == 204
    assert rig.rows == [{"t": 1}, {"shed/pump": 2}, {"hall.t": 3}, {"hall.t": 4}]
    assert rig.times == [None, None, THEN * 10**9, (THEN + 1) * 10**9]


def test_wrong_requests_are_refused_with_their_cause(listening, port):
    rig = listening()
    for path, body, headers, status, words in [
        ("/write", "m v=oops", {}, 400, "line 1"),
        ("/write", b"m v=\xff", {}, 400, "not UTF-8"),
        ("/write?precision=ns", f"m v=1 {THEN}", {}, 400, "precision is ns"),
        ("/write?precision=days", "m v=1", {}, 400, "precision is not known"),
        ("/write", "m v=1", GZIP, 400, "not whole gzip"),
        ("/write", gzip.compress(b"m v=123456")[:-9], GZIP, 400, "not whole gzip"),
        ("/write", "m v=1", {"Content-Encoding": "br"}, 415, "send gzip"),
        ("/write", bytes(5 << 20), {}, 413, "over 4 MiB"),
        ("/write", iter([bytes(5 << 20)]), {}, 413, "over 4 MiB"),
        ("/write", gzip.compress(bytes(5 << 20), 1), GZIP, 413, "unpacked"),
        ("/write", "m v=1", {"X": "x" * 50_000}, 431, "not HTTP"),
        ("/write", "m v=1", {"Content-Length": "-5"}, 400, "not HTTP"),
        ("/write", "m v=1", {"Origin": "http://localhost"}, 403, "web page"),
        ("/api/v2/writes", "m v=1", {}, 404, "/api/v2/write"),
        ("/", '{"t": ', {}, 400, "not valid JSON"),
        ("/", "[" * 5000, {}, 400, "not valid JSON"),
        ("/", '{"t": "warm"}', {}, 400, "no reading"),
    ]:
        answer = port.post(path, body, headers)
        assert answer[0] == status and words in answer[1], (path, words, answer)
    assert port.post("/write", None, method="GET")[0] == 405
    assert (rig.rows, rig.reports) == ([], [])
    status, cause = port.post("/write", "m v=1\nm v=\nm w=2")
    assert (status, rig.rows) == (400, [{"m/v": 1, "m/w": 2}]) and re.match("partial write.*line 2", cause)


def test_devices_that_share_a_name_are_told(listening, port):
    listening()
    *_, (status, cause) = [port.post("/", json.dumps({"id": each, "t": 1})) for each in "aba"]
    assert status == 400 and 'set device = ["id"]' in cause


def test_devices_that_differ_only_in_the_query_are_pointed_out(listening, port, caplog):
    listening()
    assert [port.post(f"/data?id={each}", '{"t": 1}')[0] for each in "aba"] == [204] * 3
    assert "several buckets or queries" in caplog.text


def test_a_client_over_the_rate_is_told_to_wait(listening, port):
    rig = listening(rate=1)
    assert port.post("/write", "m v=1\n" * 100)[0] == 204
    assert (port.post("/write", "m v=2")[0], set(rig.values("m/v"))) == (429, {1})


def test_stalled_and_idle_connections_keep_nobody_out(listening, port, monkeypatch):
    monkeypatch.setattr(http_server, "_CONNECTIONS", 8)
    rig = listening()
    with contextlib.ExitStack() as stack:
        for start in [
            b"",
            b"POST /wr",
            b"POST / HTTP/1.1\r\nHost: x\r\nContent-Length: 99999\r\n\r\n" + bytes(70_000),
        ] * 5:
            stack.enter_context(port.connect()).sendall(start)
        assert port.post("/write", "m v=1")[0] == 204
    assert rig.rows == [{"m/v": 1}]


def test_a_body_that_breaks_off_gives_no_reading(listening, port):
    rig = listening()
    with port.connect() as link:
        link.sendall(b"POST /write HTTP/1.1\r\nHost: x\r\nContent-Length: 8\r\nExpect: 100-continue\r\n\r\n")
        assert link.recv(999).startswith(b"HTTP/1.1 100")
        link.sendall(b"m v=21")
        link.shutdown(socket.SHUT_WR)
        assert link.recv(999).startswith(b"HTTP/1.1 400")
    assert rig.rows == []


def test_what_the_spool_has_not_confirmed_is_to_be_sent_again(listening, port):
    listening().publisher.wait_until_stored = lambda _timeout_s: False
    assert port.post("/write", "m v=1")[0] == 503


def test_tls(tmp_path, listening, port):
    authority, context = trustme.CA(), ssl.create_default_context()
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(tmp_path / "cert")
    authority.configure_trust(context)
    rig = listening(tls_cert="cert")
    with contextlib.closing(http.client.HTTPSConnection("127.0.0.1", port.number, context=context)) as link:
        link.request("POST", "/write", "m v=1")
        assert (link.getresponse().status, rig.rows) == (204, [{"m/v": 1}])


def test_only_loopback_needs_no_token(tmp_path):
    with pytest.raises(SteinwatchError, match="add a token_file"):
        build_source({"type": "http", "listen": "0.0.0.0:8086"}, tmp_path, "source")
    with running(tmp_path, {"type": "http", "token_file": put(tmp_path / "t", "")}) as rig:
        rig.wait_for_problem("http", "is empty")


@pytest.mark.slow
def test_a_real_agent_keeps_what_it_confirmed_through_the_worst_bodies(tmp_path, port, processes):
    config = put(
        tmp_path / "edge.toml",
        f'node = "n"\nfusion = "127.0.0.1:{free_port(2)}"\nstate = "state"\n'
        f'[[source]]\ntype = "http"\nlisten = "127.0.0.1:{port.number}"',
    )

    def check():
        return json_lines(run(EDGE, "check", "--config", config, "--json", "--timeout", "1s").stdout)[0]

    assert "listens at" in check()["message"]
    agent = processes.start(EDGE, "run", "--config", config)
    wait_until(port.is_open)
    assert "perhaps the running agent" in check()["message"]
    size = http_server.BODY_BYTES - 99
    bodies = [
        bytes(200 << 20),
        b"x\n" * (size // 2),
        b"[" + b"{}," * (size // 3) + b"{}]",
        ('{"a": "😀' + "x" * size).encode(),
        ("😀=1 " + "x" * size).encode(),
        b"".join(b"m,k=%d v=1\n" % n for n in range(99_999)),
        b"m " + b"v=1," * (size // 4) + b"v=1",
        b"[" + b"nan " * (size // 4),
        json.dumps({"😀" * 240: [1] * 19_000}).encode(),
        b"".join(b"m k%d%s=1\n" % (n, b"_a" * 100_000) for n in range(20)),
        json.dumps({"time": "9" * (size // 2), "s": [{"id": n, "v": 1} for n in range(9000)]}).encode(),
    ]
    for count, body in enumerate(bodies):
        assert port.post("/write", gzip.compress(body, 1), GZIP)[0] in (400, 413), body[:20]
        assert port.post("/write", f"good v={count}")[0] == 204
    peak_kb = int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{agent.pid}/status").read_text())[1])
    agent.kill()
    agent.wait()
    with contextlib.closing(sqlite3.connect(tmp_path / "state/spool.sqlite")) as spool:
        assert spool.execute("SELECT count(*) FROM rows").fetchone() == (len(bodies),)
    assert peak_kb < 100 * 1024
