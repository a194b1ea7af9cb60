"""A fusion core on the bench: messages in by hand, and time that moves only when told to."""

import msgpack

from steinwatch_common import wire
from steinwatch_common.instant import Instant
from steinwatch_fusion.daemon.config import FusionConfig
from steinwatch_fusion.daemon.core import FusionCore
from steinwatch_fusion.journal.schema import JOURNAL
from support.simulator.world import DETECTION, START_NS


def rows(node, seq, *rows, **more):
    return {"v": 1, "type": "rows", "node": node, "boot": "b", "seq": seq, "rows": list(rows), **more}


def status(node, **more):
    return {"v": 1, "type": "status", "node": node, "boot": "b", **more}


def at(seconds):
    return START_NS + round(seconds * 1e9)


class Bench:
    def __init__(self, file=None, relearn=False, now_s=0.0, roster=None, **settings):
        self.now_s = now_s
        self.db = JOURNAL.open(file)
        config = FusionConfig(**{"detection": DETECTION, **settings})
        self.core = FusionCore(config, self.db, self._instant(), relearn=relearn, roster=roster)
        self.answers, self.closed = [], {}
        run = self.core.monitor.run

        def spy(streams, ticks, values, *more):
            for tick, row in zip(ticks.tolist(), values.tolist(), strict=True):
                self.closed[tick - START_NS // config.tick_ns] = {
                    s: v for s, v in zip(streams, row, strict=True) if v == v
                }
            return run(streams, ticks, values, *more)

        self.core.monitor.run = spy

    def _instant(self):
        return Instant(at(self.now_s), round(self.now_s * 1e9))

    def send(self, *messages, peer=None):
        frames = [m if isinstance(m, bytes) else msgpack.packb(m) for m in messages]
        self.core.receive([(frame, peer) for frame in frames], self._instant())
        self.core.step(self._instant())
        self.answers += [wire.decode_downlink(frame) for _, frame in self.core.answers(self._instant())]

    def advance(self, to_s):
        while self.now_s < to_s:
            self.now_s = min(self.now_s + 0.25, to_s)
            self.send()

    @property
    def refused(self):
        return dict(self.core.intake.refused)

    def stored(self):
        self.advance(self.now_s + 0.25)
        return list(self.core.journal.readings())
