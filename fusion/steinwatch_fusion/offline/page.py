"""`detect --report`: one HTML file that needs no network. Its text is there without scripts too."""

import base64
import hashlib
import json
import math
import os
from collections.abc import Iterable, Iterator, Sequence
from html import escape
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np

from steinwatch_common.errors import SteinwatchError
from steinwatch_common.extras import require_extra
from steinwatch_common.folder import write_whole
from steinwatch_common.text import printable
from steinwatch_fusion.baseline.records import Floats
from steinwatch_fusion.incidents.events import Alarm, Change, Event, Health, Recovery
from steinwatch_fusion.offline import story
from steinwatch_fusion.offline.course import Course
from steinwatch_fusion.offline.evaluation import Tally, budget_table, outcome_words
from steinwatch_fusion.offline.report import counted
from steinwatch_fusion.offline.run import Run
from steinwatch_fusion.offline.sketch import Sketch, around, blame_order
from steinwatch_fusion.offline.ticks import Block

Json = dict[str, Any]

_POLICY = "default-src 'none'; img-src data: blob:; style-src 'unsafe-inline'; script-src"
_TIMELINE = (
    "The top line says how long one waits on this machine for something as unusual. Above the dashed budget "
    "it is an alarm, unless it is routine or part of an open incident. Drag to zoom, and click an alarm to "
    "read about it."
)
_MOST_INCIDENTS = 200  # that get a chart
_MOST_STREAMS, _STREAMS_AN_INCIDENT, _MOST_HEALTH = 8, 2, 30
_POINTS, _POINTS_AN_INCIDENT = 1200, 400


def check_report_file(path: Path) -> None:
    """Fail before a long run, not after it."""
    require_extra("report", "--report", "plotly")
    if path.suffix.lower() not in (".html", ".htm"):
        raise SteinwatchError(f"--report cannot write {path}; give a name that ends in .html")
    if not os.access(path.parent, os.W_OK):
        raise SteinwatchError(f"--report cannot write {path}; choose a folder that exists and is writable")


class Page:
    def __init__(self, run: Run) -> None:
        self._run, self._course, self._tally = run, Course(), Tally(run.monitor)
        self._alarms: list[Alarm] = []
        self._ends: dict[tuple[int, str | None], float] = {}
        self._health: dict[str, list[Health]] = {}
        self._changes, self._axes = 0, run.axes()

    def add(self, block: Block, events: list[Event]) -> None:
        self._course.add(block, self._run.monitor.trace)
        self._tally.add(block, events)
        for event in events:
            if isinstance(event, Alarm):
                self._alarms.append(event)
            elif isinstance(event, Recovery):
                self._ends[event.alarm_tick, event.group] = self._axes.place(event.tick, event.time_s)
            elif isinstance(event, Health) and event.condition != "ok":
                self._health.setdefault(event.stream, []).append(event)
            self._changes += isinstance(event, Change)

    def save(self, path: Path, name: str, notes: Sequence[str]) -> None:
        from plotly.offline import get_plotlyjs

        files, self._axes = resources.files(__package__), self._run.axes()
        scripts = [get_plotlyjs(), (files / "page.js").read_text("utf-8")]
        hashes = (base64.b64encode(hashlib.sha256(each.encode()).digest()).decode() for each in scripts)
        allowed = " ".join(f"'sha256-{each}'" for each in hashes)
        data = json.dumps(self._data(), allow_nan=False, separators=(",", ":")).replace("<", "\\u003c")
        parts = [
            '<!doctype html><html lang="en"><head><meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY} {allowed}">',
            _tag("title", f"Steinwatch: {name}"),
            f"<style>{(files / 'page.css').read_text('utf-8')}</style></head><body><main>",
            *self._body(name, notes),
            f'</main><script type="application/json" id="data">{data}</script>',
            *(f"<script>{each}</script>" for each in scripts),
            "</body></html>",
        ]
        write_whole(path, "\n".join(parts).encode())

    def _body(self, name: str, notes: Sequence[str]) -> Iterator[str]:
        run, (first, last), count = self._run, self._course.span, len(self._alarms)
        rows = self._tally.evaluate(run.marks, run.factors)
        chosen = next(row for row in rows if row["chosen"])
        budget = story.time_words(chosen["budget_s"]) if chosen["budget_s"] else f"{chosen['arl']:,.0f} ticks"
        yield _tag("h1", name)
        lead = (
            f"Steinwatch read {counted(len(run.monitor.streams), 'stream')} from {self._words(first)} to "
            f"{self._words(last)}{' (UTC)' * run.dated}. It judged each reading only by those before it. "
            f"With a budget of one false alarm in {budget}, it would have raised {counted(count, 'alarm')}."
        )
        routine = f" It took {counted(self._changes, 'further change')} for routine." * bool(self._changes)
        yield _tag("p", lead + routine, "lead")
        if run.unwatched:
            yield _tag("p", f"Not watched, since the training never ended: {run.unwatched}.", "warning")
        yield _tag("h2", "Timeline")
        yield _tag("p", _TIMELINE)
        yield '<p class="key"><i class="read"></i>read <i class="band"></i>expected'
        yield (
            '<i class="alarm"></i>alarm'
            + ' <i class="mark"></i>marked' * bool(run.marks)
            + '</p><div id="timeline"></div>'
        )
        yield _tag("h2", "What each budget would have given")
        marked = any(mark.kind == "fault" for mark in run.marks)
        head, *body = budget_table(rows, marked=marked, dated=run.dated)
        yield _table(head, body)
        if chosen["faults"]:
            yield _tag("h2", "Marked faults")
            faults = zip((mark for mark in run.marks if mark.kind == "fault"), chosen["faults"], strict=True)
            cells = (
                (self._words(mark.start), ", ".join(mark.streams) or "all", mark.note, outcome_words(fault))
                for mark, fault in faults
            )
            yield _table(("start", "streams", "note", "outcome"), cells, "words")
        yield _tag("h2", "Incidents" if count else "No incidents")
        for number, alarm in enumerate(self._alarms):
            yield from self._incident(number, alarm)
        if self._health:
            yield _tag("h2", "Sensors that had faults")
            worst = sorted(self._health.items(), key=lambda item: -len(item[1]))[:_MOST_HEALTH]
            cells = (
                (
                    stream,
                    f"{len(own):,}",
                    self._words(self._axes.place(own[-1].tick, own[-1].time_s)),
                    own[-1].message,
                )
                for stream, own in worst
            )
            yield _table(("stream", "times", "latest", "what"), cells, "words")
        if notes:
            yield _tag("h2", "How the file was read")
            yield f"<ul>{''.join(_tag('li', note) for note in notes)}</ul>"

    def _incident(self, number: int, alarm: Alarm) -> Iterator[str]:
        said, at = story.sentences(alarm, self._run.dated), self._axes.place(alarm.tick, alarm.time_s)
        if (end := self._ends.get((alarm.tick, alarm.group))) is not None:
            said.append(f"It was over by {self._words(end)}.")
        yield f'<section id="incident-{number}">'
        yield _tag("p", self._words(at) + (f" in {alarm.group}" if alarm.group else ""), "when")
        yield _tag("h3", f"{number + 1}. {story.headline(alarm)}")
        yield _tag("p", " ".join(said))
        yield f'<div class="chart" data-incident="{number}"></div>' * (
            number < _MOST_INCIDENTS and bool(alarm.streams)
        )
        yield "</section>"

    def _data(self) -> Json:
        run, monitor = self._run, self._run.monitor
        shown = blame_order(monitor.streams, self._alarms)[:_MOST_STREAMS]
        return {
            "dated": run.dated,
            "tick_word": run.tick_word,
            "tick_s": monitor.tick_s,
            "budgets": self._axes.budgets,
            "timeline": self._chart(shown, self._course.span, _POINTS),
            "alarms": [
                {
                    "at": self._axes.place(alarm.tick, alarm.time_s),
                    "began": self._axes.place(alarm.change_tick, alarm.change_time_s),
                    "title": escape(printable(f"{number + 1}. {story.headline(alarm)}"), quote=False),
                    "streams": [escape(printable(each.name), quote=False) for each in alarm.streams[:2]],
                    "chart": self._excerpt(alarm) if number < _MOST_INCIDENTS and alarm.streams else None,
                }
                for number, alarm in enumerate(self._alarms)
            ],
            "marks": [{"start": mark.start, "end": mark.end} for mark in run.marks],
        }

    def _excerpt(self, alarm: Alarm) -> Json:
        columns = [
            self._run.monitor.streams.index(each.name) for each in alarm.streams[:_STREAMS_AN_INCIDENT]
        ]
        return self._chart(columns, around(alarm, self._axes), _POINTS_AN_INCIDENT)

    def _chart(self, columns: list[int], span: tuple[float, float], points: int) -> Json:
        monitor, sketch = self._run.monitor, Sketch(points)
        for stretch in self._course.stretches(*span):
            sketch.add(stretch.only(columns), stretch.scores())
        streams = [
            {
                "name": escape(printable(name := monitor.streams[column]), quote=False),
                "unit": escape(monitor.unit(name) or "", quote=False),
                **{key: _numbers(values) for key, values in sketch.stream(place)._asdict().items()},
            }
            for place, column in enumerate(columns)
        ]
        return {"places": sketch.places.tolist(), "scores": _numbers(sketch.scores), "streams": streams}

    def _words(self, place: float) -> str:
        return story.place_words(place, self._axes)


def _numbers(values: Floats) -> list[float | None]:
    """With as many figures as a chart can show."""
    finite = values[np.isfinite(values)]
    extent = float(finite.max() - finite.min()) if len(finite) else 0
    decimals = 4 - math.floor(math.log10(extent)) if 0 < extent < math.inf else 300
    return [round(value, decimals) if math.isfinite(value) else None for value in values.tolist()]


def _tag(name: str, text: str, style: str = "") -> str:
    return f"<{name}{f' class={style}' * bool(style)}>{escape(printable(text))}</{name}>"


def _table(head: Sequence[str], rows: Iterable[Sequence[str]], style: str = "numbers") -> str:
    lines = [
        "".join(_tag("th", cell) for cell in head),
        *("".join(_tag("td", cell) for cell in row) for row in rows),
    ]
    body = "".join(f"<tr>{line}</tr>" for line in lines)
    return f'<div class="scroll"><table class="{style}">{body}</table></div>'
