"""Score `detect`, with no option, on simulated sites. The last line printed is the score as JSON.

The first 8 days, or the first quarter of a shorter run, are for settling in. A fault is found if an alarm
names it first or second in time.
"""

import json
from collections import Counter

import click
import numpy as np
from kept_back import KEPT_BACK
from sites import DAY, TUNED, Run, Site

from steinwatch_fusion import detect

MONDAY = np.datetime64("2025-03-03T00:00", "ms")


def alarms(site: Site, run: Run, until_s: float) -> list[tuple[float, list[str]]]:
    """Each one's time from the start, and its streams."""
    columns = {"time": MONDAY + (1000 * run.t).round().astype(int)}
    columns |= {name: values.round(4) for name, values in site.model(run).items()}
    found = detect({name: values[run.t < until_s] for name, values in columns.items()}).alarms
    return [(run.t[alarm.row], [stream.name for stream in alarm.streams]) for alarm in found]


def score(name: str, site: Site, seed: int) -> Counter[str]:
    chance = np.random.default_rng(seed).random()
    # On a Tuesday or a Wednesday, in the second half.
    onset_s = DAY * (
        0.7 * site.days // 7 * 7 + 1 + 2 * chance if site.days > 7 else site.days * (7 + chance) / 10
    )
    settled_s, budget_s = DAY * min(8, site.days / 4), max(30 * DAY, 10_000 * site.tick_s)
    healthy = [time_s for time_s, _ in alarms(site, Run(site, seed, "healthy", onset_s), np.inf)]
    false = sum(time_s >= settled_s for time_s in healthy)
    total = Counter(runs=1, settling=len(healthy) - false, false=false)
    total["due"] += (site.days * DAY - settled_s) / budget_s
    print(f"{name}, seed {seed}: {total['settling']} alarms while settling, then {false} false")
    for fault, (within_s, *streams) in site.faults.items():
        raised = alarms(site, Run(site, seed, fault, onset_s), onset_s + within_s)
        delays_s = [at_s - onset_s for at_s, named in raised if at_s >= onset_s and {*named[:2]} & {*streams}]
        total.update(faults=1, found=bool(delays_s))
        print(
            f"    {fault}: {f'after {delays_s[0]:.0f}' if delays_s else 'MISSED'} of {within_s} s", flush=True
        )
    return total


@click.command(help=__doc__)
@click.option("--kept-back", is_flag=True, help="The sites that had no part in choosing the defaults.")
@click.argument("seeds", nargs=-1, type=int)
def main(kept_back: bool, seeds: tuple[int, ...]) -> None:
    total: Counter[str] = Counter()
    for name, site in (KEPT_BACK if kept_back else TUNED).items():
        for seed in seeds or (1, 2):
            total.update(score(name, site, seed))
    print(json.dumps({key: round(float(count), 1) for key, count in total.items()}))


if __name__ == "__main__":
    main()
