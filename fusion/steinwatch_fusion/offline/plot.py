"""`detect --plot`: the streams in their expected bands, the statistics, and the alarms."""

import collections
import os
import textwrap
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from steinwatch_common.errors import SteinwatchError
from steinwatch_common.extras import require_extra
from steinwatch_common.text import printable
from steinwatch_fusion.incidents.events import Alarm, Event
from steinwatch_fusion.monitor.fleet import Fleet
from steinwatch_fusion.offline.outline import Outline
from steinwatch_fusion.offline.ticks import Block

_FORMATS = (".png", ".svg", ".pdf")
_MOST_PANELS, _MOST_ALARMS = 8, 1_000
_LABEL_WIDTH = 0.045  # of a panel
_STREAM, _ALARM, _LEARNING, _BAND = "#2b5c8a", "#c62828", "#ececec", "#cfe6cf"
_NAMED_IN_PLOT = 5  # of an alarm's streams
_DETECTORS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#000000", "#999999")
_SECONDS_PER_DAY = 86_400


def check_plot_file(path: Path) -> None:
    """Fail before a long run, not after it."""
    require_extra("plot", "--plot", "matplotlib")
    if path.suffix.lower() not in _FORMATS:
        raise SteinwatchError(f"--plot cannot write {path}; give a name that ends in .png, .svg or .pdf")
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise SteinwatchError(f"--plot cannot write {path}; choose a folder that exists and is writable")


class Plot:
    def __init__(self, monitor: Fleet) -> None:
        self._monitor = monitor
        self._streams = Outline(len(monitor.streams))
        self._places = Outline(2, self._streams.buckets)  # tick and time
        self._lows, self._highs = (Outline(0, self._streams.buckets) for _ in range(2))
        self._statistics = Outline(0, self._streams.buckets)
        self._thresholds = Outline(0, self._streams.buckets)
        self._alarms: collections.deque[Alarm] = collections.deque(maxlen=_MOST_ALARMS)
        self._blame: collections.defaultdict[str, float] = collections.defaultdict(float)

    def add(self, block: Block, events: list[Event]) -> None:
        times_s = np.full(len(block.ticks), np.nan) if block.times_s is None else block.times_s
        self._places.add(np.column_stack([block.ticks, times_s]))
        trace = self._monitor.trace
        self._streams.add(trace.values)
        self._lows.add(trace.low)
        self._highs.add(trace.high)
        self._statistics.add(trace.statistics)
        self._thresholds.add(trace.thresholds)
        for alarm in (event for event in events if isinstance(event, Alarm)):
            self._alarms.append(alarm)
            for rank, stream in enumerate(alarm.streams, 1):
                self._blame[stream.name] += 1 / rank**2

    def save(self, path: Path | None, title: str, tick_word: str) -> Any:
        """Return the figure. `tick_word` labels the axis where the rows have no dates."""
        import matplotlib

        # Names are the user's text: no formulas in them, and no warning for a letter that the font lacks.
        with matplotlib.rc_context({"text.parse_math": False, "font.size": 9}), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph")
            figure = self._figure(title, tick_word)
            try:
                if path:
                    figure.savefig(path, dpi=130)
            except OSError as error:
                raise SteinwatchError(
                    f"cannot write {path}: {error.strerror}; choose another place"
                ) from None
        return figure

    def _figure(self, title: str, tick_word: str) -> Any:
        from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
        from matplotlib.figure import Figure

        names = self._monitor.streams
        shown = sorted(sorted(range(len(names)), key=lambda k: -self._blame[names[k]])[:_MOST_PANELS])
        if len(shown) < len(names):
            title += f" ({len(shown)} shown{', those that moved most' * bool(self._alarms)})"
        figure = Figure(figsize=(12, 2.4 + 1.2 * len(shown)), layout="constrained")
        figure.suptitle(printable(title))
        panels: Any = figure.subplots(len(shown) + 1, sharex=True, height_ratios=[1] * len(shown) + [1.3])
        ticks, times_s = self._places.low.T
        dated = bool(np.all(np.diff(times_s) >= 0) and np.isfinite(times_s[0]))
        x = times_s / _SECONDS_PER_DAY if dated else ticks
        for panel, k in zip(panels, shown, strict=False):
            self._draw_stream(panel, x, k)
            self._mark(panel, x, dated, names[k])
        self._draw_statistics(panels[-1], x)
        self._mark(panels[-1], x, dated, None)
        panels[-1].set_xlabel("time (UTC)" if dated else tick_word)
        if dated:
            panels[-1].xaxis.set_major_locator(locator := AutoDateLocator())  # type: ignore[no-untyped-call]
            panels[-1].xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
        figure.legend(
            *panels[-1].get_legend_handles_labels(), loc="outside lower center", ncols=8, frameon=False
        )
        return figure

    def _draw_stream(self, panel: Any, x: NDArray[np.float64], k: int) -> None:
        low, high = self._streams.low[:, k], self._streams.high[:, k]
        seen = np.flatnonzero(np.isfinite(low))
        # A slow stream is joined across its usual gaps, and broken at the longer ones.
        gaps = np.diff(x[seen])
        breaks = np.flatnonzero(gaps > 10 * np.quantile(gaps, 0.8)) + 1 if len(gaps) else seen[:0]
        xs, lows, highs = (np.insert(part[seen], breaks, np.nan) for part in (x, low, high))
        panel.plot(np.repeat(xs, 2), np.column_stack([lows, highs]).ravel(), color=_STREAM, linewidth=0.7)
        self._draw_band(panel, x, k)
        name = self._monitor.streams[k]
        label = textwrap.fill(printable(name), 22, max_lines=3, placeholder="...")
        unit = self._monitor.unit(name)
        panel.set_ylabel(f"{label}\n{unit}" if unit else label, rotation=0, ha="right", va="center")
        panel.ticklabel_format(axis="y", useOffset=False)

    def _draw_band(self, panel: Any, x: NDArray[np.float64], k: int) -> None:
        """The readings set the scale, as a young band can be far wider than they are."""
        low, high = panel.get_ylim()
        panel.fill_between(x, self._lows.low[:, k], self._highs.high[:, k], color=_BAND, linewidth=0)
        panel.set_ylim(low - (high - low) / 4, high + (high - low) / 4)

    def _draw_statistics(self, panel: Any, x: NDArray[np.float64]) -> None:
        statistics, thresholds = self._statistics.high, self._thresholds.high
        for d, name in enumerate(self._monitor.detector_names):
            colour = _DETECTORS[d % len(_DETECTORS)]
            panel.plot(x, statistics[:, d], color=colour, linewidth=0.8, label=name)
            panel.plot(x, thresholds[:, d], color=colour, linewidth=1, linestyle="--")
        panel.plot([], [], color="grey", linewidth=1, linestyle="--", label="threshold")
        panel.fill_between([], [], color=_BAND, label="expected")
        if (finite := thresholds[np.isfinite(thresholds)]).size:
            # A large change sends a statistic far past its threshold, which would flatten the rest.
            panel.set_ylim(-0.1 * finite.max(), 1.5 * finite.max())
        panel.set_ylabel("statistic", rotation=0, ha="right", va="center")

    def _mark(self, panel: Any, x: NDArray[np.float64], dated: bool, stream: str | None) -> None:
        """A stream's panel has only the alarms that named it."""

        def place(tick: int, time_s: float | None) -> float:
            return time_s / _SECONDS_PER_DAY if dated and time_s is not None else tick

        full_height = {"transform": panel.get_xaxis_transform()}
        learning = np.isnan(self._thresholds.high).all(axis=1)
        if learning.any():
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
            began = [place(alarm.change_tick, alarm.change_time_s) for alarm in alarms]
            spans = [(start, end - start) for start, end in zip(began, raised, strict=True)]
            style = {"color": _ALARM, **full_height}
            panel.broken_barh(spans, (0, 1), alpha=0.15, linewidth=0, label="since the change", **style)
            panel.vlines(raised, 0, 1, linewidth=1, label="alarm", **style)
            free_from = -np.inf
            for at, alarm in zip(raised, alarms, strict=True) if stream else ():
                if at >= free_from:
                    panel.text(at, 0.97, f"{alarm.kind} ", ha="right", va="top", fontsize=8, **style)
                    free_from = at + _LABEL_WIDTH * (x[-1] - x[0])
        panel.margins(x=0.005)
        panel.spines[["top", "right"]].set_visible(False)
