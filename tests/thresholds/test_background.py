import os

import pytest

from steinwatch_fusion.detectors import DetectorSpec, kernel_name
from steinwatch_fusion.thresholds import in_background, thresholds
from steinwatch_fusion.thresholds.background import Background, NotReady
from support.needs import need
from support.processes import wait_until

SPECS = [DetectorSpec("glr", 2, window=2)]


@pytest.fixture(autouse=True)
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))


def test_the_proved_thresholds_serve_until_the_simulation_has_ended(tmp_path):
    need(kernel_name() != "numpy", "the C kernel, for speed")
    proved = thresholds(SPECS, 100, proved=True)
    with in_background():
        assert thresholds(SPECS, 100) == proved
        wait_until(lambda: list(tmp_path.glob("steinwatch/thresholds/*.json")))
        calibrated = thresholds(SPECS, 100)
    assert calibrated < proved
    assert thresholds(SPECS, 100, workers=lambda: pytest.fail("it was simulated again")) == calibrated


def test_leaving_ends_the_simulation(tmp_path):
    with in_background():
        thresholds([DetectorSpec("glr", 128, window=800)], 100)
    assert not list(tmp_path.iterdir())


def test_a_simulation_that_is_killed_costs_one_warning(caplog):
    background = Background()

    def has_failed():
        with pytest.raises(NotReady):
            background.result("question", lambda workers: os._exit(1))
        return "failed" in caplog.text

    wait_until(has_failed)
    has_failed()
    background.close()
    assert caplog.text.count("failed") == 1
