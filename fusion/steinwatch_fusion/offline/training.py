"""Learning a baseline from a recording, and fitting it to the streams of another."""

import collections
import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import takewhile
from pathlib import Path

import numpy as np

from steinwatch_common.errors import SteinwatchError
from steinwatch_common.recording import Recording
from steinwatch_common.recording.naming import listing
from steinwatch_common.units import format_duration
from steinwatch_fusion.monitor.baselines import ByGroup, load_baselines
from steinwatch_fusion.monitor.fitting import fit_baseline
from steinwatch_fusion.monitor.report import STREAM_BY_STREAM
from steinwatch_fusion.monitor.settings import GroupName, MonitorSettings
from steinwatch_fusion.offline.console import Console
from steinwatch_fusion.offline.flags import Choices
from steinwatch_fusion.offline.ticks import Block, Ticks
from steinwatch_fusion.settings.marks import Mark
from steinwatch_fusion.settings.names import match_names

# These bound the memory of a fit. `steinwatch import` learns from a recording of any length.
_MOST_CELLS = 2_000_000
_FEWEST_KEPT_TICKS = 2_000
_STEP_TOLERANCE = 1.5


@dataclass(frozen=True)
class Training:
    streams: Sequence[str]
    block: Block
    tick_s: float | None

    def fit(self, settings: MonitorSettings, console: Console, marks: Sequence[Mark] = ()) -> ByGroup:
        """A group that cannot be learned is named, and left to learn while it is watched."""
        members: dict[GroupName, list[int]] = {}
        for column, stream in enumerate(self.streams):
            for name in settings.groups_of(stream):
                members.setdefault(name, []).append(column)
        for note in settings.notes(self.streams):
            console.note(note)
        fitted: ByGroup = {}

        def progress(groups_done: int, share: float) -> None:
            share = (groups_done + share) / len(members)
            console.progress("learning", int(share * len(self.block.ticks)), share)

        for done, (name, columns) in enumerate(members.items()):
            try:
                fitted[name] = fit_baseline(
                    [self.streams[column] for column in columns],
                    self.block.values[:, columns],
                    settings.of_group(name),
                    tick_s=self.tick_s,
                    times_s=self.block.times_s,
                    ticks=self.block.ticks,
                    stream_settings=settings.stream_settings,
                    marks=[mark.within(name) for mark in marks],
                    progress=partial(progress, done),
                )
            except SteinwatchError as error:
                if len(members) == 1:
                    raise
                console.warn(f"group {name} has no baseline: {error}")
        if not fitted:
            raise SteinwatchError(
                "no stream could be learned; give a longer recording, or ignore fewer streams"
            )
        return fitted


def fit_recording(recording: Recording, choices: Choices, console: Console) -> tuple[Training, ByGroup]:
    ticks = Ticks(recording, choices.tick_s, choices.settings.stream_settings)
    console.notes_of(recording)
    marks = ticks.places().checked(choices.marks, choices.settings)
    training = gather(ticks, console, choices.train_rows)
    console.notes_of(recording)
    return training, training.fit(choices.settings, console, marks)


def report_of(baselines: ByGroup, *, brief: bool = False) -> list[str]:
    return [
        line if name is None else f"{name}: {line}"
        for name, each in baselines.items()
        for line in takewhile(lambda line: not brief or line != STREAM_BY_STREAM, each.report)
    ]


def gather(ticks: Ticks, console: Console, rows: int | None = None) -> Training:
    """The recording, or its first `rows`, as one block: the latest part, if it is very long."""
    recording = ticks.recording
    kept: collections.deque[Block] = collections.deque()
    seen = held = 0
    for block in ticks if rows is None else _first_rows(ticks, rows):
        kept.append(block)
        seen, held = seen + len(block.ticks), held + len(block.ticks)
        room = max(_FEWEST_KEPT_TICKS, _MOST_CELLS // max(1, block.values.shape[1]))
        while held - len(kept[0].ticks) >= room:
            held -= len(kept.popleft().ticks)
        console.progress("reading", recording.rows, recording.share_read)
    if rows is not None and recording.rows < rows:
        raise SteinwatchError(
            f"{recording.name} has only {recording.rows:,} rows, not {rows:,}; give a smaller --train-rows"
        )
    if not kept:
        raise SteinwatchError(f"{recording.name} has no readings to learn from; give another file")
    if held < seen:
        recording.notes.append(
            f"learning from the last {held:,} of {seen:,} ticks, which is as many as fit in memory"
        )
    width = kept[-1].values.shape[1]
    values = np.vstack([block.widened(width) for block in kept])
    times = [block.times_s for block in kept if block.times_s is not None]
    whole = Block(np.concatenate([b.ticks for b in kept]), values, np.concatenate(times) if times else None)
    return Training(recording.streams[:width], whole, ticks.tick_s)


def _first_rows(blocks: Iterable[Block], rows: int) -> Iterator[Block]:
    for block in blocks:
        if len(block.row_ticks) >= rows:
            end = int(np.searchsorted(block.ticks, block.row_ticks[rows - 1], "right"))
            yield Block(
                block.ticks[:end], block.values[:end], None if block.times_s is None else block.times_s[:end]
            )
            return
        rows -= len(block.row_ticks)
        yield block


def ticks_in_rows(blocks: Iterable[Block], rows: int) -> int:
    """How many ticks the first `rows` rows make."""
    return sum(len(block.ticks) for block in _first_rows(blocks, rows))


def check_output(path: Path) -> None:
    """A slip of the hand must not replace a recording with its baseline."""
    if not os.access(path.parent, os.W_OK):
        raise SteinwatchError(f"cannot write {path}; choose a folder that exists and is writable")
    if path.is_file() and path.stat().st_size:
        try:
            load_baselines(path)
        except SteinwatchError:
            raise SteinwatchError(f"{path} exists and is not a baseline; give another --output") from None


def matched(training: Training, source: Recording, watched: Ticks, console: Console) -> Training:
    """The training data under the watched recording's names, without the streams that it lacks."""
    recording = watched.recording
    names = dict(_pairs(training.streams, source, recording, console))
    if not names:
        raise SteinwatchError(
            f"{source.name} has {listing(training.streams)}, and {recording.name} has none of them, but "
            f"{listing(recording.streams)}; train on a recording of the same sensors"
        )
    if recording.following and recording.long:  # the other streams may yet come
        names = dict(enumerate(training.streams)) | names
    if unused := [name for k, name in enumerate(training.streams) if k not in names]:
        console.note(f"only {source.name} has {listing(unused)}")
    if new := sorted(set(recording.streams) - set(names.values())):
        console.note(f"{source.name} lacks {listing(new)}, which must first be learned from {recording.name}")
    if training.tick_s and watched.tick_s:
        steps = sorted([training.tick_s, watched.tick_s])
        if steps[1] > _STEP_TOLERANCE * steps[0]:
            console.warn(
                f"the rows of {source.name} are {format_duration(training.tick_s)} apart, and those of "
                f"{recording.name} {format_duration(watched.tick_s)}; give --tick "
                f"{format_duration(steps[1])} to bring them to one rate"
            )
    block = Block(training.block.ticks, training.block.values[:, list(names)], training.block.times_s)
    return Training(list(names.values()), block, watched.tick_s or training.tick_s)


def _pairs(
    trained: Sequence[str], source: Recording, recording: Recording, console: Console
) -> Iterator[tuple[int, str]]:
    if not (source.long or recording.long or (source.headed and recording.headed)):
        if len(trained) != len(recording.streams):
            raise SteinwatchError(
                f"{source.name} has {len(trained)} streams and {recording.name} has {len(recording.streams)},"
                " and without a header they can be paired only by position; give both the same columns"
            )
        if source.headed != recording.headed:
            console.note("only one of the two files has a header, so their streams are paired by position")
        yield from enumerate(recording.streams)
        return
    places = match_names(trained, recording.streams)
    yield from ((k, recording.streams[place]) for k, place in enumerate(places) if place is not None)
