"""A process beside fusion that plays imported readings through a pipeline of their own, at their own tick.

It takes a pickled `Job` on its standard input, and answers with a pickled `Report` now and then.
"""

import os
import pickle
import sys
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from steinwatch_common.children import exit_with_parent
from steinwatch_common.errors import SteinwatchError
from steinwatch_common.units import NS_PER_S
from steinwatch_fusion.incidents.events import Alarm, event_to_json
from steinwatch_fusion.intake.per_tick import PerTick
from steinwatch_fusion.journal.archive import BAND, CHUNK_NS, READING, Archive, writing_archive
from steinwatch_fusion.journal.summaries import as_scores
from steinwatch_fusion.monitor.runner import Recipe
from steinwatch_fusion.monitor.settings import GroupName
from steinwatch_fusion.monitor.stepping import Block
from steinwatch_fusion.monitor.transfer import Taught

_CELLS_A_BLOCK = 100_000
_NICENESS = 10
_LEARNED = np.dtype([("band", BAND), ("scores", READING)])


class Lesson(NamedTuple):
    group: GroupName
    streams: list[str]
    recipe: Recipe  # with the tick of the imported readings


class Job(NamedTuple):
    parent: int
    state: Path
    lessons: list[Lesson]


class Report(NamedTuple):
    share: float
    learned: tuple[GroupName, Taught] | None = None
    error: str | None = None


def learn(archive: Archive, lesson: Lesson, progress: Callable[[float], None]) -> Taught:
    """It leaves each stream's band and scores, and the alarms, in the archive."""
    assert lesson.recipe.tick_s
    pipeline, alarms = lesson.recipe.make(lesson.streams), list[Alarm]()
    known, unwritten = archive.streams(), np.zeros((0, len(lesson.streams)), _LEARNED)
    for share, block in _blocks(archive, lesson):
        alarms += [each for each in pipeline.run(*block) if isinstance(each, Alarm)]
        rows, trace = np.empty(block.values.shape, _LEARNED), pipeline.trace
        band, scores = rows["band"], rows["scores"]
        band["time_ns"] = scores["time_ns"] = (block.times_s * NS_PER_S)[:, None]
        band["low"], band["high"], band["watched"] = trace.low, trace.high, trace.values
        scores["value"] = as_scores(trace.rarities, lesson.recipe.tick_s)
        rows, first = np.concatenate([unwritten, rows]), max(len(unwritten) - 1, 0)
        for end in ("low", "high"):  # a trace has a reading's band one row later
            rows["band"][end][first:-1] = rows["band"][end][first + 1 :]
        chunks = rows["band"]["time_ns"][:, 0] // CHUNK_NS
        unwritten = rows[chunks == chunks[-1]]  # its chunk may go on in the next block
        for column, name in enumerate(lesson.streams):
            for of in ("band", "scores"):
                archive.put_learned(known[name].id, of, rows[of][:, column])
        archive.commit()
        progress(share)
    archive.put_alarms(lesson.streams, (_as_past(alarm, lesson) for alarm in alarms))
    archive.commit()
    return Taught(lesson.streams, lesson.recipe.tick_s, pipeline.stages.experience.state())


def _blocks(archive: Archive, lesson: Lesson) -> Iterator[tuple[float, Block]]:
    """A stream's value in a tick is made of its readings there as in the daemon."""
    assert lesson.recipe.tick_s
    tick_ns, columns = (
        round(lesson.recipe.tick_s * NS_PER_S),
        {name: k for k, name in enumerate(lesson.streams)},
    )
    held, count = [np.zeros(0, [("tick", np.int64), ("column", np.intp), ("value", float)])], 0
    per_tick = PerTick(lesson.recipe.stream_settings, lesson.streams)

    def block(cells: Any) -> Block:
        ticks, rows = np.unique(cells["tick"], return_inverse=True)
        values = per_tick.reduce(ticks, rows * len(columns) + cells["column"], cells["value"], len(columns))
        return Block(ticks, values, ticks * (tick_ns / NS_PER_S))

    for share, chunk in archive.chunks(columns):
        for name, readings in chunk.items():
            held.append(cells := np.empty(len(readings), held[0].dtype))
            cells["tick"], cells["column"], cells["value"] = (
                readings["time_ns"] // tick_ns,
                columns[name],
                readings["value"],
            )
            count += len(cells)
        if count >= _CELLS_A_BLOCK:
            cells = np.concatenate(held)
            whole = cells["tick"] < cells["tick"].max()  # the last may go on in the next chunk
            held, count = [cells[~whole]], 0
            if whole.any():
                yield share, block(cells[whole])
    if len(cells := np.concatenate(held)):
        yield 1, block(cells)


def _as_past(alarm: Alarm, lesson: Lesson) -> tuple[str, float, dict[str, Any]]:
    told = event_to_json(replace(alarm, group=lesson.group)) | {"event": "past_alarm"}
    event = {key: value for key, value in told.items() if not key.endswith("row")}
    return alarm.streams[0].name if alarm.streams else lesson.streams[0], alarm.time_s or 0, event


def main() -> None:
    job: Job = pickle.load(sys.stdin.buffer)
    exit_with_parent(job.parent)
    os.nice(_NICENESS)

    def report(message: Report) -> None:
        pickle.dump(message, sys.stdout.buffer)
        sys.stdout.buffer.flush()

    def progress(done: int, share: float) -> None:
        report(Report((done + share) / len(job.lessons)))

    try:
        with writing_archive(job.state) as archive:
            for done, lesson in enumerate(job.lessons):
                taught = learn(archive, lesson, partial(progress, done))
                report(Report((done + 1) / len(job.lessons), (lesson.group, taught)))
    except SteinwatchError as error:
        report(Report(1, error=str(error)))
