"""Several runners take the same ticks, and give one small answer that is fit to cross a network."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from steinwatch_fusion.baseline.records import Floats
from steinwatch_fusion.incidents.events import Event
from steinwatch_fusion.monitor.recent import record
from steinwatch_fusion.monitor.runner import Runner
from steinwatch_fusion.monitor.settings import GroupName
from steinwatch_fusion.monitor.trace import Trace

BY_STREAM = tuple(name for name in Trace._fields if name not in ("statistics", "thresholds"))


class Block(NamedTuple):
    ticks: NDArray[np.int64]
    values: Floats
    times_s: Floats

    def part(self, rows: slice) -> "Block":
        return Block(self.ticks[rows], self.values[rows], self.times_s[rows])


class Stepped(NamedTuple):
    events: dict[GroupName, list[Event]]  # of the groups that have any
    failures: dict[GroupName, int]  # of those that have just failed: how many times so far
    sums: Floats | None  # N x 2 x G, for the pooled test
    levels: dict[tuple[str, ...], tuple[Floats, Floats]]  # by bank: where each detector came closest
    by_stream: dict[str, Floats]  # the rest of the trace, if it was asked for, with the block's columns


def step(
    runners: Sequence[Runner], block: Block, traced: bool, meanwhile: Callable[[], object] | None = None
) -> Stepped:
    """The block has each runner's columns, one runner after another."""
    ticks, values, times_s = block
    events, failures, traces, start = {}, {}, [], 0
    banks: dict[tuple[str, ...], list[Trace]] = {}
    pooled = runners[0].name is not None
    for runner in runners:
        if meanwhile and runner is not runners[0]:
            meanwhile()
        own = slice(start, start := start + len(runner.active))
        raised, trace = runner.run(ticks, values[:, own], times_s, traced)
        if raised:
            events[runner.name] = raised
            if runner.has_just_failed:
                failures[runner.name] = runner.failures
        traces.append(trace)
        banks.setdefault(runner.recipe.settings.detectors, []).append(trace)
    names = BY_STREAM if traced else ("scores", "errors") if pooled else ()
    fields = {name: np.concatenate([getattr(trace, name) for trace in traces], axis=1) for name in names}
    sums = record([each.recent for each in runners], fields["scores"], fields["errors"]) if pooled else None
    if traced and any(runner.dropped for runner in runners):
        active = np.array([name not in runner.dropped for runner in runners for name in runner.streams], bool)
        fields = {name: field[:, active] for name, field in fields.items()}
    levels = {bank: _closest(own) for bank, own in banks.items()}
    return Stepped(events, failures, sums, levels, fields if traced else {})


def catch_up(runner: Runner, block: Block, lengths: Sequence[int]) -> None:
    """Take again, at once, what was first taken in calls of these lengths."""
    done = 0
    for length in lengths:
        if not runner.rest_rows():  # a rest ends between two calls, so till then they are kept apart
            break
        step([runner], block.part(slice(done, done + length)), traced=False)
        done += length
    if done < len(block.ticks):
        step([runner], block.part(slice(done, None)), traced=False)


def _closest(traces: Sequence[Trace]) -> tuple[Floats, Floats]:
    if len(traces) == 1:
        return traces[0].statistics, traces[0].thresholds
    statistics, thresholds = np.array([(trace.statistics, trace.thresholds) for trace in traces]).swapaxes(
        0, 1
    )
    best = np.fmax(statistics - thresholds, -np.inf).argmax(axis=0)[None]
    return np.take_along_axis(statistics, best, 0)[0], np.take_along_axis(thresholds, best, 0)[0]
