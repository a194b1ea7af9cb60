"""Kept files of the learned state. Never regenerate a released one: a new format gets samples of its own."""

import numpy as np
import pytest

from steinwatch_fusion import Monitor
from steinwatch_fusion.baseline import load_baseline
from steinwatch_fusion.monitor.baselines import load_baselines
from support.equipment import MONDAY_S, duty, pump
from support.needs import ROOT

SAMPLES = ROOT / "tests" / "samples"
NAMES = ["current", "flow", "pressure"]


def readings(first, end):
    """The samples were learned from the first 1,500. The flow is a third less from 1,700 on."""
    rng = np.random.default_rng(0)
    values = pump(rng, duty(rng, 2000))
    values[1700:, 1] *= 2 / 3
    times = (MONDAY_S + 60 * np.arange(first, end)).astype("datetime64[s]")
    return {"time": times} | dict(zip(NAMES, values[first:end].T, strict=True))


@pytest.mark.parametrize(
    "monitor",
    [
        lambda: Monitor.load(SAMPLES / "monitor-1.bin"),
        lambda: Monitor(baseline=SAMPLES / "baseline-2.bin"),
        lambda: Monitor.load(SAMPLES / "monitor-1-state-3.bin"),
        lambda: Monitor(baseline=SAMPLES / "baseline-3.bin"),
    ],
    ids=["monitor 2", "baseline 2", "monitor 3", "baseline 3"],
)
def test_a_kept_sample_knows_the_pump(monitor):
    alarms = [event for event in monitor().run(readings(1500, 2000)) if event.event == "alarm"]
    assert alarms[0].streams[0].name == "flow" and alarms[0].streams[0].expected == pytest.approx(40, rel=0.2)


def test_the_kept_baselines_of_groups_open():
    (name, saved), *others = load_baselines(SAMPLES / "baselines-1.zip").items()
    assert (name, saved.report, others) == ("pump", load_baseline(SAMPLES / "baseline-2.bin").report, [])
