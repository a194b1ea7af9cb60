"""False alarms and delays of the learned baseline on simulated streams.

python benchmarks/baseline_simulated.py [--runs 200] [false-alarms] [default-budget] [delays] [steps]
"""

import argparse
import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from steinwatch_fusion.incidents.events import Alarm, Health
from support import baseline_trials as trials
from support.equipment import alarms_of
from support.streams import only, white, with_losses

ARL = 2000


def false_alarms(rng, runs):
    for name, (draw, training) in trials.HEALTHY.items():
        found, alarms = trials.run_length(draw, training, ARL, runs, rng)
        print(f"{name}: ARL over budget {found / ARL:.2f} +- {found / ARL / np.sqrt(max(alarms, 1)):.2f}")


def default_budget(rng, runs):
    """From the first row on, since a young range is the likeliest to be wrong."""
    rows, month = 50_000, 30 * 86400
    alarms = sum(len(alarms_of(white(rng, rows, trials.STREAMS), tick_s=1.0)) for _ in range(runs))
    print(f"white noise at the default budget: {alarms} alarms, {runs * rows / month:.1f} due")


def delays(rng, runs):
    def measure(shift, **options):
        by_training = (
            trials.delays(rng, shift, max(runs // 10, 2), 20, **options).reshape(-1, 20).mean(axis=1)
        )
        return by_training.mean(), by_training.std(ddof=1) / np.sqrt(len(by_training))

    def compare(name, mine, other):
        error = np.hypot(mine[1] / mine[0], other[1] / other[0]) * mine[0] / other[0]
        ratio = f"{mine[0] / other[0]:.2f} +- {error:.2f}"
        print(f"{name}: {mine[0]:.1f} against {other[0]:.1f} ticks, ratio {ratio}")

    for affected in (20, 5, 1):
        shift = trials.shift_of_norm_one(20, affected)
        learned = measure(shift)
        compare(f"{affected} of 20 shift, learned against known", learned, measure(shift, training=0))
        lossy = measure(shift, spoil=lambda values: with_losses(rng, values, 0.2))
        compare(f"{affected} of 20 shift, 20% lost against none", lossy, learned)
    halved, alone = trials.half_dead(max(runs // 40, 1), 40)
    print(f"10 of 20 dead against the same 10 alone: {halved.mean():.1f} against {alone.mean():.1f} ticks")


def steps(rng, runs):
    found = [trials.slow_step(rng) for _ in range(runs)]
    caught = [ticks for ticks, name in found if name == "s4" and 1 <= ticks <= 10]
    print(f"step of 30: {len(caught)} of {runs} named first within 10 ticks, the last at {max(caught)}")
    events = [trials.glitch(rng) for _ in range(runs)]
    alarms, noticed = (sum(bool(only(kind, run)) for run in events) for kind in (Alarm, Health))
    print(f"reading of 85: {alarms} of {runs} runs with an alarm, {noticed} with a health event")


def main():
    parts = {"false-alarms": false_alarms, "default-budget": default_budget, "delays": delays, "steps": steps}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--runs", type=int, default=200)
    arguments = parser.parse_args()
    for name in arguments.parts:
        parts[name](np.random.default_rng(1), arguments.runs)


if __name__ == "__main__":
    main()
