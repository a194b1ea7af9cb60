import json
import shutil
from contextlib import nullcontext

import pytest

from steinwatch_common.errors import SteinwatchError
from steinwatch_fusion.detectors import DetectorSpec, kernel_name
from steinwatch_fusion.thresholds import cache, thresholds
from steinwatch_fusion.thresholds.curves import Curve, read_curves
from steinwatch_fusion.thresholds.direct import measured_arl
from steinwatch_fusion.thresholds.workers import Workers
from support.needs import ROOT, need

SAMPLE = ROOT / "tests" / "samples" / "thresholds-1.json"
CURVES = [Curve(("glr window=5",), 3, (10.0, 100.0), (0.25, -0.5), (0.01, 0.02))]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    return tmp_path / "steinwatch" / "thresholds"


def after_a_restart():
    """What the cache answers, and whether it had to simulate."""
    cache._remembered.clear()
    calls = []
    return cache.cached("question", lambda: calls.append(1) or CURVES), bool(calls)


def test_an_unusual_bank_is_simulated_once_with_progress_and_meets_its_budget(folder, capsys):
    need(kernel_name() != "numpy", "the C kernel, for speed")

    def specs(streams):
        return [DetectorSpec(name, streams, window=8, target="zero") for name in ("js-wl-cusum", "glr")]

    levels = thresholds(specs(15), 200, workers=lambda: nullcontext(Workers()))
    assert "100%" in capsys.readouterr().err
    assert len(list(folder.iterdir())) == 1
    assert measured_arl(specs(15), levels, 800, 1, Workers())[0] == pytest.approx(200, rel=0.15)
    cache._remembered.clear()
    cached_only = {"workers": lambda: pytest.fail("it was simulated again")}
    assert thresholds(specs(15), 200, **cached_only) == levels
    # Another budget, and a stream that joins.
    assert thresholds(specs(16), 400, **cached_only)[1] > levels[1]


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: b"",
        lambda data: data[:-20],
        lambda data: data.replace(b"0.25", b"0.35"),
        lambda data: b"\xff\x00" * 40,
        lambda data: b"[]",
        lambda data: b'{"format": "1"}',
        lambda data: b"[" * 100_000,
    ],
)
def test_a_damaged_file_is_made_anew(folder, caplog, damage):
    assert after_a_restart() == (CURVES, True)
    (file,) = folder.iterdir()
    file.write_bytes(damage(file.read_bytes()))
    assert after_a_restart() == (CURVES, True)
    assert "damaged" in caplog.text
    assert after_a_restart() == (CURVES, False)


def test_a_newer_file_is_refused_and_left_alone(folder, caplog):
    after_a_restart()
    (file,) = folder.iterdir()
    file.write_text(newer := json.dumps({"format": 2}))
    with pytest.raises(SteinwatchError, match="format 2, newer than 1; upgrade"):
        read_curves(file)
    assert after_a_restart() == (CURVES, True)
    assert file.read_text() == newer


def test_a_cache_that_cannot_be_written_costs_a_warning(folder, caplog):
    folder.parent.write_text("a file where the folder should be")
    assert after_a_restart() == (CURVES, True)
    assert "set XDG_CACHE_HOME" in caplog.text


def test_the_kept_sample_of_format_1_is_read(folder):
    after_a_restart()
    shutil.copy(SAMPLE, next(folder.iterdir()))
    assert after_a_restart() == (CURVES, False)
