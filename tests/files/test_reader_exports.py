"""Exports whose order, clock or types could be taken for something else."""

import random
from datetime import UTC, datetime, timedelta

import openpyxl
import pyarrow as pa
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904, CALENDAR_WINDOWS_1900
from pyarrow import parquet

from support.tables import iso, moments, noise, read, read_text, table


def read_times(folder, times):
    (folder / "t.csv").write_text(
        table(("time", "a"), *zip(map(iso, times), noise(len(times), 1), strict=True))
    )
    return read(folder / "t.csv")


@pytest.mark.parametrize("order", [(6, 1, 4, 7, 0, 3, 5, 2), (5, 6, 7, 0, 1, 2, 3, 4), (0, 1, 3, 2), (9, 0)])
@pytest.mark.parametrize(("rows", "step_s"), [(20, 86_400), (700, 1)])
def test_blocks_out_of_order_are_sorted(tmp_path, order, rows, step_s):
    times = moments(10 * rows, step_s)
    found = read_times(tmp_path, [times[block * rows + n] for block in order for n in range(rows)])
    assert found.times_s == sorted(found.times_s)
    assert "so they are sorted" in found.notes


@pytest.mark.parametrize(
    "back", [timedelta(minutes=5), timedelta(hours=1), timedelta(days=1), timedelta(9000)]
)
def test_a_clock_that_was_set_back_or_reset_leaves_the_rows_in_place(tmp_path, back):
    times = moments(5000, 60)
    found = read_times(tmp_path, times[:3000] + [time - back for time in times[3000:]])
    assert found.rows == list(range(5000))
    assert "line 3002: the time goes back" in found.notes


@pytest.mark.parametrize("name", ["Time in absorption(m)", "Pump time", "Sunshine time (min)", "Hours"])
@pytest.mark.parametrize(("head", "date"), [("Date", "%-m/%-d/%y"), ("Year,Month,Day", "%Y,%m,%d")])
def test_a_duration_beside_a_date_is_a_stream(tmp_path, name, head, date):
    days = moments(31, 86_400, datetime(2026, 3, 1, tzinfo=UTC))
    spans = random.Random(1).choices([0, 1, 3, 14, 20], k=31)
    rows = zip((day.strftime(date) for day in days), noise(31, 1), spans, strict=True)
    found = read_text(tmp_path, table((head, "a", name), *rows))
    assert found.values[name] == spans
    assert found.times_s == [day.timestamp() for day in days]


def test_a_duration_is_a_stream_of_each_id(tmp_path):
    generator = random.Random(1)
    days = moments(30, 86_400)
    rows = [(day.date(), pump, generator.randrange(60)) for day in days for pump in ("p1", "p2", "p3")]
    found = read_text(tmp_path, table(("date", "device", "Run time"), *rows))
    assert found.streams == ["p1/Run time", "p2/Run time", "p3/Run time"]


def test_a_number_that_orders_each_days_rows_is_their_time(tmp_path):
    times = moments(60, 3600)
    rows = [(time.date(), a, f"{time:%-H%M}") for time, a in zip(times, noise(60, 1), strict=True)]
    found = read_text(tmp_path, table(("Date", "a", "Sample time"), *rows))
    assert (found.streams, found.times_s) == (["a"], [time.timestamp() for time in times])


@pytest.mark.parametrize("epoch", [CALENDAR_WINDOWS_1900, CALENDAR_MAC_1904])
def test_a_sheets_clock_runs_past_midnight(tmp_path, epoch):
    book = openpyxl.Workbook()
    book.epoch = epoch
    book.active.append(["time", "temp"])
    for n, value in enumerate(noise(100, 1)):
        book.active.append([(8 + n) / 24, value])
        book.active.cell(n + 2, 1).number_format = "hh:mm:ss"
    book.save(tmp_path / "t.xlsx")
    assert read(tmp_path / "t.xlsx").times_s == [3600 * (8 + n) for n in range(100)]


def test_parquet_ids_of_any_type_of_text(tmp_path):
    values, ids = noise(40, 1), ["a", "b"] * 20
    kinds = [pa.large_string(), pa.binary(), pa.string_view(), pa.dictionary(pa.int8(), pa.string())]
    columns = {f"id{k}": pa.array(ids, kind) for k, kind in enumerate(kinds)}
    times = [time for time in moments(20) for _ in "ab"]
    parquet.write_table(pa.table({"time": times, **columns, "value": values}), tmp_path / "t.parquet")
    found = read(tmp_path / "t.parquet", id_column=tuple(columns))
    assert found.values == {"a/a/a/a": values[::2], "b/b/b/b": values[1::2]}


@pytest.mark.parametrize("step_s", [3 * 3600, 6 * 3600, 86_400])
def test_a_sheets_day_numbers_may_step_by_round_amounts(tmp_path, step_s):
    times_s = [time.timestamp() for time in moments(30, step_s)]
    rows = zip((f"{25_569 + time_s / 86_400:.10f}" for time_s in times_s), noise(30, 1), strict=True)
    assert read_text(tmp_path, table(("time", "a"), *rows)).times_s == times_s
