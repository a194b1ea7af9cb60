"""Files of InfluxDB line protocol."""

from support.tables import read_text

THEN = 1_710_411_300


def test_an_export_gives_a_stream_for_each_field_of_each_series(tmp_path):
    lines = ["# DDL", "CREATE DATABASE plant WITH NAME autogen", "# DML"]
    for room, air in (("big\\ freezer", -1.234), ("dairy", 3)):
        lines += [
            f'cold,room={room} air={air},door=t,note="a, b=1" {THEN + 60 * n}000000000' for n in range(3)
        ]
    found = read_text(tmp_path, "\r\n".join(lines) + "\r\n", by_time=True)
    assert found.values == {
        **{"cold/big freezer/air": [-1.234] * 3, "cold/big freezer/door": [1] * 3},
        **{"cold/dairy/air": [3] * 3, "cold/dairy/door": [1] * 3},
    }
    assert sorted(set(found.times_s)) == [THEN, THEN + 60, THEN + 120]
    assert "left out" not in found.notes


def test_precisions_may_differ_and_a_bad_line_is_named(tmp_path):
    found = read_text(
        tmp_path, f"m v=1 {THEN}\nm v=2 {THEN + 1}000\nm v=oops {THEN + 2}\nm v=4i {THEN + 3}000000\n"
    )
    assert (found.values, found.times_s) == ({"m/v": [1, 2, 4]}, [THEN, THEN + 1, THEN + 3])
    assert "'m v=oops" in found.notes


def test_a_log_of_pairs_behind_a_word_is_not_taken_for_it(tmp_path):
    assert read_text(tmp_path, "".join(f"INFO temp={n}.5\n" for n in range(9))).streams == ["INFO temp"]
