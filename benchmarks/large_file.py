"""Time and peak memory of `steinwatch detect` on large files, beside a bare parsing loop.

python benchmarks/large_file.py                      a million rows by 20 streams
python benchmarks/large_file.py --rows 1000000 --rows 10000000
python benchmarks/large_file.py --layout grouped     a long table, one stream after another
"""

import csv
import json
import os
import random
import subprocess
import sys
import tempfile
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path

import click

from steinwatch_common.recording import open_recording
from steinwatch_fusion.offline.ticks import Ticks

STREAMS = 20
START = datetime(2024, 1, 1)
TIMED_ROWS = 200_000


def write_table(path: Path, rows: int, layout: str) -> None:
    """Independent noise. Rows are drawn from a pool, which is quicker than formatting each."""
    generator = random.Random(1)
    width = STREAMS if layout == "wide" else 1
    pool = [",".join(f"{generator.gauss(20, 1):.4f}" for _ in range(width)) for _ in range(20_000)]

    def stamp(tick: int) -> str:
        return (START + timedelta(seconds=tick)).isoformat()

    with path.open("w") as file:
        if layout == "wide":
            file.write(",".join(["time", *(f"s{k}" for k in range(STREAMS))]) + "\n")
            file.writelines(f"{stamp(n)},{generator.choice(pool)}\n" for n in range(rows))
        else:
            file.write("entity_id,state,last_changed\n")
            for k in range(STREAMS):
                file.writelines(f"s{k},{generator.choice(pool)},{stamp(n)}\n" for n in range(rows // STREAMS))


def bare_us_per_row(path: Path, layout: str) -> float:
    """The least that any reader in Python does: split each row, and convert its numbers and its time."""
    time_at, values = (0, slice(1, None)) if layout == "wide" else (2, slice(1, 2))
    start = time.process_time()
    with path.open(newline="") as file:
        rows = csv.reader(file)
        next(rows)
        for row in rows:
            (
                datetime.fromisoformat(row[time_at]).replace(tzinfo=UTC).timestamp(),
                list(map(float, row[values])),
            )
    return (time.process_time() - start) * 1e6 / (rows.line_num - 1)


def reader_us_per_row(path: Path) -> float:
    """From the file to blocks of ticks: all of `detect` but the monitor."""
    start = time.process_time()
    with open_recording(path, by_time=False) as recording:
        rows = sum(len(block.row_ticks) for block in Ticks(recording, None))
    return (time.process_time() - start) * 1e6 / rows


def run_detect(path: Path, options: tuple[str, ...]) -> str:
    command = [sys.executable, "-m", "steinwatch_fusion", "detect", str(path), "--json", *options]
    start = time.monotonic()
    with tempfile.TemporaryFile() as output, subprocess.Popen(command, stdout=output) as process:
        _, status, usage = os.wait4(process.pid, 0)
        wall_s = time.monotonic() - start
        if status:
            raise click.ClickException("detect failed")
        output.seek(0)
        summary = json.loads(output.readlines()[-1])
    peak_mb = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
    return (
        f"detect, {summary['rows']:,} rows ({path.stat().st_size / 1e6:,.0f} MB): {wall_s:.1f} s, "
        f"{usage.ru_utime + usage.ru_stime:.1f} s of CPU, peak {peak_mb:.0f} MB, {summary['alarms']} alarms"
    )


@click.command(context_settings={"ignore_unknown_options": True})
@click.option("--rows", "sizes", type=int, multiple=True, default=[1_000_000], help="May be repeated.")
@click.option("--layout", type=click.Choice(["wide", "grouped"]), default="wide")
@click.argument("options", nargs=-1, type=click.UNPROCESSED)
def main(sizes: tuple[int, ...], layout: str, options: tuple[str, ...]) -> None:
    """Further OPTIONS go to detect."""
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "table.csv")
        for rows in sizes:
            write_table(path, rows, layout)
            click.echo(run_detect(path, options))
        write_table(path, TIMED_ROWS, layout)
        bare_us, reader_us = bare_us_per_row(path, layout), reader_us_per_row(path)
    click.echo(
        f"reading: {reader_us:.1f} us a row, {reader_us / bare_us:.2f} times a bare loop's {bare_us:.1f}"
    )


if __name__ == "__main__":
    main()
