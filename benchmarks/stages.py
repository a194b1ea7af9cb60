"""On how many fresh seeds each case of tests/baseline/test_stages.py passes with its stage and fails without.

python benchmarks/stages.py [--seeds 10] [PART_OF_A_NAME]...
"""

import argparse
import sys
from multiprocessing import Pool
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from baseline.test_stages import CASES, earns_its_place

FIRST_SEED = 100


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=[""])
    parser.add_argument("--seeds", type=int, default=10)
    arguments = parser.parse_args()
    with Pool(2) as pool:
        for name in (name for name in CASES if any(part in name for part in arguments.parts)):
            shown = pool.starmap(earns_its_place, [(name, FIRST_SEED + n) for n in range(arguments.seeds)])
            print(f"{sum(shown)} of {len(shown)}: {name}", flush=True)


if __name__ == "__main__":
    main()
