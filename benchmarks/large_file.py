"""Time and peak memory of `steinwatch detect` on large files, beside the last release and a bare loop.

python benchmarks/large_file.py                      a million rows by 20 streams
python benchmarks/large_file.py --rows 100000 --rows 1000000
python benchmarks/large_file.py --rows 20000 --streams 20 --streams 200 --streams 2000
python benchmarks/large_file.py --layout grouped     a long table, one stream after another
python benchmarks/large_file.py --rows 3000 --streams 1000 --group-by node      groups of ten streams
python benchmarks/large_file.py --file RECORDING
"""

import csv
import itertools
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
from timed import RELEASE, python

from steinwatch_common.recording import open_recording
from steinwatch_fusion.offline.ticks import Ticks

STREAMS = 20
START = datetime(2024, 1, 1)
TIMED_ROWS = 200_000


def write_table(path: Path, rows: int, layout: str, streams: int = STREAMS) -> None:
    """Independent noise. Rows are drawn from a pool, which is quicker than formatting each."""
    generator = random.Random(1)
    width = streams if layout == "wide" else 1
    numbers = [f"{generator.gauss(20, 1):.4f}" for _ in range(400_000)]
    pool = [",".join(generator.choices(numbers, k=width)) for _ in range(20_000)]

    def stamp(tick: int) -> str:
        return (START + timedelta(seconds=tick)).isoformat()

    with path.open("w") as file:
        if layout == "wide":
            file.write(",".join(["time", *(f"n{k // 10}/s{k}" for k in range(streams))]) + "\n")
            file.writelines(f"{stamp(n)},{generator.choice(pool)}\n" for n in range(rows))
        else:
            file.write("entity_id,state,last_changed\n")
            for k in range(streams):
                file.writelines(f"s{k},{generator.choice(pool)},{stamp(n)}\n" for n in range(rows // streams))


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


def run_detect(path: Path, options: tuple[str, ...], released: bool = False) -> float:
    """Return its seconds of CPU."""
    command = python("-m", "steinwatch_fusion", "detect", path, "--json", *options, released=released)
    start = time.monotonic()
    with tempfile.TemporaryFile() as output, subprocess.Popen(command, stdout=output) as process:
        _, status, usage = os.wait4(process.pid, 0)
        wall_s = time.monotonic() - start
        if status:
            raise click.ClickException("detect failed")
        output.seek(0)
        summary = json.loads(output.readlines()[-1])
    cpu_s = usage.ru_utime + usage.ru_stime
    peak_mb = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
    click.echo(
        f"  {RELEASE if released else 'now'}: {wall_s:.1f} s, {cpu_s:.1f} s of CPU, "
        f"peak {peak_mb:.0f} MB, {summary['alarms']} alarms"
    )
    return cpu_s


@click.command(context_settings={"ignore_unknown_options": True})
@click.option("--rows", "sizes", type=int, multiple=True, default=[1_000_000], help="May be repeated.")
@click.option("--streams", "widths", type=int, multiple=True, default=[STREAMS], help="May be repeated.")
@click.option("--layout", type=click.Choice(["wide", "grouped"]), default="wide")
@click.option("--file", type=Path, help="A recording, in place of noise.")
@click.argument("options", nargs=-1, type=click.UNPROCESSED)
def main(
    sizes: tuple[int, ...], widths: tuple[int, ...], layout: str, file: Path | None, options: tuple[str, ...]
) -> None:
    """Further OPTIONS go to detect."""
    if file:
        then_s, now_s = run_detect(file, options, released=True), run_detect(file, options)
        click.echo(f"  {now_s / then_s:.2f} times the CPU of {RELEASE}")
        return
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "table.csv")
        before_s = None
        for rows, streams in itertools.product(sizes, widths):
            write_table(path, rows, layout, streams)
            click.echo(f"detect, {rows:,} rows of {streams:,} streams ({path.stat().st_size / 1e6:,.0f} MB):")
            then_s, now_s = run_detect(path, options, released=True), run_detect(path, options)
            growth = f", and {now_s / before_s:.1f} times the case before" if before_s else ""
            click.echo(f"  {now_s / then_s:.2f} times the CPU of {RELEASE}{growth}")
            before_s = now_s
        write_table(path, TIMED_ROWS, layout)
        bare_us, reader_us = bare_us_per_row(path, layout), reader_us_per_row(path)
    click.echo(
        f"reading: {reader_us:.1f} us a row, {reader_us / bare_us:.2f} times a bare loop's {bare_us:.1f}"
    )


if __name__ == "__main__":
    main()
