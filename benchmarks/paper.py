"""Hold the delays of `steinwatch reproduce` against an independent simulation of the same experiments.

python benchmarks/paper.py FOLDER_OF_FIGURES REFERENCE_CSV
"""

import csv
import sys
from pathlib import Path

TOLERANCE = 0.05

# The reference's experiments: our figure, and how its `setting` column reads in our columns.
FIGURES = {
    "dense": ("streams", ""),
    "sparse": ("sparse", "k={affected}"),
    "spatial": ("spatial-displacement", "r={displacement}"),
}


def rows(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def main(folder, reference):
    ours = {
        (experiment, row["streams"], setting.format(**row), row["detector"]): row
        for experiment, (figure, setting) in FIGURES.items()
        for row in rows(folder / f"{figure}.csv")
    }
    gaps = []
    for theirs in rows(reference):
        key = theirs["experiment"], theirs["streams"], theirs["setting"], theirs["detector"]
        row = ours[key]
        gaps.append(float(row["delay"]) / float(theirs["delay"]) - 1)
        print(
            f"{' '.join(key):<42} threshold {float(row['threshold']):6.2f} / {theirs['threshold']:>5}"
            f"  delay {float(row['delay']):5.1f} / {theirs['delay']}  {gaps[-1]:+.1%}"
        )
    worst = max(map(abs, gaps))
    print(f"{len(gaps)} delays: mean difference {sum(gaps) / len(gaps):+.1%}, largest {worst:.1%}")
    return worst <= TOLERANCE


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    sys.exit(0 if main(*map(Path, sys.argv[1:])) else 1)
