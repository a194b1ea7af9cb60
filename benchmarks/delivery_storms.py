"""Play many seeds of the delivery simulator: python benchmarks/delivery_storms.py [SEEDS [FIRST]]"""

import logging
import sys
import time
import traceback
from collections import Counter
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from support.simulator.storm import play


def main(seeds: int = 10_000, first: int = 0) -> int:
    logging.disable(logging.WARNING)
    totals: Counter[str] = Counter()
    failed = []
    for seed in range(first, first + seeds):
        try:
            totals += play(seed)
        except Exception:
            failed.append(seed)
            print(f"seed {seed}: {traceback.format_exc(limit=-1)}", flush=True)
    print(f"{seeds} seeds, {len(failed)} failed, {time.process_time():.0f} s of CPU: {dict(totals)}")
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
