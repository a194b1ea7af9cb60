"""How long the dashboard takes to draw a month at 1 Hz, and what that costs detection.

The time runs from the press of "30 d" in headless Chromium to the frame after the last chart's, for one
stream and for a machine of eight. It is taken with the summaries and without, as on a journal of an earlier
release, beside reading every row. A link to the month, opened with an empty cache, also loads Plotly.
Then detection and the server share one core, while four visitors ask for that month without pause.
"""

import contextlib
import os
import sys
import tempfile
import threading
import time
import urllib.request
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from steinwatch_common.packed import pack_columns, pack_values
from steinwatch_fusion.journal.reader import JournalReader
from steinwatch_fusion.journal.summaries import SUMMARIES, SUMMARIES_FILE, Batch, SummaryWriter
from steinwatch_fusion.state.control import read_status
from support.operating import Events, Fusion
from support.operating_browser import Page, emulate, open_browser

DAYS, DAY_S, ROUNDS = 30, 86400, 5
CHANGES = 100_000  # of another machine: as many as a journal keeps
NODES = {"pump": ["flow", *"abcdefg"]}
STREAMS = len(NODES["pump"])
MONTH = f"api/charts?node=pump&last={DAYS * DAY_S}"
PAGES = {"stream": ("stream=pump/flow", 2), "machine": ("node=pump", STREAMS + 1)}  # and their charts
# Until so many charts show over so many days. The second argument is a button to press, or null.
TIME_TO_DRAW = """const [charts, label, days, done] = arguments;
const start = label ? performance.now() : 0;
[...document.querySelectorAll("#ranges button")].find(button => button.textContent === label)?.click();
const since = Date.now() - days * 864e5;
const shown = ({ ariaLabel, layout }) => ariaLabel && new Date(layout.xaxis.range[0]) < since;
const look = () => [...document.querySelectorAll("#history .chart")].filter(shown).length < charts
  ? setTimeout(look, 10) : requestAnimationFrame(() => setTimeout(() => done(performance.now() - start)));
look();"""


def fill(state: Path) -> None:
    rng, start_s = np.random.default_rng(0), int(time.time()) - DAYS * DAY_S
    with (
        contextlib.closing(Events(state)) as events,
        contextlib.closing(SUMMARIES.open(state / SUMMARIES_FILE)) as db,
    ):
        writer = SummaryWriter(db, events.journal.journal_id)
        change = events.alarm(start_s, "freezer/current", "change")
        for _ in range(CHANGES):
            events.journal.add_event(change, 0)
        columns = pack_columns(list(range(STREAMS)))
        for day in range(DAYS):
            times_s = start_s + day * DAY_S + np.arange(DAY_S)
            usual = 5 * np.sin(2 * np.pi * times_s / DAY_S)[:, None].repeat(STREAMS, axis=1)
            values = usual + rng.standard_normal((DAY_S, STREAMS))
            for time_s, row in zip(times_s.tolist(), values.tolist(), strict=True):
                events.journal.add_row(0, time_s * 10**9, None, columns, pack_values(row))
            events.journal.commit()
            scores = rng.exponential(size=values.shape)
            writer.write(
                Batch(1.0, STREAMS).add(times_s.astype(float), values, values, usual - 5, usual + 5, scores)
            )
            writer.trim(0, 200_000_000)


def drawing_s(page: Page, fusion: Fusion, address: str, charts: int, by_link: bool = False) -> list[float]:
    times, browser = [], page.browser
    for _ in range(ROUNDS):
        browser.get("about:blank")
        if by_link:
            browser.execute_cdp_cmd("Network.clearBrowserCache", {})
        browser.get(f"{fusion.url}#{address}&last={DAYS * DAY_S if by_link else 2 * DAY_S}")
        if not by_link:
            browser.execute_async_script(TIME_TO_DRAW, charts, None, 1)
        label = None if by_link else "30 d"
        times.append(browser.execute_async_script(TIME_TO_DRAW, charts, label, DAYS - 1) / 1000)
    return times


def visit(url: str, stopping: threading.Event) -> None:
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    while not stopping.is_set():
        opener.open(url).read()


def longest_round_s(fusion: Fusion, visitors: int) -> float:
    """The daemon's loop writes its status every half second, unless something holds it up."""
    stopping, stamps_s = threading.Event(), set()
    with ThreadPoolExecutor(4) as pool:
        visits = [pool.submit(visit, fusion.url + MONTH, stopping) for _ in range(visitors)]
        while len(stamps_s) < 12:
            stamps_s.add(read_status(fusion.state)["time_s"])
            time.sleep(0.05)
        stopping.set()
        for each in visits:
            each.result()
    return float(np.diff(sorted(stamps_s)).max())


def cost_to_detection(fusion: Fusion) -> np.ndarray:
    core = min(os.sched_getaffinity(0))
    for pid in (fusion.process.pid, *fusion.children()):
        for thread in Path(f"/proc/{pid}/task").iterdir():
            os.sched_setaffinity(int(thread.name), {core})
    return np.max([[longest_round_s(fusion, visitors) for visitors in (0, 4)] for _ in range(ROUNDS)], axis=0)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, Fusion(Path(folder), tick_s=1.0) as fusion:
        fusion.feed(NODES, ticks=1)
        fusion.stop_plant()
        fusion.kill()
        fill(fusion.state)
        fusion.start()
        fusion.feed(NODES, ticks=1)
        started_s = time.monotonic()
        with JournalReader(fusion.state) as reader:
            rows = sum(1 for _ in reader.readings(["pump/flow"]))
        reading_s = time.monotonic() - started_s
        print(f"reading all {rows:,} rows takes {reading_s:.2f} s")
        with open_browser() as browser:
            emulate(browser, height=1400)  # so that every chart is in sight
            page = Page(browser)
            drawn = {name: drawing_s(page, fusion, *each) for name, each in PAGES.items()}
            drawn["machine, by a link"] = drawing_s(page, fusion, *PAGES["machine"], by_link=True)
            (file := fusion.state / SUMMARIES_FILE).rename(aside := file.with_name("aside"))
            drawn |= {f"{name}, no summaries": drawing_s(page, fusion, *each) for name, each in PAGES.items()}
            aside.rename(file)
        for name, times in drawn.items():
            median_s = np.median(times)
            print(f"{name}: {median_s:.2f} s, {median_s / reading_s:.3f} of that; at most {max(times):.2f} s")
        alone_s, visited_s = cost_to_detection(fusion)
        print(
            f"the daemon's longest round: {alone_s:.2f} s alone, {visited_s / alone_s:.2f} times that visited"
        )


if __name__ == "__main__":
    main()
