"""The figures and the picture of the example in docs/method.md.

python benchmarks/worked_example.py [PICTURE.png]
"""

import sys

import numpy as np

from steinwatch_fusion import detect
from steinwatch_fusion.monitor.pipeline import Pipeline
from steinwatch_fusion.settings.detection import DetectionSettings

DAY, START_S = 1440, 1772409600
BLOCKAGES, CREEP = (21 * DAY + 600, 25 * DAY + 900), 32 * DAY

rng, rows = np.random.default_rng(0), np.arange(42 * DAY)
load = 1 + 0.2 * np.sin(2 * np.pi * rows / DAY) + 0.1 * np.sin(rows / 700)
values = np.column_stack([5 * load, 40 * load, 2 + 1.5 * load**2])
for onset in BLOCKAGES:
    values[onset : onset + 120, 1] -= 4
values[:, 0] *= 1 + 0.002 * np.maximum(rows - CREEP, 0) / DAY
values += rng.standard_normal(values.shape) * [0.05, 0.5, 0.02]
names, times_s = ["current", "flow", "pressure"], START_S + 60.0 * rows

pipeline = Pipeline(DetectionSettings(), tick_s=60.0, streams=names)
pipeline.run(rows[: BLOCKAGES[0]], values[: BLOCKAGES[0]], times_s[: BLOCKAGES[0]])
evidence, unit = pipeline.stages.evidence, pipeline.stages.expectations.held.unit[1]
for scale in (1, 4, 16, 64):
    v, sticks = evidence.table.places["relation", scale], evidence.yardsticks
    low, _, rate, _, base = evidence._yardsticks()[:, v, 1]
    print(
        f"flow, relation {scale}: {sticks.rows[v, 1] / sticks.filled[v, 1]:.0f} rows a part, share "
        f"{evidence.table.share[v, 0]:.1f}, yardstick {unit * low:.2f}, "
        f"tail {unit / rate:.3f}, base {base:.1f}"
    )
result = detect({"time": times_s.astype("datetime64[s]")} | dict(zip(names, values.T, strict=True)))
for alarm in result.alarms:
    print(
        f"day {alarm.row / DAY:.2f}, row {alarm.row}:",
        alarm.kind,
        alarm.detector,
        alarm.streams[0],
        alarm.recurrence,
    )
if sys.argv[1:]:
    result.plot(sys.argv[1], start=START_S + 18 * 86400)
