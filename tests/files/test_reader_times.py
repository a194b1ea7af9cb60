"""Times, counters and the other columns that are not sensors."""

import random
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pytest

from steinwatch_common.recording import open_recording
from support.tables import iso, moments, noise, read_text, table

N = 40
TEMP = noise(N, 1, 20)
TIMES = moments(N, 1860)
SECONDS = [time.timestamp() for time in TIMES]


def timed(name, cells, values=TEMP):
    return table((name, "temp"), *zip(cells, values, strict=True), separator=";")


@pytest.mark.parametrize(
    ("name", "pattern"),
    [
        ("when", "%Y-%m-%d %H:%M:%S"),
        ("when", "%Y-%m-%d %H:%M:%S,000"),
        ("when", "%Y-%m-%dT%H:%M:%S.000000000Z"),
        ("when", "%Y-%m-%d %H:%M:%S +0000 UTC"),
        ("when", "%Y/%m/%d %H:%M"),
        ("when", "%d/%m/%Y %H:%M"),
        ("when", "%-m/%-d/%y %-I:%M:%S %p"),
        ("when", "%d.%m.%Y, %H:%M:%S"),
        ("when", "%d.%m.%Y %H.%M.%S"),
        ("when", "%d-%b-%Y %H:%M:%S"),
        ("when", "%d. März %Y %H:%M"),
        ("when", "%B %dth, %Y at %I:%M %p"),
        ("when", "%a %b %d %H:%M:%S UTC %Y"),
        ("when", "%a, %d %b %Y %H:%M:%S GMT"),
        ("when", "%a %b %d %Y %H:%M:%S GMT+0000 (Coordinated Universal Time)"),
        ("when", "[%d/%b/%Y %H:%M:%S +0000]"),
        ("when", "%Y年%m月%d日 %H:%M"),
        ("when", "%Y-%m-%d_%H-%M-%S"),
        ("when", "%Y%m%dT%H%M%SZ"),
        ("when", "%Y%m%d%H%M%S"),
        ("TIMESTAMP_START", "%Y%m%d%H%M"),
        ("Date;Time", "%d/%m/%Y;%H:%M:%S"),
        ("Time;Date", "%H:%M;%Y-%m-%d"),
        ("Date;Time", "%d/%m/%Y;%H.%M.%S"),
        ("date;time", "%Y%m%d;%-H%M"),
        ("Date;Time;Half", "%m/%d/%Y;%I:%M;%p"),
        ("Year;Month;Day;Hour;Minute", "%Y;%-m;%-d;%-H;%-M"),
        ("YY;MM;DD;hh;mm", "%Y;%m;%d;%H;%M"),
        ("exported;time", "2024-04-01 00:00;%Y-%m-%d %H:%M"),
    ],
)
def test_spellings_of_a_date(tmp_path, name, pattern):
    found = read_text(tmp_path, timed(name, [time.strftime(pattern) for time in TIMES]))
    assert (found.times_s, found.values) == (SECONDS, {"temp": TEMP})


@pytest.mark.parametrize("name", ["time", "x"])
@pytest.mark.parametrize("scale", [1, 1.0, 10**3, 10**6, 10**9])
def test_unix_time(tmp_path, name, scale):
    found = read_text(tmp_path, timed(name, [int(second) * scale for second in SECONDS]))
    assert (found.times_s, found.streams, found.recording.clock) == (SECONDS, ["temp"], "date")


def test_nanoseconds_are_kept(tmp_path):
    for cells in (
        ["1710411300.123456789", "1710411301"],
        ["2024-03-14T10:15:00.123456789Z", "2024-03-14T10:15:01Z"],
    ):
        (path := tmp_path / "t.csv").write_text(timed("time", cells, TEMP[:2]))
        with open_recording(path) as recording:
            assert next(iter(recording))[1] == 1710411300123456789


def test_a_spreadsheets_day_numbers(tmp_path):
    assert (
        read_text(tmp_path, timed("Date", [f"{s / 86400 + 25569:.6f}" for s in SECONDS])).times_s == SECONDS
    )


def test_a_pattern_reads_what_nothing_else_does(tmp_path):
    text = timed("time", [time.strftime("%Y day %j %Hh%M") for time in TIMES])
    assert "--time-format" in read_text(tmp_path, text).notes
    assert read_text(tmp_path, text, time_format="%Y day %j %Hh%M").times_s == SECONDS


@pytest.mark.parametrize(("name", "unit_s"), [("t", 1), ("Time (s)", 1), ("millis", 1e-3), ("time_min", 60)])
def test_elapsed_time(tmp_path, name, unit_s):
    found = read_text(tmp_path, timed(name, [n * 250 for n in range(N)]))
    assert found.times_s == pytest.approx([n * 250 * unit_s for n in range(N)])
    assert found.recording.clock == "elapsed"


def test_times_of_day_run_past_midnight(tmp_path):
    found = read_text(tmp_path, timed("time", [time.strftime("%H:%M:%S") for time in TIMES]))
    assert found.times_s == [36900 + 1860 * n for n in range(N)]


@pytest.mark.parametrize("pattern", ["%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M", "%y/%m/%d %H:%M"])
def test_the_next_day_settles_the_order_of_a_date(tmp_path, pattern):
    times = moments(N, 7200, datetime(2024, 3, 4, tzinfo=UTC))
    found = read_text(tmp_path, timed("time", [time.strftime(pattern) for time in times]))
    assert found.times_s == [time.timestamp() for time in times]


def test_an_ambiguous_date_is_never_guessed_silently(tmp_path):
    text = timed("time", [f"01/02/2024 10:{n:02}" for n in range(N)])
    assert "'01/02/2024' is ambiguous" in read_text(tmp_path, text).notes
    told = read_text(tmp_path, text, time_format="mdy")
    assert told.times_s[0] == datetime(2024, 1, 2, 10, tzinfo=UTC).timestamp()


@pytest.mark.parametrize("step_s", [600, 3600])
@pytest.mark.parametrize("direction", [1, -1])
def test_the_hour_that_autumn_repeats(tmp_path, step_s, direction):
    times = moments(N, step_s, datetime(2024, 10, 26, 22, tzinfo=UTC))
    local = [time.astimezone(ZoneInfo("Europe/Paris")).strftime("%Y-%m-%d %H:%M") for time in times]
    text = timed("time", local[::direction], TEMP[::direction])
    found = read_text(tmp_path, text, timezone="Europe/Paris", by_time=True)
    assert (found.times_s, found.values) == ([time.timestamp() for time in times], {"temp": TEMP})


def test_a_clock_that_slips_back_is_reported_and_the_rows_keep_their_order(tmp_path):
    cells = [iso(time) for time in moments(20, 600) + moments(20, 600, moments(15, 600)[-1])]
    found = read_text(tmp_path, timed("time", cells))
    assert found.values["temp"] == TEMP
    assert "line 22: the time goes back by 50min; if daylight saving" in found.notes
    by_time = read_text(tmp_path, timed("time", cells), by_time=True)
    assert by_time.times_s == sorted(found.times_s)


def test_newest_first_is_read_backwards_even_where_times_repeat(tmp_path):
    found = read_text(tmp_path, timed("time", [iso(TIMES[n // 2]) for n in range(N)][::-1], TEMP[::-1]))
    assert (found.values["temp"], found.rows) == (TEMP, list(range(N))[::-1])
    assert found.recording.step_ns == pytest.approx(930e9, rel=0.05)


def test_shuffled_rows_are_sorted(tmp_path):
    order = random.Random(1).sample(range(N), N)
    found = read_text(tmp_path, timed("time", [iso(TIMES[n]) for n in order], [TEMP[n] for n in order]))
    assert (found.times_s, found.values["temp"]) == (SECONDS, TEMP)


M = 300
JITTER = random.Random(2)
NOT_SENSORS = {
    "RECORD": [n + 7 * (n > 50) for n in range(M)],
    "x": [n % 256 for n in range(M)],
    "phase": [round(n * 0.1, 1) for n in range(M)],
    "uptime": [n % 130 * 10 + JITTER.randrange(2) for n in range(M)],
    "label": [int(n > 200) for n in range(M)],
    "batch_id": [n // 100 for n in range(M)],
    "hour": [n // 60 for n in range(M)],
    "status": [["ok", "warn"][n % 2] for n in range(M)],
    "wind": [JITTER.choice(["N", "E", "S", "W"]) for _ in range(M)],
    "stage": ["warm" if n < 100 else "run" for n in range(M)],
    "device": ["pump-1"] * M,
    "calibrated": ["2023-01-31"] * M,
}
SENSORS = {
    "energy": [100 * n + JITTER.randrange(50) for n in range(M)],
    "pulse_count": [(900 * n + JITTER.randrange(200)) % 65536 for n in range(M)],
    "meter_reading": [81_000 + 3 * n + JITTER.randrange(3) for n in range(M)],
    "today_kwh": [round(n % 144 * 0.5 + JITTER.random() / 9, 3) for n in range(M)],
    "run_time": [10 * min(n, 290) for n in range(M)],
    "bearing": [round(60 + 0.3 * n + JITTER.random() / 5, 2) for n in range(M)],
    "response_time": noise(M, 3, 20),
    "T": [round(20 + 60 * 0.9**n, 1) for n in range(M)],
    "count": [JITTER.randrange(9) for _ in range(M)],
    "sensor": [JITTER.randrange(500, 504) for _ in range(M)],
    "valve": [int(n > 200) for n in range(M)],
    "spare": [0] * M,
    "failing": noise(50, 4) + ["FAULT"] * (M - 50),
}


@pytest.mark.parametrize("name", NOT_SENSORS | SENSORS)
@pytest.mark.parametrize("rows_per_time", [1, 5])
def test_what_is_a_sensor(tmp_path, name, rows_per_time):
    times = [iso(time) for time in moments(M) for _ in range(rows_per_time)][:M]
    text = table(("time", "temp", name), *zip(times, noise(M, 1), (NOT_SENSORS | SENSORS)[name], strict=True))
    found = read_text(tmp_path, text)
    assert found.streams == ["temp", name][: 1 + (name in SENSORS)]
    assert (repr(name) in found.notes.partition("not watched")[2]) == (name in NOT_SENSORS)


@pytest.mark.parametrize("name", ["millis", "x"])
def test_a_second_clock_is_no_sensor(tmp_path, name):
    millis = [10_000 * (n % 170) + JITTER.randrange(90) for n in range(M)]
    rows = zip(map(iso, moments(M)), noise(M, 1), millis, strict=True)
    assert read_text(tmp_path, table(("time", "temp", name), *rows)).streams == ["temp"]


def test_options_overrule_what_was_recognised(tmp_path):
    text = table(("time", "n", "Temp"), *[(iso(TIMES[n]), n, TEMP[n]) for n in range(N)])
    assert read_text(tmp_path, text, column=("n",)).values == {"n": list(range(N))}
    assert read_text(tmp_path, text, column=("n", "temp"), ignore=("n", "time")).streams == ["Temp"]
    assert read_text(tmp_path, text, time_column=("none",)).times_s == [None] * N
    assert read_text(tmp_path, text, time_column=("n",), time_format="min").times_s[:2] == [0, 60]
