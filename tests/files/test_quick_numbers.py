"""`detect` has C or NumPy read a file's regular stretches. That must give what the agent's reader gives."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from steinwatch_common.errors import SteinwatchError
from steinwatch_common.recording import ReadOptions, open_recording
from steinwatch_fusion.offline import ticks
from steinwatch_fusion.offline.numbers import parsed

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


@pytest.mark.parametrize("kernel", ["", "numpy"])
@pytest.mark.parametrize("separator", [",", ";", "\t", " "])
def test_both_ways_give_the_same_values_and_notes(separator, kernel, tmp_path, monkeypatch):
    monkeypatch.setenv("STEINWATCH_KERNEL", kernel)
    numbers = np.random.default_rng(1).normal(20, 1, (32_000, 3)).round(4).astype(str).tolist()
    for n, cell in enumerate(ODD):
        numbers[4000 + 1800 * n][n % 3] = cell
    rows = [[a, "ok", str(1_700_000_000 + n), b, c] for n, (a, b, c) in enumerate(numbers)]
    path = tmp_path / "log.txt"
    path.write_text("".join(separator.join(row) + "\n" for row in [["a", "note", "time", "b", "c"], *rows]))
    monkeypatch.setattr("steinwatch_common.recording.source._CHUNK_BYTES", 8192)

    def read(read_numbers):
        monkeypatch.setattr(ticks, "read_numbers", read_numbers)
        with open_recording(path, ReadOptions(missing=("77",)), by_time=False) as recording:
            blocks = [np.column_stack([b.ticks, b.times_s, b.values]) for b in ticks.Ticks(recording, None)]
            return np.vstack(blocks), recording.notes

    real, answers = ticks.read_numbers, []
    quick, notes = read(lambda *given: answers.append(real(*given)) or answers[-1])
    plain, plain_notes = read(None)
    assert {answer is None for answer in answers} == {True, False}
    np.testing.assert_array_equal(quick, plain)
    assert notes == plain_notes and quick.shape[1] == 5


decimals = st.from_regex(r" ?[-+]?[0-9]{0,17}\.?[0-9]{0,17}(e-?[0-9]{1,3})? ?", fullmatch=True)
cells = decimals | st.floats().map(repr) | st.text("0123456789.-e_ \0né", max_size=70)


@settings(derandomize=True, deadline=None, database=None, max_examples=500)
@given(st.lists(cells, min_size=1, max_size=4))
def test_a_number_is_read_to_the_last_bit_as_python_reads_it_or_not_at_all(row):
    found = parsed([",".join(row)], ",", [2, 0])
    try:
        expected = np.array([float(row[2].replace("_", "?")), float(row[0].replace("_", "?"))])
    except (ValueError, IndexError):
        assert found is None
    else:
        assert max(map(len, row)) > 63 if found is None else found.tobytes() == expected.tobytes()


def test_small_blocks_are_joined_and_those_before_a_fault_are_still_given():
    def blocks():
        for tick, streams in enumerate([2, 2, 3, 3]):
            yield ticks.Block(np.array([tick]), np.full((1, streams), float(tick)), None)
        raise SteinwatchError("cut short")

    found = []
    with pytest.raises(SteinwatchError, match="cut short"):
        found.extend(block.values.tolist() for block in ticks._enlarged(blocks()))
    assert found == [[[0, 0], [1, 1]], [[2, 2, 2], [3, 3, 3]]]
