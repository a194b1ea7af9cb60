"""The real agent and fusion cores on simulated machines, joined by a simulated network.

Everything follows from one seed. Times are seconds of true time since the start.
"""

import heapq
import itertools
import random
import sqlite3

from steinwatch_common import limits, wire
from steinwatch_common.instant import Instant
from steinwatch_edge.delivery.sender import Sender
from steinwatch_edge.delivery.spool import SPOOL, Row, Spool
from steinwatch_fusion.daemon.config import FusionConfig
from steinwatch_fusion.daemon.core import FusionCore
from steinwatch_fusion.journal.schema import JOURNAL
from steinwatch_fusion.settings.detection import DetectionSettings

START_NS = 1_800_000_000 * 10**9
FLUSH_S = 3.0
DETECTION = DetectionSettings(standardized=True, arl=1e6, proved=True, window=8, detectors=("js-srrs",))


class World:
    def __init__(self, seed, nodes=2, spool_bytes=10**7, detection=DETECTION, tick_s=1.0):
        self.random = random.Random(seed)
        self.now = 0.0
        self.loss = self.duplication = 0.0
        self.delay_s = 0.01
        self.shift = 0.0
        self.tick_s = tick_s
        self._queue, self._order = [], itertools.count()
        names = tuple(f"n{n}" for n in range(nodes))
        self.fusion = Fusion(self, FusionConfig(nodes=names, detection=detection, tick_s=tick_s))
        self.nodes = [Node(self, name, spool_bytes) for name in names]

    def at(self, time, action, *args):
        heapq.heappush(self._queue, (time, next(self._order), action, args))

    def run_until(self, end):
        while self._queue and self._queue[0][0] <= end:
            self.now, _, action, args = heapq.heappop(self._queue)
            action(*args)
        self.now = end

    def transmit(self, node, receive, frames):
        """Messages that leave together keep their order, as on TCP; others overtake one another."""
        if frames and not node.cut_off:
            kept = [frame for frame in frames if self.random.random() >= self.loss]
            for _ in range(1 + (self.random.random() < self.duplication)):
                self.at(self.now + self.random.uniform(0.001, self.delay_s), receive, kept)


class Machine:
    """Two clocks that drift together, of which the wall clock may be wrong."""

    def __init__(self, world):
        self.world = world
        self.wall_error_s = self.drift = 0.0
        self._wake_at = None
        self.power_up()

    def power_up(self):
        self.booted_at = self.world.now
        self.machine_boot = f"{self.world.random.getrandbits(64):x}"

    def instant(self):
        up_ns = round((self.world.now - self.booted_at) * (1 + self.drift) * 1e9)
        return Instant(START_NS + round((self.booted_at + self.wall_error_s) * 1e9) + up_ns, up_ns + 10**9)

    def wake_in(self, wait_ns):
        at = self.world.now + max(wait_ns, 0) / 1e9 / (1 + self.drift) + 1e-4
        if self._wake_at is None or at < self._wake_at - 1e-4:
            self._wake_at = at
            self.world.at(at, self._wake, at)

    def _wake(self, at):
        if at == self._wake_at:
            self._wake_at = None
            self.receive([])


class Fusion(Machine):
    def __init__(self, world, config):
        super().__init__(world)
        self.config, self.db, self.core = config, JOURNAL.open(None), None
        self.events = []
        world.at(0, self.start)

    def start(self):
        if self.core is None:
            self.core = FusionCore(self.config, self.db, self.instant())
            self.wake_in(0)

    def kill(self):
        self.core = None
        self.db.rollback()

    def receive(self, frames):
        if self.core is None:
            return
        now = self.instant()
        self.core.receive([(frame, None) for frame in frames], now)
        output = self.core.step(now)
        self.events += output.events
        if sent := output.frames + self.core.answers(now):
            for node in self.world.nodes:
                topics = (wire.ALARM_TOPIC, wire.node_topic(node.name))
                self.world.transmit(node, node.receive, [frame for topic, frame in sent if topic in topics])
        self.wake_in(self.core.wait_ns(now))


class CardSpool(Spool):
    """Keeps what a card would hold after a power cut: the file as of the last sync."""

    image = None

    def sync(self):
        super().sync()
        self.image = self._db.serialize()


class Node(Machine):
    def __init__(self, world, name, spool_bytes):
        super().__init__(world)
        self.name, self._spool_bytes = name, spool_bytes
        self.db, self.sender = SPOOL.open(None), None
        self._image = self.db.serialize()
        self.cut_off, self.reading = False, True
        self.sensors, self.quiet_s = ["a", "b"], 0.0
        self.taken = {}  # each reading's value, which no other has: (its true time, the machine's boot)
        self.excused = set()  # the readings that a crash was allowed to lose
        self.alarms = []
        world.at(0, self.start)
        world.at(0.5 * world.tick_s, self._read)

    def start(self):
        if self.sender is None:
            boot = f"{self.world.random.getrandbits(64):x}"
            spool = CardSpool(self.db, self.name, boot, self.machine_boot, self._spool_bytes)
            self.sender = Sender(self.name, spool, FLUSH_S, self.instant(), self.alarms.append)
            self.wake_in(0)

    def kill(self):
        """kill -9 may cost the last second's rows, and only while the link seems to be up."""
        if self.sender:
            self._excuse(1.01 if self.sender.reply else 0, self.world.now)
            self._ran_until = self.world.now
            self._image = self.sender.spool.image or self._image
            self.sender = None
            self.db.rollback()

    def cut_power(self):
        self.kill()
        self._excuse(FLUSH_S + 0.01, self._ran_until)
        self.db = sqlite3.connect(":memory:")
        self.db.deserialize(self._image)
        self.power_up()

    def _excuse(self, seconds, until):
        self.excused |= {value for value, (time, _) in self.taken.items() if time > until - seconds}

    def _read(self):
        world = self.world
        world.at(world.now + world.tick_s, self._read)
        if self.sender and self.reading:
            values = {sensor: world.random.gauss(world.shift, 1) for sensor in self.sensors}
            self.taken.update(dict.fromkeys(values.values(), (world.now, self.machine_boot)))
            now = self.instant()
            self.sender.accept(
                [Row(now.steady_ns, False, values)], now, now.steady_ns + int(self.quiet_s * 1e9)
            )
            self.receive([])

    def receive(self, frames):
        if (sender := self.sender) is None:
            return
        now = self.instant()
        for frame in frames:
            sender.receive(frame, now)
        if sender.reply and now.steady_ns - sender.replied_ns > limits.SILENT_AFTER_NS:
            sender.link_lost(now)
        self.world.transmit(self, self.world.fusion.receive, sender.step(now))
        self.wake_in(sender.next_step_ns() - now.steady_ns)
