"""`detect --plot`: the streams in their expected bands, the score, and the alarms."""

import collections
import math
import os
import textwrap
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from steinwatch_common.errors import SteinwatchError
from steinwatch_common.extras import require_extra
from steinwatch_common.text import printable
from steinwatch_fusion.baseline.facts import DAY_S
from steinwatch_fusion.baseline.records import Floats
from steinwatch_fusion.incidents.events import Alarm, Event
from steinwatch_fusion.monitor.fleet import Fleet
from steinwatch_fusion.offline.course import Stretch
from steinwatch_fusion.offline.sketch import Axes, Sketch, blame_order
from steinwatch_fusion.offline.ticks import Block

MOST_PANELS = 8
BUCKETS = 2_400

_FORMATS = (".png", ".svg", ".pdf")
_MOST_ALARMS, _MOST_CELLS, _FEWEST_BUCKETS = 1_000, 500_000, 300
_LABEL_WIDTH = 0.045  # of a panel
_STREAM, _ALARM, _LEARNING, _BAND, _EXPECTED = "#2b5c8a", "#c62828", "#ececec", "#cfe6cf", "#2e7d32"
_NAMED_IN_PLOT = 5  # of an alarm's streams
_WAITS_S = {"hour": 3600, "day": DAY_S, "month": 30 * DAY_S, "year": 365 * DAY_S, "century": 36_500 * DAY_S}
_ABOVE_BUDGET = 8  # in rarity. A large change goes far beyond that, which would flatten the rest


def check_plot_file(path: Path) -> None:
    """Fail before a long run, not after it."""
    require_extra("plot", "--plot", "matplotlib")
    if path.suffix.lower() not in _FORMATS:
        raise SteinwatchError(f"--plot cannot write {path}; give a name that ends in .png, .svg or .pdf")
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise SteinwatchError(f"--plot cannot write {path}; choose a folder that exists and is writable")


class Plot:
    """It follows a run in bounded memory, and draws the streams that its alarms named most."""

    def __init__(self, monitor: Fleet) -> None:
        buckets = np.clip(_MOST_CELLS // max(len(monitor.streams), 1), _FEWEST_BUCKETS, BUCKETS)
        self._monitor, self._sketch = monitor, Sketch(int(buckets) // 2 * 2)
        self._alarms: collections.deque[Alarm] = collections.deque(maxlen=_MOST_ALARMS)

    def add(self, block: Block, events: list[Event]) -> None:
        self._sketch.add(stretch := Stretch.of(block, self._monitor.trace), stretch.scores())
        self._alarms += [event for event in events if isinstance(event, Alarm)]

    def save(self, path: Path | None, title: str, axes: Axes) -> Any:
        names = self._monitor.streams
        shown = {names[k]: k for k in sorted(blame_order(names, self._alarms)[:MOST_PANELS])}
        return Drawing(self._sketch, shown, self._alarms, axes).save(path, title)


class Drawing:
    """`shown` has each stream's column in the sketch. A `close` one has the expected values too."""

    def __init__(
        self,
        sketch: Sketch,
        shown: dict[str, int],
        alarms: Iterable[Alarm],
        axes: Axes,
        *,
        close: bool = False,
    ) -> None:
        self._sketch, self._shown, self._axes, self._close = sketch, shown, axes, close
        self._x = sketch.places / (DAY_S if axes.dated else 1)
        self._alarms = list(alarms)[-_MOST_ALARMS:]

    def save(self, path: Path | None, title: str) -> Any:
        """Return the figure."""
        import matplotlib

        if len(self._shown) < len(self._axes.units):
            title += f" ({len(self._shown)} shown)"
        # Names are the user's text: no formulas in them, and no warning for a letter that the font lacks.
        with matplotlib.rc_context({"text.parse_math": False, "font.size": 9}), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph")
            figure = self._figure(title)
            try:
                if path:
                    figure.savefig(path, dpi=130)
            except OSError as error:
                raise SteinwatchError(
                    f"cannot write {path}: {error.strerror}; choose another place"
                ) from None
        return figure

    def _figure(self, title: str) -> Any:
        from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
        from matplotlib.figure import Figure

        count = len(self._shown)
        figure = Figure(figsize=(12, 2.4 + 1.2 * count), layout="constrained")
        figure.suptitle(printable(title))
        panels: Any = figure.subplots(count + 1, sharex=True, height_ratios=[1] * count + [1.3])
        for panel, name in zip(panels, self._shown, strict=False):
            self._draw_stream(panel, name)
            self._mark(panel, name)
        self._draw_score(panels[-1])
        self._mark(panels[-1], None)
        panels[-1].set_xlabel("time (UTC)" if self._axes.dated else self._axes.tick_word)
        if self._axes.dated:
            panels[-1].xaxis.set_major_locator(locator := AutoDateLocator())  # type: ignore[no-untyped-call]
            panels[-1].xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
        figure.legend(
            *panels[-1].get_legend_handles_labels(), loc="outside lower center", ncols=8, frameon=False
        )
        return figure

    def _draw_stream(self, panel: Any, name: str) -> None:
        x, lines = self._x, self._sketch.stream(self._shown[name])
        seen = np.flatnonzero(np.isfinite(lines.least))
        # A slow stream is joined across its usual gaps, and broken at the longer ones.
        gaps = np.abs(np.diff(x[seen]))
        breaks = np.flatnonzero(gaps > 10 * np.quantile(gaps, 0.8)) + 1 if len(gaps) else seen[:0]
        xs, lows, highs = (np.insert(part[seen], breaks, np.nan) for part in (x, lines.least, lines.most))
        panel.plot(np.repeat(xs, 2), np.column_stack([lows, highs]).ravel(), color=_STREAM, linewidth=0.7)
        if self._close:
            panel.plot(x, lines.expected, color=_EXPECTED, linewidth=0.8, linestyle=":")
        low, high = panel.get_ylim()  # the readings set the scale, as a young band can be far wider
        panel.fill_between(x, lines.low, lines.high, color=_BAND, linewidth=0)
        panel.set_ylim(low - (high - low) / 4, high + (high - low) / 4)
        label, unit = (
            textwrap.fill(printable(name), 22, max_lines=3, placeholder="..."),
            self._axes.units[name],
        )
        panel.set_ylabel(f"{label}\n{unit}" if unit else label, rotation=0, ha="right", va="center")
        panel.ticklabel_format(axis="y", useOffset=False)

    def _draw_score(self, panel: Any) -> None:
        budgets, tick_s = self._axes.budgets, self._axes.tick_s
        top = max(budgets, default=0) + _ABOVE_BUDGET
        panel.plot(
            self._x, np.minimum(self._sketch.scores, top), color="#5d6b7d", linewidth=0.8, label="score"
        )
        panel.hlines(budgets, *_ends(self._x), color=_ALARM, linewidth=1, linestyle="--", label="budget")
        panel.fill_between([], [], color=_BAND, label="expected")
        waits = (
            {word: s / tick_s for word, s in _WAITS_S.items()}
            if tick_s
            else {f"1e{n} ticks": 10**n for n in (2, 4, 6, 8)}
        )
        panel.set_yticks([math.log(ticks) for ticks in waits.values()], list(waits))
        panel.set_ylim(0, top + 1)
        panel.set_ylabel("as rare as\nonce in" + " a" * bool(tick_s), rotation=0, ha="right", va="center")

    def _mark(self, panel: Any, stream: str | None) -> None:
        """A stream's panel has only the alarms that named it."""

        def place(tick: int, time_s: float | None) -> float:
            return self._axes.place(tick, time_s) / (DAY_S if self._axes.dated else 1)

        x, (first, last), full_height = self._x, _ends(self._x), {"transform": panel.get_xaxis_transform()}
        if (learning := np.isnan(self._sketch.scores)).any():
            panel.fill_between(
                x, 0, 1, learning, color=_LEARNING, linewidth=0, label="learning", **full_height
            )
        alarms = [
            alarm
            for alarm in self._alarms
            if stream is None or stream in [named.name for named in alarm.streams[:_NAMED_IN_PLOT]]
        ]
        if alarms:
            raised = [place(alarm.tick, alarm.time_s) for alarm in alarms]
            began = [max(place(alarm.change_tick, alarm.change_time_s), first) for alarm in alarms]
            spans = [(start, end - start) for start, end in zip(began, raised, strict=True)]
            style = {"color": _ALARM, **full_height}
            panel.broken_barh(spans, (0, 1), alpha=0.15, linewidth=0, label="since the change", **style)
            panel.vlines(raised, 0, 1, linewidth=1, label="alarm", **style)
            free_from = -np.inf
            for at, alarm in zip(raised, alarms, strict=True) if stream else ():
                if at >= free_from:
                    panel.text(at, 0.97, f"{alarm.kind} ", ha="right", va="top", fontsize=8, **style)
                    free_from = at + _LABEL_WIDTH * (last - first)
        panel.margins(x=0.005)
        panel.spines[["top", "right"]].set_visible(False)


def _ends(x: Floats) -> tuple[float, float]:
    return float(x.min()), float(x.max())
