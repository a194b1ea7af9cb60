import math
import os
import sys
import tomllib

import numpy as np
import pytest

from steinwatch_common import config
from steinwatch_common.errors import SteinwatchError
from steinwatch_fusion.daemon.config import FusionConfig
from steinwatch_network.cli import SCENARIOS
from steinwatch_network.machines import fusion_config
from steinwatch_network.readings import readings_of, shift_of
from steinwatch_network.scenario import load_scenario
from support.needs import ROOT
from support.processes import run

SAMPLE = ROOT / "tests/samples/scenario-1.toml"
RUNNER = [sys.executable, "-m", "steinwatch_network"]
DENSE = 'change = {kind = "dense", at = "1s", size = 1}\n'


def faults(*tables):
    return f"fault = [{', '.join(f'{{{table}}}' for table in tables)}]"


@pytest.mark.parametrize("file", [SAMPLE, *sorted(SCENARIOS.glob("*.toml"))], ids=lambda file: file.stem)
def test_fusion_reads_the_settings_of_a_scenario(file):
    scenario = load_scenario(file)
    fusion = config.build(FusionConfig, tomllib.loads(fusion_config(scenario)))
    assert fusion.detection == scenario.detection_settings()
    assert fusion.tick_s == scenario.tick_s


def test_the_kept_sample_means_what_it_did():
    scenario = load_scenario(SAMPLE)
    assert [fault.kind for fault in scenario.faults] == ["no-key", "clock", "link", "partition", "kill"]
    assert scenario.faults[1].offset_s == -50 * 365.25 * 86400
    assert shift_of(scenario)[[0, 1, 4]] == pytest.approx([-3, -3 * math.exp(-0.5), -3 * math.exp(-2)])


def test_simulated_readings_are_seeded_noise_and_then_a_shift():
    scenario = load_scenario(SCENARIOS / "sparse.toml")
    plain, shifted = readings_of(scenario), readings_of(scenario)
    shifted.changed = True
    before, after = (np.array([r.next_row().values for _ in range(500)]) for r in (plain, shifted))
    assert before.mean() == pytest.approx(20, abs=0.02)  # four standard errors
    assert before.std() == pytest.approx(0.5, abs=0.015)
    assert after[9] - before[9] == pytest.approx([1.5 * (name == "node-3/s2") for name in plain.streams])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("node = 3", "unknown setting 'node'; did you mean 'nodes'"),
        ("nodes = 0", "nodes is 0; give 1 to"),
        ('duration = "soon"', "'soon' is not a duration"),
        ("sensors.noise = 0", "give a standard deviation above 0"),
        (DENSE + 'duration = "0.5s"', "the timeline goes past duration"),
        (DENSE.replace("dense", "sparse"), "a sparse change needs streams"),
        (DENSE.replace('"dense"', '"sparse", streams = ["node-1/s9"]'), "there is no 'node-1/s9'"),
        (DENSE.replace('"dense"', '"source", sources = [1]'), "positions has 0 entries; give 20"),
        (DENSE + 'recording.file = "a.csv"', "keep one or the other"),
        ("detection.windo = 9", "did you mean 'window'"),
        ('expect.late = ["node-1"]', "no alarm is expected"),
        (faults('kind = "kil", on = ["node-1"], at = 1'), "did you mean 'kill'"),
        (faults('kind = "kill", on = ["node-6"], at = 1'), "there is no 'node-6'"),
        (faults('kind = "kill", on = ["node-1"]'), "needs a time"),
        (faults('kind = "kill", on = ["node-1"], at = 2, until = 1'), "until is not after at"),
        (faults('kind = "kill", on = ["node-1"], at = 1, loss = 0.1'), "takes no loss"),
        (faults('kind = "link", on = ["nodes"], at = 1'), "does nothing"),
        (faults('kind = "link", on = ["nodes"], at = 1, loss = 10'), "such as 0.1 for 10%"),
        (faults('kind = "partition", on = ["fusion"], at = 1'), "take fusion out"),
        (faults('kind = "no-key", on = ["nodes"]'), "no node ever gets a key"),
        (
            faults('kind = "kill", on = ["nodes"], at = 1', 'kind = "partition", on = ["node-2"], at = 2'),
            r"fault\[1\] and fault\[2\] overlap on node-2",
        ),
    ],
)
def test_a_mistake_is_named_with_its_file(tmp_path, text, message):
    (file := tmp_path / "mine.toml").write_text(f"format = 1\n{text}")
    with pytest.raises(SteinwatchError, match=f"mine.toml: .*{message}"):
        load_scenario(file)


def test_a_newer_format_is_refused_before_its_keys_are_read(tmp_path):
    (file := tmp_path / "new.toml").write_text("format = 2\nweather = 'rain'")
    with pytest.raises(SteinwatchError, match="has format 2, and this release reads 1; upgrade"):
        load_scenario(file)


def test_a_given_recording_is_dealt_to_the_nodes(tmp_path):
    (file := tmp_path / "mine.csv").write_text("Flow (l/s),b,c\n1.5,2.5,3.5\n4.5,,6.5\n")
    scenario = load_scenario(SCENARIOS / "recording.toml", nodes=2, recording=file)
    readings = readings_of(scenario)
    assert readings.streams == ["node-1/Flow_l_s", "node-2/b", "node-1/c"]
    rows = list(iter(readings.next_row, None))
    np.testing.assert_equal([row.values for row in rows], [[1.5, 2.5, 3.5], [4.5, np.nan, 6.5]])
    assert rows[1].recorded_s - rows[0].recorded_s == 1
    assert scenario.expect.alarms is None and scenario.recording.change_row is None
    with pytest.raises(SteinwatchError, match="has 3 streams for 5 nodes; give --nodes 3"):
        readings_of(load_scenario(SCENARIOS / "recording.toml", recording=file))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["dense"], "no Docker engine answers; install and start one"),
        (["dense", "dens"], "there is no scenario 'dens'; did you mean 'dense'?"),
    ],
)
def test_the_runner_stops_with_one_line_before_anything_starts(tmp_path, arguments, message):
    environment = os.environ | {"PYTHONPATH": str(ROOT / "deploy"), "DOCKER_HOST": f"unix://{tmp_path}/none"}
    result = run(RUNNER, "play", *arguments, env=environment)
    assert (result.returncode, result.stdout) == (1, "")
    assert result.stderr.startswith(f"error: {message}") and result.stderr.count("\n") == 1
