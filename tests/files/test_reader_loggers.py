"""Made-up readings in the layouts of real loggers: whole files in loggers/, and more of each kind here."""

import json
import random
from datetime import UTC, datetime, timedelta, timezone
from pathlib import Path

import pytest

from support.tables import iso, moments, noise, read_text, table

FOLDER = Path(__file__).parent / "loggers"
EXPECTED = json.loads((FOLDER / "expected.json").read_text(encoding="utf-8"))

N = 40
TIMES = moments(N, 3600, datetime(2025, 7, 14, 8, tzinfo=UTC))
A, B = noise(N, 1, 20), noise(N, 2, 45)


@pytest.mark.parametrize("name", EXPECTED)
def test_a_loggers_file(tmp_path, name):
    found, expected = read_text(tmp_path, (FOLDER / name).read_bytes()), EXPECTED[name]
    assert found.streams == expected["streams"]
    assert found.rows == list(range(expected["rows"]))
    first_values = [values[0] for values in found.values.values()]
    assert first_values[: len(expected["first_values"])] == expected["first_values"]
    dated = found.recording.clock == "date"
    assert (iso(datetime.fromtimestamp(found.times_s[0], UTC)) if dated else None) == expected["first_time"]


def written(head, row, hours=0):
    """`row` is a strftime pattern with {a} and {b} for the readings. The clock is `hours` ahead of UTC."""
    zone = timezone(timedelta(hours=hours))
    lines = []
    for n, (time, a, b) in enumerate(zip(TIMES, A, B, strict=True)):
        share = time.hour / 24
        clocks = {"unix": int(time.timestamp()), "seconds": time.hour * 3600, "share": share}
        form = time.astimezone(zone).strftime(row)
        lines.append(form.format(a=a, b=b, n=n, doy=time.timetuple().tm_yday + share, **clocks))
    return "\n".join([*[head] * bool(head), *lines]) + "\n"


@pytest.mark.parametrize(
    ("head", "row", "hours"),
    [
        ("when,a,b", "%Y-%m-%dT%H,{a},{b}", 0),
        ("when,a,b", "%d.%m.%Y %-Hh,{a},{b}", 0),
        ("datum;a;b", "%Y%m%d%H:%M;{a};{b}", 0),
        ("Date,Hour,a,b", "%Y-%m-%d,%-H,{a},{b}", 0),
        ("Date,Time,a,b", "%Y%m%d,%-H,{a},{b}", 0),
        ("Date,Hour,Minute,a,b", "%m/%d/%Y,%-H,%-M,{a},{b}", 0),
        ("# STN,YYYYMMDD,HH,a,b", "260,%Y%m%d,%-H,{a},{b}", 0),
        ("date,HrMn,a,b", "%Y%m%d,%H%M,{a},{b}", 0),
        ("Date,Time,ms,a,b", "%Y/%m/%d,%H:%M:%S,0,{a},{b}", 0),
        ("Year,Month,Day,Time,a,b", "%Y,%m,%d,%H:%M,{a},{b}", 0),
        ("Jahr;Monat;Tag;Stunde;a;b", "%y;%-m;%-d;%-H;{a};{b}", 0),
        ("Year,Day of Year,Hour (UTC),a,b", "%Y,%j,%-H,{a},{b}", 0),
        ("year,day,hour,a,b", "%Y,%j,%-H%M,{a},{b}", 0),
        ("time,a,b", "%Y-%j %H:%M,{a},{b}", 0),
        ("start,end,a,b", "%Y%m%d%H%M,%Y%m%d%H59,{a},{b}", 0),
        ("Time (CEST),a,b", "%F %T,{a},{b}", 2),
        ("Date,Time,Time Zone,a,b", "%m/%d/%Y,%T,CST,{a},{b}", -6),
        ("time,tz,a,b", "%F %T,Asia/Kolkata,{a},{b}", 5.5),
        ("time,utc_offset,a,b", "%F %T,+02:00,{a},{b}", 2),
        ("time,a,b\nUTC+1,°C,%", "%F %T,{a},{b}", 1),
        ("Time zone: America/Denver\ntime,a,b", "%F %T,{a},{b}", -6),
        ("# Timezone,GMT +0200\ntime,a,b", "%F %T,{a},{b}", 2),
        ("lat,lon,timezone\n48.1,16.3,Europe/Vienna\n\ntime,a,b", "%FT%H:%M,{a},{b}", 2),
        ("Time zone: Europe/Paris\ntime (UTC),a,b", "%F %T,{a},{b}", 0),
        ("local,epoch,a,b", "%F %T,{unix},{a},{b}", -4),
        ("Serial_number:\n2088021\nLEVEL\nUNIT: m\nDate,Time,a,b", "%F,%T,{a},{b}", 0),
        ("Channels,2\nGain,1,1\nOffset,0,0\nKind,x,x\nRange,5,5\ntime,a,b", "%F %T,{a},{b}", 0),
        ("time,Serial No.,Latitude,Longitude,altitude,a,a_qc,b", "%F %T,771,48.1{n},9.{n},312,{a},0,{b}", 0),
        ("time,fw_version,lat,lng,a,b", "%F %T,2.1,48.1{n},9.{n},{a},{b}", 0),
        ("time,up,a,b", "%F %T,{n}.0{n:02},{a},{b}", 0),
        ("a,b", "[%F %T.123] {a},{b}", 0),
        ("[2025-07-14 07:59:59] boot 3\n[2025-07-14 07:59:59] a;b", "[%F %T] {a};{b}", 0),
        ("", "[%a %b %d %T.000 %Y] a: {a} C  b: {b} %%", 0),
        ("", "%F %T a={a} b={b}", 0),
        ("", "%F %T,a={a},b={b}", 0),
        ("", "%F %T -> a = {a}*C\tb = {b}", 0),
        ("", "%F %T -> a: {a}\n%F %T -> b: {b}\n%F %T -> sent", 0),
        ("", '{unix} {{"a": {a}, "b": {b}}}', 0),
        ("Date,Time,a,b", "%y%m%d,%H%M%S,{a},{b}", 0),
        ("Date,Time,a,b", "%d%m%Y,%T,{a},{b}", 0),
        ("timestamp,a,b", "%y%m%d%H%M,{a},{b}", 0),
        ("timestamp,a,b", "%Y%m%d%H%M%S123,{a},{b}", 0),
        ("time,a,b", "%Y%m%d:%H%M,{a},{b}", 0),
        ("Date,Hour (PST),Jul,a,b", "%m/%d/%Y,%H%M,%j,{a},{b}", -8),
        ("Year,m,d,Time,a,b", "%Y,%-m,%-d,%H:%M,{a},{b}", 0),
        ("Year,DOY,a,b", "%Y,{doy:.6f},{a},{b}", 0),
        ("Date,Time,a,b", "%F,{share:.7f},{a},{b}", 0),
        ("Date,Seconds,a,b", "%F,{seconds},{a},{b}", 0),
        ("Period (CET/CEST),a,b", "%d.%m.%Y %H:%M - %d.%m.%Y %H:59,{a},{b}", 2),
        ("time,a,b", "%F %T Europe/Berlin,{a},{b}", 2),
        ("All times are in UTC+10:00\ntime,a,b", "%F %T,{a},{b}", 10),
        ("UTC offset (hours),-5\ntime,a,b", "%F %T,{a},{b}", -5),
        pytest.param("# gain 3\n" * 450 + "time,a,b", "%F %T,{a},{b}", 0, id="long details"),
        ("time,S/N,Inverter SN,GPS_Lat,GPS_Long,a,b", "%F %T,771,9021,48.1{n},9.{n},{a},{b}", 0),
        ("time,Longitude (x),uptime_h,a,b", "%F %T,9.{n},{share:.0f},{a},{b}", 0),
        ("", "\x1b[0;32m[%F %T] a={a} b={b}\x1b[0m", 0),
        ("", "%F %T host logger[412]: a={a} b={b}", 0),
        ("", "{{'time': '%F %T', 'a': {a}, 'b': {b}, 'ok': True}}", 0),
        ("", '{{"time": "%F %T", "a": {a}, "b": {b},}}', 0),
        ("date,time,a,b", "%Y%j,%H%M,{a},{b}", 0),
        ("Jaar;Maand;Dag;Uur;a;b", "%Y;%-m;%-d;%-H;{a};{b}", 0),
        ("rtc_year,rtc_month,rtc_day,rtc_hour,a,b", "%Y,%m,%d,%H,{a},{b}", 0),
        ("Asema,Vuosi,Kuukausi,Päivä,Aika,a,b", "Oulu,%Y,%-m,%-d,%H:%M,{a},{b}", 0),
        ("POSTE;AAAAMMJJHH;a;b", "75114001;%Y%m%d%H;{a};{b}", 0),
        ("local,iso,a,b", "%F 0:{n:02},%FT%TZ,{a},{b}", 0),
        ("Date Local,Time Local,Date GMT,Time GMT,a,b", "%F,%H:30,%F,%H:%M,{a},{b}", 0),
        ("time,local,a,b", "%F %T,%H%M%S,{a},{b}", 0),
        ("time,position_lat,position_long,a,b", "%F %T,48.1{n},9.1{n},{a},{b}", 0),
        ("time,utc_offset,a,b", "%F %T,2,{a},{b}", 2),
        ("time,utc_offset,a,b", "%F %T,-300,{a},{b}", -5),
        ("time,offset,a,b", "%F %T,-05:00,{a},{b}", -5),
        ("time,offset,a,b", "%F %T,+0200,{a},{b}", 2),
        ("Time zone: Australian Eastern Standard Time (UTC+10)\ntime,a,b", "%F %T,{a},{b}", 10),
        ("time,timezone,a,b", "%F %T,-0500,{a},{b}", -5),
        ("time,timezone,a,b", "%F %T,19800,{a},{b}", 5.5),
        ("time,timezone,a,b", "%F %T +0000 UTC,7200,{a},{b}", 0),
        ("time (UTC),utc_offset,a,b", "%F %T,-5,{a},{b}", 0),
        ("time_cest,a,b", "%F %T,{a},{b}", 2),
        ("Time Zone,-3.5\ntime,a,b", "%F %T,{a},{b}", -3.5),
        ("Time zone offset (min): 120\ntime,a,b", "%F %T,{a},{b}", 2),
        ("Time zone: Eastern Daylight Time\ntime,a,b", "%F %T,{a},{b}", -4),
        ("time,a,b", "%d/%b/%Y:%T +0200,{a},{b}", 2),
        ("time,a,b", "%d%b%Y:%T,{a},{b}", 0),
        ("time,a,b", "%Y:%m:%d %T,{a},{b}", 0),
        ("time,a,b", "%Y.%m.%d.%H.%M.%S,{a},{b}", 0),
        ("time,a,b", "%Y年%m月%d日 %H时%M分%S秒,{a},{b}", 0),
        ("time,SerNo,lat_dd,longitude_wgs84,lon_dd,a,b", "%F %T,771,48.1{n},9.{n},9.1{n},{a},{b}", 0),
        ("time,a,b", "%d %b %Y %H:%M,{a},{b}", 0),
        ("time,a,b", "%b %d %Y %-H:%M,{a},{b}", 0),
        ("time;a;b", "%d %B %Y at %-H:%M;{a};{b}", 0),
        ("time,ip,a,b", "%F %T,192.168.100.1{n:02},{a},{b}", 0),
        ("Serial,1234567,,\nStart,2025-07-14 08:00:00,,\nLogger,time,a,b", "Shed,%F %T,{a},{b}", 0),
        ("Start:,2025-07-14 08:00:00\nEvery,60,min,fixed\nLogger,time,a,b", "Shed,%F %T,{a},{b}", 0),
        ("time, a, b, c", "%F %T, {a}, {b}", 0),
        ("Name;Long;Lat;Module;Kind\nHome;1.5;48.5;;Indoor\ntime;a;b;;", "%F %T;{a};{b};;", 0),
        ("date;a;b", "%Y%m%d%H.0;{a};{b}", 0),
        ("date;a;b", "2.025%m%d%HE+09;{a};{b}", 0),
        ('["time", "a", "b"]', '["%FT%TZ", {a}, {b}]', 0),
    ],
)
def test_dated_layouts(tmp_path, head, row, hours):
    found = read_text(tmp_path, written(head, row, hours))
    assert found.values == {"a": A, "b": B}
    assert found.times_s == pytest.approx([time.timestamp() for time in TIMES], abs=0.2, rel=0)


@pytest.mark.parametrize(
    "row",
    [
        "%T.000 -> {a} {b}",
        "%T.000 -> {a}\t{b}",
        "%T.000 > {a}, {b}",
        "%T:000 -> {a},{b},",
        "%T: {a};{b}",
        "%F %T {a},{b}",
        "%F %T\t{a},{b}",
        "%F %T,123 - {a},{b}",
        "%b %d %T {a},{b}",
        "{unix}.5 {a},{b}",
        "%T.000 -> ({a}, {b})",
        "%T.000 -> {a},{b}\n%T.500 -> sensor 2 failed",
        "101,%Y,%-j,%-H%M,{a},{b}",
        "%Y %m %d %H {a} {b}",
        "%-d,%-m,%Y,%-H,{a},{b}",
        "%Y%m%d %H%M {a} {b}",
        "(%T.123) {a},{b}",
        "%T.123 | {a},{b}",
        "[%T] RX: {a},{b}",
        "%F %T,123 INFO {a},{b}",
        "%T -> [{a} {b}]",
        '"%T.000 -> {a}","{b}"',
    ],
)
def test_layouts_without_names(tmp_path, row):
    found = read_text(tmp_path, written("", row))
    assert list(found.values.values())[-2:] == [A, B]
    assert len(found.streams) == 2 + row.startswith("101")
    assert [time - found.times_s[0] for time in found.times_s] == pytest.approx(range(0, N * 3600, 3600))


@pytest.mark.parametrize(
    ("text", "options", "values"),
    [
        ("08:00:00.100 512,45", {}, [512, 45]),
        ("08:00:00 512,345,100", {}, [512, 345, 100]),
        ("08:00:00 512,45", {}, [512.45]),
        ("08:00:00 512,45", {"decimal": "point"}, [512, 45]),
        ("08:00:00 -> 512,45", {"decimal": "comma"}, [512.45]),
    ],
)
def test_one_number_or_two(tmp_path, text, options, values):
    found = read_text(tmp_path, f"{text}\n{text.replace(':00:', ':01:')}\n", **options)
    assert [column[0] for column in found.values.values()] == values


@pytest.mark.parametrize("before", ["%F %T\t", "%b %d %T ", "<%T> ", "%T RX: ", ""])
def test_the_digits_show_whether_a_comma_parts_two_numbers(tmp_path, before):
    def found(cells):
        lines = [time.strftime(before) + cell for time, cell in zip(TIMES, cells, strict=True)]
        return list(read_text(tmp_path, "\n".join(["Started", *lines])).values.values())

    light, soil = [500 + n * 7 % 30 for n in range(N)], [40 + n % 9 for n in range(N)]
    assert found(f"{a},{b}" for a, b in zip(light, soil, strict=True)) == [light, soil]
    assert found(f"{a:.2f}".replace(".", ",") for a in A) == [A]


@pytest.mark.parametrize(
    ("head", "row", "names"),
    [
        ("\t\tOut\tIn\nDate\tTime\tTemp\tTemp", "%F\t%T\t{a}\t{b}", ["Out Temp", "In Temp"]),
        ("time,Temp,Temp\n,in,out", "%F %T,{a},{b}", ["Temp in", "Temp out"]),
        (",P1,,P2,\ntime,t,q,t,q", "%F %T,{a},{b},{a},{b}", ["P1 t", "P1 q", "P2 t", "P2 q"]),
        ("time     Air temp Soil temp", "%T {a:8.5f}  {b:8.5f}", ["Air temp", "Soil temp"]),
        ("id,P,P,R,R\nmodel,X,X,X,X\ntime,t,q,t,q", "%F %T,{a},{b},{a},{b}", ["P t", "P q", "R t", "R q"]),
        ("07:59:59.000 -> Booting v1.2", "%T.000 -> {a},{b}", ["c1", "c2"]),
        ("[2025-07-14 07:59:59] Ready", "[%F %T] {a};{b};{a}", ["c1", "c2", "c3"]),
        ("Greenhouse log", "%F %T,{a},{b}", ["c2", "c3"]),
        ("Greenhouse log, north wall", "%F %T,{a},{b},{a}", ["c2", "c3", "c4"]),
        ("# flag = none", "{a} {b} {a}", ["c1", "c2", "c3"]),
        ("Hill Top", "{a} {b} {a} {b} {a} {b}", ["c1", "c2", "c3", "c4", "c5", "c6"]),
    ],
)
def test_names_in_two_lines_or_none(tmp_path, head, row, names):
    assert read_text(tmp_path, written(head, row)).values == dict(zip(names, [A, B] * 3, strict=False))


def test_a_header_behind_a_time_may_repeat(tmp_path):
    lines = written("07:00:00 a b", "%T {a} {b}").splitlines(keepends=True)
    found = read_text(tmp_path, "".join([*lines[:9], "15:00:00 a b\n", *lines[9:]]))
    assert found.values == {"a": A, "b": B}


def test_a_name_may_state_the_order_of_a_date(tmp_path):
    found = read_text(tmp_path, "Date (MM/DD/YYYY),Time,a\n01/02/2024,10:00,1.5\n01/02/2024,10:01,2.5\n")
    assert found.times_s[0] == datetime(2024, 1, 2, 10, tzinfo=UTC).timestamp()


def test_a_column_of_zones_orders_the_hour_that_repeats(tmp_path):
    text = "time,tz,a\n2024-11-03 01:30,EDT,1.5\n2024-11-03 01:00,EST,2.5\n2024-11-03 01:30,EST,0.5\n"
    first, *later = read_text(tmp_path, text).times_s
    assert [time - first for time in later] == [1800, 3600]


@pytest.mark.parametrize("name", ["offset", "temp_offset", "clock offset (us)", "zone"])
@pytest.mark.parametrize("numbers", [[-2] * N, [-1 - n * 7 % 11 for n in range(N)]])
def test_a_sensors_offset_is_no_time_zone(tmp_path, name, numbers):
    rows = [(f"{time:%F %T}", number, a) for time, number, a in zip(TIMES, numbers, A, strict=True)]
    found = read_text(tmp_path, table(("time", name, "a"), *rows))
    assert found.values == {name: numbers, "a": A}
    assert found.times_s == [time.timestamp() for time in TIMES]


def test_a_second_clock_may_be_rounded_and_an_index_out_of_order(tmp_path):
    times = moments(200, 600)
    rows = [(n * 77 % 200, iso(t), f"{3 + n / 6:.1f}", 5 + n // 5 + n, A[n % N]) for n, t in enumerate(times)]
    assert read_text(tmp_path, table(("", "time", "since", "pulses", "a"), *rows)).streams == ["pulses", "a"]


@pytest.mark.parametrize("name", ["T1", "TC 2", "Kerntemperatur", "temp_probe", "Oven (C)"])
def test_a_temperature_may_rise_as_evenly_as_a_row_number(tmp_path, name):
    rows = [(20 + n, n, a) for n, a in enumerate(A)]
    assert read_text(tmp_path, table((name, "temp_index", "a"), *rows)).streams == [name, "a"]


@pytest.mark.parametrize("mark", ",.")
def test_a_column_may_hold_only_numbers_in_the_millions(tmp_path, mark):
    totals = [7_000_000 + n * n * 131 for n in range(N)]
    rows = zip(map(iso, TIMES), (f"{total:,}".replace(",", mark) for total in totals), strict=True)
    assert read_text(tmp_path, table(("time", "energy"), *rows, separator=";")).values == {"energy": totals}


def test_id_is_a_reading_among_its_like_in_small_letters_too(tmp_path):
    rows = [(iso(time), 600 + n * 7 % 30, 250 + n * 11 % 31, A[n]) for n, time in enumerate(TIMES)]
    assert read_text(tmp_path, table(("time", "ia", "id", "iq"), *rows)).streams == ["ia", "id", "iq"]


@pytest.mark.parametrize("damaged", ["0", "0000000000", "2025079999"])
def test_one_damaged_date_of_digits_costs_only_its_row(tmp_path, damaged):
    text = written("date,a", "%Y%m%d%H,{a}").replace(f"{TIMES[5]:%Y%m%d%H}", damaged)
    found = read_text(tmp_path, text)
    assert found.times_s == [time.timestamp() for time in TIMES[:5] + TIMES[6:]]
    assert "line 7:" in found.notes and "is not a time" in found.notes


def test_a_commented_header_may_repeat(tmp_path):
    lines = written("# made by logger 1.2\n# host;Date/Time;Temp;RH;", "pi;%F %T;{a};{b};").splitlines(
        keepends=True
    )
    found = read_text(tmp_path, "".join([*lines[:9], lines[1], *lines[9:]]))
    assert found.values == {"Temp": A, "RH": B}


def test_a_remark_with_as_many_words_is_not_the_header(tmp_path):
    text = written("# made by logger 1.2\n# Date/Time,Temp,RH,", "%F %T,{a},{b},")
    assert read_text(tmp_path, text).values == {"Temp": A, "RH": B}


def test_dates_without_a_year_run_past_new_year(tmp_path):
    times = moments(N, 3600, datetime(2024, 12, 31, tzinfo=UTC))
    rows = [(time.month, time.day, time.hour, a) for time, a in zip(times, A, strict=True)]
    found = read_text(tmp_path, table(("Month", "Day", "Hour", "a"), *rows), by_time=True)
    assert (found.values, found.recording.step_ns) == ({"a": A}, 3600 * 10**9)


@pytest.mark.parametrize(
    ("name", "numbers", "offset", "long"),
    [
        ("s", range(60), 0, False),
        ("sample", range(1, 7), 0, False),
        ("x", range(0, 60, 10), 0, False),
        ("x", range(0, 60, 10), 5, True),
        ("ch", range(1, 7), 0, True),
    ],
)
def test_numbers_that_take_turns_under_one_time(tmp_path, name, numbers, offset, long):
    generator = random.Random(1)
    rows = [(iso(t), n, round(generator.gauss(n * offset, 1), 2)) for t in moments(8, 60) for n in numbers]
    assert read_text(tmp_path, table(("time", name, "temp"), *rows)).recording.long == long


@pytest.mark.parametrize(
    ("code", "mean", "count", "noted"),
    [(-127, 20, 3, True), (85, 20, 2, True), (999.9, 20, 1, True), (-1, 5, 4, True), (0, 20, 9, False)],
)
def test_a_code_for_no_reading_is_pointed_out(tmp_path, code, mean, count, noted):
    values = noise(N, 1, mean)
    values[5 : 5 + count] = [code] * count
    found = read_text(tmp_path, table(["a"], *zip(values)))
    assert (f"--missing={code}" in found.notes, found.values["a"]) == (noted, values)
    assert "--missing" not in read_text(tmp_path, table(["a"], *zip(values)), missing=(str(code),)).notes


def test_a_name_like_a_detail_may_head_a_sensor(tmp_path):
    rows = [(iso(time), a, b, 0) for time, a, b in zip(TIMES, A, B, strict=True)]
    names = ["lat", "altitude", "air quality"]
    assert read_text(tmp_path, table(("time", *names), *rows)).streams == names


def test_sensors_that_look_like_row_numbers_times_or_ids(tmp_path):
    names = ["oven_temp", "hours", "S/N", "accel_lat", "accel_long", "sensor 1", "data"]
    days = [time.date() for time in moments(N, 86_400)]
    rows = [(days[n], 20 + n, n * 7 % 24, B[n], A[n], B[n], 0, 101_300 + n * 7 % 30) for n in range(N)]
    assert read_text(tmp_path, table(("date", *names), *rows)).streams == names


def test_a_word_beside_a_value_is_no_id_unless_it_tells_readings_apart(tmp_path):
    words = random.Random(1).choices(["up", "down", "flat"], k=N)
    for gap, long in [(0, False), (10, True)]:
        values = [a + gap * (word == "up") for a, word in zip(A, words, strict=True)]
        text = table(("time", "value", "trend"), *zip(map(iso, TIMES), values, words, strict=True))
        assert read_text(tmp_path, text).recording.long == long


def test_weekdays_and_shifts_take_turns_but_are_no_ids(tmp_path):
    rows = [(time.date(), f"{time:%a}", a) for time, a in zip(moments(N, 86_400), A, strict=True)]
    assert read_text(tmp_path, table(("date", "dow", "a"), *rows)).values == {"a": A}
    rows = [(iso(t), "ABC"[t.hour // 8], a) for t, a in zip(moments(N, 8 * 3600), A, strict=True)]
    assert read_text(tmp_path, table(("time", "crew", "a"), *rows)).values == {"a": A}


def test_readings_that_could_be_a_year_a_month_and_a_day_stay_readings(tmp_path):
    rows = [(2000 + n, 1 + n % 12, 1 + n * 7 % 28) for n in range(N)]
    assert read_text(tmp_path, table(("flow", "gear", "level"), *rows)).recording.clock is None


def test_two_codes_on_one_side_are_both_pointed_out(tmp_path):
    notes = read_text(tmp_path, table(["a"], *zip([*A, -888, -777, -888, -777]))).notes
    assert "--missing=-888" in notes and "--missing=-777" in notes


@pytest.mark.parametrize(("far", "noted"), [(2047.9375, True), (2047.93751, False)])
def test_a_held_reading_with_many_decimals_is_no_code(tmp_path, far, noted):
    assert ("--missing=" in read_text(tmp_path, table(["a"], *zip([*A, far, far, far]))).notes) == noted


def test_a_rare_code_in_a_long_file_is_pointed_out(tmp_path):
    values = noise(20_000, 1)
    values[12_345] = -9999
    assert "--missing=-9999" in read_text(tmp_path, table(["a"], *zip(values))).notes
