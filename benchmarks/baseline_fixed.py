"""The paper's method as it stands, for comparison: a fixed mean and deviation, and a reset at each alarm.

It takes the place of `steinwatch` for a scorer: baseline_fixed.py detect FILE --arl N --train-rows N
"""

import argparse
import json

import numpy as np

from steinwatch_common.recording import ReadOptions, open_recording
from steinwatch_fusion.detectors import DEFAULT_BANK, Bank, DetectorSpec
from steinwatch_fusion.thresholds import thresholds


def read(file, ignore):
    with open_recording(file, ReadOptions(ignore=tuple(ignore))) as recording:
        return np.array([values for *_, values in recording])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("command", choices=["detect"])
    parser.add_argument("file")
    parser.add_argument("--arl", type=float, required=True)
    parser.add_argument("--ignore", action="append", default=[])
    parser.add_argument("--json", action="store_true", help="as always")
    training = parser.add_mutually_exclusive_group(required=True)
    training.add_argument("--train")
    training.add_argument("--train-rows", type=int)
    arguments = parser.parse_args()

    values, row = read(arguments.file, arguments.ignore), arguments.train_rows or 0
    healthy = read(arguments.train, arguments.ignore) if arguments.train else values[:row]
    scores = (values - healthy.mean(axis=0)) / healthy.std(axis=0)
    bank = Bank(DetectorSpec(name, values.shape[1]) for name in DEFAULT_BANK)
    levels = thresholds(bank.specs, arguments.arl)
    while row < len(scores):
        statistics = bank.run_until(scores[row:], levels)
        row += len(statistics)
        if (statistics[-1] > levels).any():
            print(json.dumps({"event": "alarm", "row": row - 1}))
            bank.reset()


if __name__ == "__main__":
    main()
