"""A pump with a past, at any tick."""

import numpy as np

from steinwatch_common.text import iso_time
from support.equipment import MONDAY_S

DAY_S = 86400
SENSORS = ["Current (A)", "flow", "pressure"]
MONTH_END_S = MONDAY_S + 30 * DAY_S
BLOCKED = (MONDAY_S + 12 * DAY_S + 3600, MONDAY_S + 12 * DAY_S + 9 * 3600)


def pump_at(times_s, seed=0, blocked=()):
    """It rests for a quarter of an hour in every two, and its load follows the day."""
    rng, times_s = np.random.default_rng(seed), np.asarray(times_s, float)
    running = (times_s - MONDAY_S) % 7200 >= 900
    load = running * (1 + 0.2 * np.sin(2 * np.pi * times_s / DAY_S) + 0.05 * np.sin(times_s / 5000))
    values = np.column_stack([5 * load, 40 * load, 2 + 1.5 * load**2])
    for first_s, last_s in blocked:
        values[(times_s >= first_s) & (times_s < last_s), 1] *= 0.6
    return (values + rng.standard_normal(values.shape) * [0.05, 0.5, 0.02]).round(3)


def write_month(folder, step_s=300, names=SENSORS):
    """The readings with one blockage, and the marks that tell of it."""
    times_s = np.arange(MONDAY_S, MONTH_END_S, step_s)
    rows = zip(times_s.tolist(), pump_at(times_s, blocked=[BLOCKED]).tolist(), strict=True)
    lines = [",".join(["time", *names]), *(",".join([iso_time(t), *map(str, row)]) for t, row in rows)]
    (history := folder / "month.csv").write_text("\n".join(lines) + "\n")
    span = ",".join(map(iso_time, BLOCKED))
    (marks := folder / "marks.csv").write_text(
        f"start,end,kind,streams,note\n{span},fault,{names[1]},a rag\n"
    )
    return history, marks
