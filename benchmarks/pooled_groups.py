"""12 groups of 5 streams against one group of 60, when all streams shift alike.

python benchmarks/pooled_groups.py [--runs 100] [--shift 0.15] [--arl 1e6] [--learned] [--false-alarms TICKS]
"""

import argparse

import numpy as np

from steinwatch_fusion.incidents.events import Alarm
from steinwatch_fusion.monitor.fleet import Fleet
from steinwatch_fusion.monitor.settings import MonitorSettings
from steinwatch_fusion.settings.detection import DetectionSettings

STREAMS = [f"m{machine}/s{sensor}" for machine in range(12) for sensor in range(5)]
AFTER = 1500


def alarms(values, detection, group_by):
    fleet = Fleet(MonitorSettings(detection, group_by=group_by), tick_s=1.0, streams=STREAMS)
    return [event for event in fleet.run(np.arange(len(values)), values) if isinstance(event, Alarm)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--shift", type=float, default=0.15)
    parser.add_argument("--arl", type=float, default=1e6)
    parser.add_argument("--learned", action="store_true", help="learn the baseline, where it is else known")
    parser.add_argument("--false-alarms", type=int, metavar="TICKS", help="count these instead")
    args = parser.parse_args()
    detection = DetectionSettings(arl=args.arl, standardized=not args.learned)
    if args.false_alarms:
        found = alarms(np.random.default_rng(0).standard_normal((args.false_alarms, 60)), detection, "node")
        pooled = sum(alarm.detector == "pooled" for alarm in found)
        print(f"{len(found)} false alarms, {pooled} of them pooled; {args.false_alarms / args.arl:g} due")
        return
    change, means = 1500 if args.learned else 300, {}
    for label, group_by in (("one group of 60", None), ("12 groups of 5", "node")):
        delays, counts = [], []
        for seed in range(args.runs):
            values = np.random.default_rng(seed).standard_normal((change + AFTER, 60))
            values[change:] += args.shift
            ticks = [alarm.tick for alarm in alarms(values, detection, group_by) if alarm.tick >= change]
            delays.append(ticks[0] - change + 1 if ticks else AFTER)
            counts.append(len(ticks))
        means[group_by] = np.mean(delays)
        print(
            f"{label}: delay {np.mean(delays):.1f} +- {np.std(delays) / np.sqrt(args.runs):.1f}, "
            f"exactly one alarm in {counts.count(1)} of {args.runs} runs, at most {max(counts)}"
        )
    print(f"ratio {means['node'] / means[None]:.2f}")


if __name__ == "__main__":
    main()
