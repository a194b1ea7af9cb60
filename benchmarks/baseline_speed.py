"""What the monitor costs, against the bare bank of detectors on the same rows in the same run.

python benchmarks/baseline_speed.py [STREAMS...]
"""

import resource
import sys
import time

import numpy as np

from steinwatch_fusion.detectors import DEFAULT_BANK, Bank, DetectorSpec
from steinwatch_fusion.monitor.pipeline import Pipeline
from steinwatch_fusion.settings.detection import DetectionSettings
from steinwatch_fusion.state.snapshot import pack_state

TRAINING = 500


def timed(function, *arguments):
    started = time.process_time()
    result = function(*arguments)
    return time.process_time() - started, result


def measure(streams, batch, batches, shared):
    rng = np.random.default_rng(0)
    monitor = Pipeline(DetectionSettings(arl=1e9), tick_s=0.1, streams=[f"s{k}" for k in range(streams)])
    bank = Bank(DetectorSpec(name, streams) for name in DEFAULT_BANK)
    whole, bare = [], []
    for first in range(0, batch * batches, batch):
        noise = rng.standard_normal((batch, streams))
        values = noise + shared * rng.standard_normal((batch, 1))
        whole.append(timed(monitor.run, np.arange(first, first + batch), values)[0])
        if first >= TRAINING:
            bare.append(timed(bank.run, noise)[0])
    watching = whole[-len(bare) :]
    del bank
    saving_s, state = timed(lambda: pack_state(monitor.state()))
    print(
        f"K={streams}, {batch} a call: {np.mean(watching) / batch * 1e6:,.0f} us a row, "
        f"{sum(watching) / sum(bare):.1f} times the bank; longest call {max(whole) * 1e3:.0f} ms; "
        f"state {len(state) / 1e6:.1f} MB in {saving_s * 1e3:.0f} ms; "
        f"peak {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3:.0f} MB"
    )


def main():
    cases = {20: (1000, 100, 0), 100: (1, 3000, 1), 10_000: (1, 1000, 1)}
    for streams in map(int, sys.argv[1:] or cases):
        measure(streams, *cases.get(streams, (1, 1000, 1)))


if __name__ == "__main__":
    main()
