"""A baseline from a healthy recording: the monitor's own training, kept."""

import dataclasses
import itertools
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from steinwatch_common.errors import SteinwatchError
from steinwatch_fusion.baseline.facts import DAY_S
from steinwatch_fusion.baseline.learned import LearnedModel
from steinwatch_fusion.baseline.records import Floats
from steinwatch_fusion.baseline.saved import Baseline
from steinwatch_fusion.incidents.events import Alarm
from steinwatch_fusion.monitor.pipeline import Pipeline
from steinwatch_fusion.monitor.report import describe
from steinwatch_fusion.settings.detection import DetectionSettings
from steinwatch_fusion.settings.marks import Mark
from steinwatch_fusion.settings.names import listed
from steinwatch_fusion.settings.streams import NO_TABLES, StreamSettings

Progress = Callable[[float], None]  # it is told the share that is done

_PASSES, _CELLS_A_STEP = 3, 50_000
_LEAST_SEARCH_TRAINING = 100
_SEARCH_ARL = 1e8  # only a plain change is worth doubting the whole recording
_KEPT = ("predictors", "decorrelator", "normalizers", "cycle")


def fit_baseline(
    streams: Sequence[str],
    values: Floats,
    settings: DetectionSettings,
    *,
    tick_s: float | None,
    times_s: Floats | None = None,
    ticks: NDArray[np.int64] | None = None,
    stream_settings: Callable[[str], StreamSettings] = NO_TABLES,
    marks: Sequence[Mark] = (),
    progress: Progress = lambda share: None,
) -> Baseline:
    """Learn from N x K `values`, NaN where missing. Give `ticks` if the rows are not successive ticks."""
    values = np.asarray(values, np.float64)
    read = np.flatnonzero(np.isfinite(values).any(axis=-1))
    if not len(read):
        raise SteinwatchError("there are no readings to learn from; give another recording")
    kept = slice(read[0], None)
    ticks = (np.arange(len(values)) if ticks is None else ticks)[kept]
    values, times_s = values[kept], None if times_s is None else times_s[kept]
    training = DetectionSettings(
        train_ticks=len(values), cycle_s=settings.cycle_s, arl=settings.budget(tick_s)
    )
    monitor = Pipeline(training, tick_s=tick_s, streams=streams, stream_settings=stream_settings, marks=marks)
    watched, times_s = np.empty(values.shape), np.full(len(ticks), np.nan) if times_s is None else times_s
    for rows in _steps(values, progress, 0):
        monitor.run(ticks[rows], values[rows], times_s[rows])
        watched[rows] = monitor.trace.values
    model = monitor.stages.model
    assert isinstance(model, LearnedModel)
    if model.progress():
        raise SteinwatchError(
            f"no stream has enough readings in these {len(values):,} ticks; give a longer recording"
        )
    evidence = monitor.stages.evidence
    if evidence.periods:  # what is marked is no news
        days = np.where(np.isnan(times_s), ticks / evidence.table.day, times_s / DAY_S)
        watched[evidence.periods.faulty(days[:, None])] = np.nan
    report = describe(monitor, values, watched, tick_s, _changes(monitor, ticks, watched, tick_s, progress))
    saved = {key: value for key, value in model.state().items() if key in _KEPT}
    saved["usable"], saved["experience"] = model.enough_readings(), monitor.stages.experience.state()
    return Baseline(list(streams), report, tick_s, settings.cycle_s, monitor.stages.bank.correction, saved)


def _steps(values: Floats, progress: Progress, done_passes: int) -> Iterator[slice]:
    rows = max(_CELLS_A_STEP // values.shape[1], 1)
    for first in range(0, len(values), rows):
        progress((done_passes + first / len(values)) / _PASSES)
        yield slice(first, first + rows)


def _changes(
    trained: Pipeline, ticks: NDArray[np.int64], values: Floats, tick_s: float | None, progress: Progress
) -> list[str] | None:
    """Watch the second half after learning from the first, and the reverse. Say where it alarms.

    None if there are too few rows for that.
    """
    rows = len(ticks)
    learning = max(rows // 2, _LEAST_SEARCH_TRAINING, 2 * trained.settings.cycle_ticks(tick_s))
    if learning >= rows:
        return None
    settings = dataclasses.replace(trained.settings, train_ticks=learning, arl=_SEARCH_ARL)
    found: dict[int, str] = {}

    def as_watched(name: str) -> StreamSettings:
        return StreamSettings(kind="level", input=trained.stream_settings(name).input)

    for done, way in ((1, 1), (2, -1)):
        search = Pipeline(settings, tick_s=tick_s, streams=trained.streams, stream_settings=as_watched)
        steps = (
            search.run(way * ticks[::way][at], values[::way][at]) for at in _steps(values, progress, done)
        )
        for event in itertools.chain.from_iterable(steps):
            if isinstance(event, Alarm):
                row = int(np.searchsorted(ticks, way * event.change_tick)) + (way < 0)
                if way > 0 or row < learning:
                    found[row] = listed([stream.name for stream in event.streams], most=2)
    return [f"near tick {row:,} ({found[row]})" for row in sorted(found)]
