import msgpack
import pytest
import zmq

from steinwatch_common import limits
from steinwatch_common.address import Address
from steinwatch_common.errors import SteinwatchError
from steinwatch_common.keys import FUSION_KEY, NODE_KEY, ensure_key, load_key
from steinwatch_edge.agent import LinkSettings, probe_link
from steinwatch_fusion.intake.enrolment import AllowList
from steinwatch_fusion.intake.gateway import Gateway
from support.bench import rows
from support.network import Network, feed, finish, wait_for_link
from support.processes import EDGE, run, wait_until


@pytest.fixture
def network(processes, tmp_path):
    network = Network(processes, tmp_path)
    network.key = network.command("keygen").strip()
    return network


@pytest.mark.slow
def test_enrolling_and_revoking_take_effect_on_a_running_fusion(network, tmp_path):
    network.fusion()
    keys = {node: run(EDGE, "keygen", "--state", tmp_path / node).stdout.strip() for node in "ab"}
    for file in (tmp_path / "a" / NODE_KEY, network.state / FUSION_KEY):
        assert file.stat().st_mode & 0o777 == 0o600
    network.command("enrol", "b", keys["b"])
    a, b = (network.agent(node, "--fusion-key", network.key) for node in "ab")
    feed(a, [{"x": 1}])
    assert f"steinwatch enrol a {keys['a']}" in wait_for_link(a, "refused")["message"]
    assert (
        network.wait_for(lambda status: status["counters"]["refused"].get("key"))["counters"]["stored"] == 0
    )

    network.command("enrol", "a", keys["a"])
    network.wait_for(lambda status: status["counters"]["stored"] == 1)
    wait_for_link(a, "up")
    network.command("revoke", "a")
    wait_for_link(a, "refused")
    feed(a, [{"x": 2}])
    feed(b, [{"x": 3}])
    finish(b)
    assert [(row["stream"], row["value"]) for row in network.export()] == [("a/x", "1.0"), ("b/x", "3.0")]


def test_each_way_of_being_refused_is_explained(network, tmp_path):
    own = ensure_key(tmp_path / "a" / NODE_KEY).public_hex
    network.command("enrol", "a", own)
    network.fusion()

    def probe(node="a", state="a", key=network.key):
        return probe_link(LinkSettings(node, Address.parse(network.address), tmp_path / state, key), 60)

    assert probe().ok
    assert "plain connection" in probe(key=None).message
    assert "check that fusion_key" in probe(key=own).message
    assert "enrolled for the node 'a'" in probe(node="b").message
    assert "steinwatch-edge keygen" in probe(state="empty").message
    assert network.status()["nodes"] == []


def test_only_an_enrolled_key_hears_the_broadcast(network, tmp_path):
    keys = {name: ensure_key(tmp_path / name) for name in ("enrolled", "stranger")}
    network.command("enrol", "a", keys["enrolled"].public_hex)
    network.fusion()
    with zmq.Context() as context:
        sockets = {name: context.socket(zmq.SUB) for name in ("plain", "stranger", "enrolled")}
        for name, socket in sockets.items():
            if name in keys:
                socket.curve_serverkey = bytes.fromhex(network.key)
                socket.curve_publickey, socket.curve_secretkey = keys[name].public, keys[name].secret
            socket.subscribe(b"")
            socket.connect(f"tcp://127.0.0.1:{network.port + 1}")
        for _ in range(2):
            assert sockets["enrolled"].poll(60_000)
            assert sockets["enrolled"].recv_multipart()[0] == b"heartbeat"
        assert not sockets["plain"].poll(0) and not sockets["stranger"].poll(0)
        context.destroy(linger=0)


def test_junk_and_oversize_frames_leave_fusion_serving(processes, tmp_path):
    network = Network(processes, tmp_path)
    fusion = network.fusion()
    with zmq.Context() as context, context.socket(zmq.XPUB) as socket:
        socket.linger, socket.immediate = 0, 1
        socket.connect(f"tcp://{network.address}")
        assert socket.poll(60_000) and socket.recv() == b"\x01"
        for frame in (b"junk", msgpack.packb(rows("\x1b[2Jforged\n", 0)), bytes(limits.MESSAGE_BYTES + 1)):
            socket.send(frame)
        network.wait_for(
            lambda status: status["counters"]["refused"] == {"malformed": 1, "name": 1, "size": 1}
        )
        socket.send(bytes(limits.FRAME_BYTES + 1))
        wait_until(lambda: socket.poll(0) and socket.recv() == b"\x00")
    agent = network.agent("a")
    feed(agent, [{"x": 1}])
    finish(agent)
    assert len(network.export()) == 1 and "\x1b" not in fusion.log()


def test_listening_beyond_loopback_needs_keys_or_consent(tmp_path):
    with pytest.raises(SteinwatchError, match="--insecure"):
        Gateway(Address("0.0.0.0", 5570), tmp_path, insecure=False)


def test_a_lost_key_never_falls_back_to_plain(tmp_path):
    AllowList(tmp_path).enrol("a", "ab" * 32)
    with pytest.raises(SteinwatchError, match="is gone"):
        Gateway(Address("127.0.0.1", 5570), tmp_path, insecure=True)


def test_a_key_serves_one_node_and_a_node_has_one_key(tmp_path):
    for key in ("ab" * 32, "CD" * 32):
        AllowList(tmp_path).enrol("a", key)
    assert AllowList(tmp_path).nodes == {"cd" * 32: "a"}
    for node, key, cause in (
        ("b", "cd" * 32, "enrolled for 'a'"),
        ("b", "../x", "64 hex"),
        ("a/b", "ef" * 32, "'/'"),
    ):
        with pytest.raises(SteinwatchError, match=cause):
            AllowList(tmp_path).enrol(node, key)
    with pytest.raises(SteinwatchError, match="no node 'b'"):
        AllowList(tmp_path).revoke("b")


def test_a_key_file_is_kept_and_checked(tmp_path):
    file = tmp_path / "key"
    assert ensure_key(file) == ensure_key(file)
    file.chmod(0o644)
    with pytest.raises(SteinwatchError, match="chmod 600"):
        load_key(file)
    file.chmod(0o600)
    file.write_text(file.read_text()[:-5] + '"')
    with pytest.raises(SteinwatchError, match="damaged"):
        ensure_key(file)
