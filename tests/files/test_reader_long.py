"""Long tables, other programs' exports, and the public recordings."""

import random

import pytest

from support.tables import iso, moments, noise, read, read_text, table

N = 40
TIMES = [iso(time) for time in moments(N)]
A, B, C, D = (noise(N, seed, 20) for seed in range(4))


def grouped(**series):
    return [
        (time, name, value)
        for name, values in series.items()
        for time, value in zip(TIMES, values, strict=True)
    ]


ORDERS = {
    "grouped": lambda rows: rows,
    "by time": sorted,
    "newest first": lambda rows: sorted(rows, reverse=True),
    "shuffled": lambda rows: random.Random(1).sample(rows, len(rows)),
}


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("header", [("time", "sensor", "value"), ("Zeit", "Messstelle", "Wert"), None])
@pytest.mark.parametrize("ids", [("hall", "roof", "yard"), ("7", "12", "31")])
def test_any_order_and_any_names(tmp_path, order, header, ids):
    series = dict(zip(ids, (A, B, C), strict=True))
    rows = ORDERS[order](grouped(**series))
    found = read_text(tmp_path, table(*[header] * bool(header), *rows))
    assert found.values == series
    assert found.times_s == sorted(found.times_s)
    assert [rows[row][0] for row in found.rows[::3]] == TIMES
    assert found.recording.step_ns == 10**10


def test_several_values_to_an_id(tmp_path):
    rows = [(TIMES[n], *row) for n in range(N) for row in (("x", A[n], B[n]), ("y", C[n], D[n]))]
    text = table(("time", "node", "temp", "hum"), *rows)
    assert read_text(tmp_path, text).values == {"x/temp": A, "x/hum": B, "y/temp": C, "y/hum": D}
    assert read_text(tmp_path, text, ignore=("hum", "y")).values == {"x/temp": A}
    assert read_text(tmp_path, text, column=("y/hum",)).values == {"y/hum": D}
    assert len(read_text(tmp_path, text, id_column=("none",)).values["temp"]) == 2 * N


def test_two_columns_name_a_stream(tmp_path):
    series = {"x/t": A, "x/h": B, "y/t": C, "y/h": D}
    rows = [(time, *name.split("/"), "ok", value) for time, name, value in sorted(grouped(**series))]
    assert read_text(tmp_path, table(("time", "wo", "was", "status", "value"), *rows)).values == series


def test_sensors_polled_in_turn_never_share_a_time(tmp_path):
    rows = [(iso(time), "xy"[n % 2], (A, B)[n % 2][n // 2]) for n, time in enumerate(moments(2 * N))]
    assert read_text(tmp_path, table(("time", "which", "temp"), *rows)).values == {"x/temp": A, "y/temp": B}


def test_numbered_sensors_that_report_when_they_like(tmp_path):
    ids = random.Random(1).choices([4, 9], k=N)
    found = read_text(tmp_path, table(("time", "id", "temp"), *zip(TIMES, ids, A, strict=True)))
    assert found.values["9/temp"] == [value for one, value in zip(ids, A, strict=True) if one == 9]


def test_a_rare_id_is_not_mixed_into_the_usual_one(tmp_path):
    rows = [[iso(time), "main", value] for time, value in zip(moments(6000), noise(6000, 1), strict=True)]
    rows[5013][1:] = "spare", 99
    assert read_text(tmp_path, table(("time", "device", "temp"), *rows)).values["spare/temp"] == [99]


@pytest.mark.parametrize("order", ["grouped", "by time"])
def test_a_counter_serves_as_the_time(tmp_path, order):
    rows = ORDERS[order](
        [(n, unit, unit - 1, values[n]) for unit, values in ((1, A), (2, B)) for n in range(N)]
    )
    found = read_text(tmp_path, table(("sample", "unit", "label", "temp"), *rows))
    assert (found.values, found.recording.clock) == ({"1/temp": A, "2/temp": B}, "count")


def test_with_no_time_the_nth_readings_go_together(tmp_path):
    found = read_text(tmp_path, table(("sensor", "value"), *[row[1:] for row in grouped(x=A, y=B)]))
    assert (found.values, found.rows[:4]) == ({"x": A, "y": B}, [0, N, 1, N + 1])


def test_home_assistant(tmp_path):
    power = [*A[:5], "unavailable", *A[6:]]
    states = grouped(**{"binary_sensor.door": ["on", "off"] * (N // 2), "sensor.power": power})
    rows = [(name, value, time.replace("Z", ".000Z")) for time, name, value in states]
    rows += [("climate.hall", "heat", time, value, "idle") for time, value in zip(TIMES, B, strict=True)]
    header = ("entity_id", "state", "last_changed", "current_temperature", "hvac_action")
    found = read_text(tmp_path, table(header, *rows))
    assert found.values == {"sensor.power": [*A[:5], None, *A[6:]], "climate.hall/current_temperature": B}
    assert "not watched: 'binary_sensor.door'" in found.notes


def flux(tags, tables, annotated):
    notes = f"#group,false,false,true,true,false,false,true,true{',true' * len(tags)}\n"
    notes += f"#datatype,string,long{',dateTime:RFC3339' * 3},double,string,string{',string' * len(tags)}\n"
    notes += f"#default,_result,,,,,,,{',' * len(tags)}\n"
    rows = [("", "result", "table", "_start", "_stop", "_time", "_value", "_field", "_measurement", *tags)]
    for number, (key, values) in enumerate(tables.items()):
        start = ("", "" if annotated else "_result", number, TIMES[0], TIMES[-1])
        rows += [(*start, time, value, *key) for time, value in zip(TIMES, values, strict=True)]
    return (notes * annotated + table(*rows) + "\n").replace("\n", "\r\n")


@pytest.mark.parametrize("annotated", [True, False])
def test_influxdb_tables_with_different_tags(tmp_path, annotated):
    text = flux(["bay"], {("temp", "air", 1): A, ("temp", "air", 2): B}, annotated)
    text += flux(["line", "bay"], {("flow", "pipe", "n", 1): C, ("flow", "pipe", "s", 1): D}, annotated)
    found = read_text(tmp_path, text)
    assert found.values == {"air/1/temp": A, "air/2/temp": B, "pipe/1/n/flow": C, "pipe/1/s/flow": D}
    assert found.recording.rows == 4 * N


def test_influxdb_pivoted(tmp_path):
    rows = [("", "_result", 0, TIMES[n], "air", "x", A[n], "ab"[n % 2]) for n in range(N)]
    rows += [("", "_result", 1, TIMES[n], "air", "y", B[n], "a") for n in range(N)]
    text = table(("", "result", "table", "_time", "_measurement", "bay", "temp", "fan"), *rows)
    assert read_text(tmp_path, text).values == {"air/x/temp": A, "air/y/temp": B}


def test_influxql(tmp_path):
    text = ""
    for tags, values in (('"bay=1,line=n"', A), ('"bay=2,line=n"', B)):
        rows = [("air", tags, int(t.timestamp()) * 10**9, v) for t, v in zip(moments(N), values, strict=True)]
        text += table(("name", "tags", "time", "mean"), *rows)
    assert read_text(tmp_path, text).values == {"air/bay=1,line=n/mean": A, "air/bay=2,line=n/mean": B}


def test_steinwatch_export(tmp_path):
    text = table(("time", "stream", "value"), *sorted(grouped(**{"'=a/x": A, "pi/temp": B})))
    assert read_text(tmp_path, text).values == {"=a/x": A, "pi/temp": B}


@pytest.mark.parametrize(
    ("file", "rows", "streams", "step_s", "first_time_s", "last_value"),
    [
        ("loggers/HOBO_LIGHT_logger.csv", 803, 2, 7200, 1522562400, 96.9),
        ("loggers/grafana_data_export.csv", 6004, 4, 1, 1588598977, None),
        ("loggers/sensehat_astro_pi_head.csv", 3000, 18, 10, 1440115110, 0),
        ("loggers/toa5_TestLogger_Hourly_1.dat", 3, 5, 3600, 1624050000, 63.28),
        ("skab/valve1/0.csv", 1147, 8, 1, 1583748873, 32.0015),
        ("tep/d00_te.dat", 960, 52, None, None, None),
        ("wsn/multihop.csv", 18760, 8, 1, 1, 27.21),
    ],
)
def test_public_recordings(shared, file, rows, streams, step_s, first_time_s, last_value):
    found = read(shared / "data" / file)
    assert (sorted(found.rows), len(found.streams)) == (list(range(rows)), streams)
    assert (found.recording.step_ns, found.times_s[0]) == (step_s and step_s * 10**9, first_time_s)
    assert "line " not in found.notes.partition("\n")[2]
    if last_value is not None:
        assert [value for value in found.values[found.streams[-1]] if value is not None][-1] == last_value
