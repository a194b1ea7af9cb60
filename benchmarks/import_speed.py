"""How long `steinwatch import` takes for a year of 20 streams at ten minutes, with everything on one core.

python benchmarks/import_speed.py
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from steinwatch_common.ports import free_port

STEINWATCH = [sys.executable, "-m", "steinwatch_fusion"]
ROWS, STREAMS = 365 * 144, 20


def timed(*arguments):
    began_s = time.monotonic()
    subprocess.run([*STEINWATCH, *map(str, arguments)], check=True, capture_output=True)
    return time.monotonic() - began_s


def write_year(file):
    rng, rows = np.random.default_rng(0), np.arange(ROWS)[:, None]
    drivers = np.column_stack([np.sin(2 * np.pi * rows / period) for period in (144, 1008, 377, ROWS)])
    values = drivers @ rng.normal(0, 3, (4, STREAMS)) + rng.standard_normal((ROWS, STREAMS))
    header = ",".join(["time", *(f"plant/s{k}" for k in range(STREAMS))])
    table = np.column_stack([1735689600 + 600 * rows, values])
    np.savetxt(file, table, ["%d"] + ["%.3f"] * STREAMS, ",", header=header, comments="")


os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
with tempfile.TemporaryDirectory() as folder:
    write_year(file := Path(folder, "year.csv"))
    state, detect_s = Path(folder, "state"), timed("detect", file)
    command = [*STEINWATCH, "fusion", "--state", state, "--listen", f"127.0.0.1:{free_port(2)}"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as fusion:
        try:
            next(line for line in fusion.stderr if "listening" in line)
            import_s = timed("import", file, "--state", state)
        finally:
            fusion.terminate()
    size = (state / "archive.sqlite").stat().st_size / ROWS / STREAMS
print(f"stored and learned in {import_s:.1f} s, {import_s / detect_s:.1f} times detect")
print(f"{size:.0f} bytes a reading")
