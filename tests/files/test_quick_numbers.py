"""`detect` has NumPy read the regular stretches of a file. That must give what the agent's reader gives."""

import numpy as np
import pytest

from steinwatch_common.recording import ReadOptions, open_recording
from steinwatch_fusion.offline import ticks

ODD = [
    "",
    "nan",
    "-inf",
    "1e999",
    "1_000",
    "0x10",
    "1d2",
    " 5 ",
    "+.5",
    "٣",
    "-9999",
    "77",
    '"8"',
    "3#4",
    "2 kW",
]


@pytest.mark.parametrize("separator", [",", ";", "\t", " "])
def test_both_ways_give_the_same_values_and_notes(separator, tmp_path, monkeypatch):
    numbers = np.random.default_rng(1).normal(20, 1, (32_000, 3)).round(4).astype(str).tolist()
    for n, cell in enumerate(ODD):
        numbers[4000 + 1800 * n][n % 3] = cell
    rows = [[a, "ok", str(1_700_000_000 + n), b, c] for n, (a, b, c) in enumerate(numbers)]
    path = tmp_path / "log.txt"
    path.write_text("".join(separator.join(row) + "\n" for row in [["a", "note", "time", "b", "c"], *rows]))
    monkeypatch.setattr("steinwatch_common.recording.source._CHUNK_BYTES", 8192)

    def read(read_numbers):
        monkeypatch.setattr(ticks, "_read_numbers", read_numbers)
        with open_recording(path, ReadOptions(missing=("77",)), by_time=False) as recording:
            blocks = [np.column_stack([b.ticks, b.times_s, b.values]) for b in ticks.Ticks(recording, None)]
            return np.vstack(blocks), recording.notes

    real, answers = ticks._read_numbers, []
    quick, notes = read(lambda *given: answers.append(real(*given)) or answers[-1])
    plain, plain_notes = read(None)
    assert {answer is None for answer in answers} == {True, False}
    np.testing.assert_array_equal(quick, plain)
    assert notes == plain_notes and quick.shape[1] == 5
