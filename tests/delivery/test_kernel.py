"""The intake's C kernel leaves exactly what its Python twins leave. See .ci/sanitize."""

import dataclasses
import random
import sys

import pytest
import zmq

from steinwatch_common import wire
from steinwatch_common.packed import Packed, pack_values
from steinwatch_common.ports import free_port
from steinwatch_fusion.detectors.kernel import native_module
from steinwatch_fusion.intake import closing
from steinwatch_fusion.intake.admission import Intake
from steinwatch_fusion.intake.frames import load_receive, waiting_frames
from steinwatch_fusion.intake.settings import IntakeSettings, Limits
from steinwatch_fusion.journal.schema import JOURNAL
from steinwatch_fusion.journal.writer import Journal
from support.needs import need

SECOND, START_NS = 10**9, 1_800_000_000 * 10**9
WIDTHS = {"a": 2, "bé": 1, "wide": 300}


@pytest.fixture
def native(monkeypatch):
    monkeypatch.delenv("STEINWATCH_KERNEL", raising=False)
    need(native_module("intake"), "the C kernel; install with a C compiler at hand")


def slots(of):
    return [getattr(of, name) for name in of.__slots__]


class Side:
    def __init__(self, settings):
        self.db = JOURNAL.open(None)
        self.journal = Journal(self.db)
        self.intake = Intake(settings, self.journal, START_NS)
        self.in_python, take = 0, self.intake.take

        def counted(*message):
            self.in_python += 1
            take(*message)

        self.intake.take = counted

    def turn(self, frames, now_ns, skew_ns, close):
        """All that there is to see afterwards."""
        intake, first_row = self.intake, self.journal.next_row
        intake.take_all(frames, now_ns, skew_ns)
        nodes = [
            (
                repr(dataclasses.replace(node, holder=None, layouts=None)),
                slots(node.holder),
                slots(node.layouts),
            )
            for node in intake.nodes.values()
        ]
        ticks = {name: value for name, value in vars(intake.ticks).items() if type(value) is int}
        held = vars(intake.ticks._aligner) | {"_per_tick": None}
        closed = intake.ticks.close(now_ns, now_ns, len(intake.streams), 100) if close else None
        self.journal.commit()
        stored = self.db.execute("SELECT * FROM rows WHERE id >= ?", (first_row,)).fetchall()
        counts = intake.messages, intake.refused, self.journal.next_row
        return nodes, ticks, held, closed and closed[1].tobytes(), stored, counts, intake.take_owed()


class Sender:
    """Mostly sends the usual message, and now and then strays from it in one way."""

    def __init__(self, name, chance):
        self.name, self.chance, self.boot, self.seq, self.lag_ns = name, chance, "b", 0, 0
        self.layout = 0

    def follow(self, intake):
        """Go on from what fusion has, as an agent does after a reply."""
        if (node := intake.nodes.get(self.name)) and self.boot in node.boots:
            self.seq = node.boots[self.boot].next
        if not node or (self.boot, self.layout) not in node.layouts.columns:
            self.layout = self.seq

    def frame(self, now_ns, skew_ns):
        chance, width = self.chance, WIDTHS[self.name]

        def seldom(usual, *others):
            return chance.choice(others) if chance.random() < 0.02 else usual

        if (boot := seldom(self.boot, *[self.boot] * 4, "b", "c/d")) != self.boot:
            self.boot, self.seq, self.layout = boot, 0, 0
        self.lag_ns = seldom(max(self.lag_ns - SECOND // 4, 0), 3 * SECOND, 6 * SECOND)
        synced = chance.random() < 0.5
        base_ns = now_ns - skew_ns * (not synced)
        time_ns = seldom(base_ns - self.lag_ns, -1, 2**62, base_ns + 60 * SECOND, base_ns + 60 * SECOND + 1)
        passed_ns = seldom(chance.choice([None, min(time_ns + SECOND // 2, 2**62)]), -5, 2**62, 0)
        seq, values = seldom(self.seq, max(self.seq - 1, 0), self.seq + 1), [chance.random()] * width
        self.seq += seq == self.seq
        if seq == self.layout:
            named = [(time_ns, {f"s{n}": value for n, value in enumerate(values)})]
            message = wire.Rows(self.name, boot, seq, named, synced, declare=True)
        else:
            rows = [(time_ns, pack_values(seldom(values, values * 2)))] * seldom(1, 2)
            message = Packed(self.name, boot, seq, rows, synced, passed_ns, seldom(self.layout, 1))
        status = wire.Status(self.name, boot, self.seq, self.seq, finished=True)
        frame = wire.encode(seldom(message, status))
        place = chance.randrange(min(len(frame), 50))
        damaged = frame[:place] + chance.randbytes(1) + frame[place + 1 :]
        frame = seldom(frame, damaged, damaged, damaged, frame[:place], frame + b"\0")
        return frame, seldom(chance.choice([self.name, None]), "a", "")


@pytest.mark.parametrize("seed", range(12))
def test_the_kernel_takes_the_usual_rows_as_python_does_and_leaves_the_rest(native, monkeypatch, seed):
    chance = random.Random(seed)
    if seed % 3 == 2:
        monkeypatch.setattr(closing, "_HELD_READINGS", 5_000)
        monkeypatch.setattr(closing, "_HELD_TICKS", 1)
    settings = IntakeSettings(limits=Limits(rows_per_second=12 if seed % 3 == 1 else 10_000))
    ours = Side(settings)
    monkeypatch.setenv("STEINWATCH_KERNEL", "numpy")
    twin = Side(settings)
    senders = [Sender(name, chance) for name in WIDTHS]
    now_ns, skew_ns = START_NS, chance.choice([0, 7 * SECOND, -(10**15)])
    for turn in range(400):
        now_ns += SECOND // 4 if chance.random() < 0.98 else 4 * SECOND
        frames = [chance.choice(senders).frame(now_ns, skew_ns) for _ in range(6)]
        if turn == 100:
            for intake in (ours.intake, twin.intake):
                intake.forget(intake.nodes["a"], ["s1"] if "s1" in intake.nodes["a"].columns else [])
        close = turn % 40 < 20
        assert ours.turn(frames, now_ns, skew_ns, close) == twin.turn(frames, now_ns, skew_ns, close)
        for sender in senders:
            sender.follow(twin.intake)
    assert twin.in_python == 2400 and 200 < ours.in_python < 2200


def test_the_kernel_keeps_no_reference(native):
    side, sender = Side(IntakeSettings()), Sender("a", random.Random(1))
    side.turn([sender.frame(START_NS, 0)], START_NS, 0, False)

    def references():
        node, row = side.intake.nodes["a"], [(START_NS, pack_values([1, 2]))]
        seqs = range(node.boots["b"].next, node.boots["b"].next + 100)
        side.turn([(wire.encode(Packed("a", "b", seq, row)), "a") for seq in seqs], START_NS, 0, False)
        own = node, node.holder, node.boots, node.boots["b"], node.layouts, node.layouts.columns["b", 0]
        return list(map(sys.getrefcount, own))

    assert references() == references() and side.in_python == 1


@pytest.mark.parametrize("twin", [False, True])
@pytest.mark.parametrize("keys", [False, True])
def test_frames_come_in_order_with_their_senders_and_within_both_limits(native, keys, twin):
    receive = waiting_frames if twin else load_receive()
    assert (receive is waiting_frames) == twin
    address, sent = f"tcp://127.0.0.1:{free_port()}", [b"", b"a", b"b" * 100_000, b"c", b"d", b"e"]
    with zmq.Context() as context:
        gate, up, node = map(context.socket, (zmq.REP, zmq.PULL, zmq.PUSH))
        with gate, up, node:
            if keys:
                gate.bind("inproc://zeromq.zap.01")
                node.curve_serverkey, up.curve_secretkey = zmq.curve_keypair()
                node.curve_publickey, node.curve_secretkey = zmq.curve_keypair()
                up.curve_server = True
            up.bind(address)
            node.connect(address)
            if keys:
                gate.send_multipart([*gate.recv_multipart()[:2], b"200", b"OK", b"key", b""])
            node.send_multipart(sent)  # its frames arrive together
            enrolled, peer = ({"key": "pump"}, "pump") if keys else (None, None)
            while (first := receive(up, enrolled, 2, 10**6)) == ([], True):
                assert up.poll(60_000)
            assert first == ([(body, peer) for body in sent[:2]], False)
            assert receive(up, enrolled, 9, 100_001) == ([(body, peer) for body in sent[2:4]], False)
            revoked = receive(up, {} if keys else None, 9, 10**6)
            assert revoked == ([(body, "" if keys else None) for body in sent[4:]], True)
