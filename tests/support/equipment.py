"""Small models of machines, and a monitor with no option but its tick."""

import numpy as np

from steinwatch_fusion.incidents.events import Alarm
from steinwatch_fusion.monitor.pipeline import Pipeline
from steinwatch_fusion.settings.detection import DetectionSettings
from steinwatch_fusion.settings.streams import StreamTable, StreamTables
from support.streams import names_for, only

MONDAY_S = 1_740_960_000


def lagged(x, rows):
    out, level = np.empty(len(x)), x[0]
    for n, value in enumerate(x.tolist()):
        out[n] = level = level + (value - level) / rows
    return out


def wander(rng, rows, size, slowness):
    return lagged(np.append(0, rng.normal(0, size * np.sqrt(2 * slowness), rows - 1)), slowness)


def duty(rng, rows, running=20, resting=50):
    """1 while a machine runs."""
    lengths = (rng.uniform(0.7, 1.3, (rows, 2)) * [resting, running]).astype(int).ravel()[: rows // 2]
    return np.repeat(np.arange(len(lengths)) % 2, lengths)[:rows].astype(float)


def pump(rng, on):
    """Current, flow and pressure."""
    noise = rng.standard_normal((len(on), 3)) * [0.05, 0.5, 0.02]
    return np.array([0, 0, 2]) + on[:, None] * [5, 40, 1.5] + noise * np.where(on[:, None], 1, [0.2, 0.2, 1])


def watcher(streams, tick_s=60.0, tables=(), **settings):
    stated = StreamTables(tuple(StreamTable(**table) for table in tables))
    return Pipeline(DetectionSettings(**settings), tick_s=tick_s, streams=streams, stream_settings=stated)


def play(monitor, values, first=0, tick_s=60.0):
    ticks = np.arange(first, first + len(values))
    return monitor.run(ticks, values, MONDAY_S + ticks * tick_s)


def events_of(values, tick_s=60.0, **options):
    values = np.asarray(values, float).reshape(len(values), -1)
    return play(watcher(names_for(values), tick_s, **options), values, 0, tick_s)


def alarms_of(values, after=0, **options):
    return [alarm for alarm in only(Alarm, events_of(values, **options)) if alarm.tick >= after]


def found(alarms, onset, within, stream=None):
    """Whether the first of these came in time and led with that stream."""
    in_time = bool(alarms) and onset <= alarms[0].tick <= onset + within
    return in_time and stream in (None, alarms[0].streams[0].name)
