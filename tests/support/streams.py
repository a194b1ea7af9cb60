"""Simulated streams, and a monitor run over them."""

import itertools

import numpy as np

from steinwatch_fusion.incidents.events import Alarm
from steinwatch_fusion.monitor.pipeline import Pipeline
from steinwatch_fusion.settings.detection import DetectionSettings


def white(rng, rows, streams):
    return rng.standard_normal((rows, streams))


def autoregressive(rng, rows, streams, phi):
    """Stationary AR(1) with innovations of variance 1."""
    values = white(rng, rows, streams)
    values[0] /= np.sqrt(1 - phi**2)
    for before, row in itertools.pairwise(values):
        row += phi * before
    return values


def common_factor(rng, rows, streams, correlation):
    return np.sqrt(correlation) * white(rng, rows, 1) + np.sqrt(1 - correlation) * white(rng, rows, streams)


def with_losses(rng, values, share):
    return np.where(rng.random(values.shape) < share, np.nan, values)


def awkward(rng, rows):
    """One stream of each troublesome kind, all healthy."""
    plain = white(rng, rows, 8)
    slow = autoregressive(rng, rows, 2, 0.98)
    kinds = {
        "constant": np.full(rows, 7.0),
        "original": plain[:, 0],
        "duplicate": 2 * plain[:, 0] + 1,
        "coarse": np.round(0.3 * plain[:, 1]),
        "held": np.repeat(plain[::5, 2], 5)[:rows],
        "spiky": rng.standard_t(2.5, rows),
        "skewed": rng.exponential(size=rows),
        "seldom": np.where(np.arange(rows) % 7 == 0, slow[:, 0], np.nan),
        "lossy": with_losses(rng, slow[:, 1], 0.3),
        "staircase": np.round(0.05 * plain[:, 3].cumsum()),
        "ramp": 0.5 * np.arange(rows) + plain[:, 4],
        "follower": np.roll(plain[:, 0], 1) + 0.5 * plain[:, 5],
        "dead": np.full(rows, np.nan),
    }
    return list(kinds), np.column_stack(list(kinds.values()))


def names_for(values):
    return [f"s{k}" for k in range(values.shape[1])]


def monitor_for(values, names=None, baseline=None, **settings):
    settings.setdefault("arl", 1e6)
    return Pipeline(
        DetectionSettings(**settings), tick_s=1.0, streams=names or names_for(values), baseline=baseline
    )


def feed(monitor, values, first=0):
    return monitor.run(np.arange(first, first + len(values)), values)


def only(kind, events):
    return [event for event in events if isinstance(event, kind)]


def events_in(values, **settings):
    return feed(monitor_for(values, **settings), values)


def alarms_in(values, **settings):
    return only(Alarm, events_in(values, **settings))
