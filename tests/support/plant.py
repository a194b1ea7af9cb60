"""Machines of noisy sensors, played to a fusion core on the bench or written as a file."""

import dataclasses

import numpy as np

from steinwatch_common import config
from steinwatch_fusion.daemon.status import StatusReport
from steinwatch_fusion.monitor.baselines import Baselines
from steinwatch_fusion.monitor.settings import MonitorSettings
from support.bench import at, rows


def names(machines, sensors=3):
    return [f"{machine}/s{k}" for machine in machines for k in range(sensors)]


def noise(ticks, streams, seed=0):
    return np.random.default_rng(seed).standard_normal((ticks, len(streams)))


def settings(**document):
    return config.build(MonitorSettings, document)


def tables(**document):
    """The monitor's part of a config, as arguments for a bench."""
    made = settings(**document)
    return {key: getattr(made, key) for key in ("detection", "stream", "group", "group_by")}


def play(bench, streams, values, first=0, end=None):
    """Row n is read in second n. Each node sends twenty rows at a time."""
    end = len(values) if end is None else end
    nodes = {}
    for column, stream in enumerate(streams):
        node, _, sensor = stream.partition("/")
        nodes.setdefault(node, {})[sensor] = column
    for start in range(first, end, 20):
        span = range(start, min(start + 20, end))
        bench.now_s = max(bench.now_s, span.stop + 0.25)
        bench.send(
            *(
                rows(
                    node,
                    start,
                    *([at(n + 0.5), {s: float(values[n, k]) for s, k in own.items()}] for n in span),
                    passed_ns=at(span.stop),
                )
                for node, own in nodes.items()
            )
        )
    bench.advance(bench.now_s + 6)


def told(bench, kind):
    return bench.core.journal.events(kinds=[kind])


def findings(bench, kind="alarm"):
    """Of each: the row, and the stream that leads."""
    return [(event["tick"] - at(0) // 10**9, event["streams"][0]["name"]) for event in told(bench, kind)]


def incidents(bench, kind):
    return [(event["group"], event.get("alarm_tick", event["tick"])) for event in told(bench, kind)]


def report(bench):
    return StatusReport(bench.core, False).take()


def groups(bench, key="state"):
    return {group["name"]: group[key] for group in report(bench)["groups"]}


def reconfigure(bench, **settings):
    bench.core.reconfigure(dataclasses.replace(bench.core.config, **settings), Baselines())


def write_table(file, streams, values):
    lines = [",".join([str(at(n) // 10**9), *map(repr, row)]) for n, row in enumerate(values.tolist())]
    file.write_text("\n".join([",".join(["time", *streams]), *lines, ""]))
    return file
