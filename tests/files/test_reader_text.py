"""One table, saved in many ways."""

import bz2
import gzip
import lzma
import random

import pytest

from steinwatch_common.errors import SteinwatchError
from support.tables import iso, moments, noise, read, read_text, table

N = 30
TIMES, TEMP, FLOW = moments(N), noise(N, 1), noise(N, 2, 1500)
ROWS = [(iso(t), a, b) for t, a, b in zip(TIMES, TEMP, FLOW, strict=True)]
PLAIN = table(("time", "temp", "flow"), *ROWS)
HEAD, BODY = PLAIN.split("\n", 1)
LINES = BODY.splitlines(keepends=True)
SEMICOLONS = PLAIN.replace(",", ";")


def inserted(text, at=10):
    return f"{HEAD}\n{''.join(LINES[:at])}{text}{''.join(LINES[at:])}"


def spelled(number, separator=";"):
    return table(
        ("time", "temp", "flow"), *[(t, number(a), number(b)) for t, a, b in ROWS], separator=separator
    )


SAME = {
    "bom": PLAIN.encode("utf-8-sig"),
    "utf-16": PLAIN.encode("utf-16"),
    "utf-16 unmarked": PLAIN.encode("utf-16-be"),
    "utf-32": PLAIN.encode("utf-32"),
    "gzip": gzip.compress(PLAIN.encode()),
    "bzip2": bz2.compress(PLAIN.encode()),
    "xz": lzma.compress(PLAIN.encode()),
    "crlf": PLAIN.replace("\n", "\r\n"),
    "cr": PLAIN.replace("\n", "\r"),
    "cr cr lf": PLAIN.replace("\n", "\r\r\n"),
    "no last line end": PLAIN.rstrip(),
    "dos end mark": PLAIN + "\x1a",
    "semicolons": SEMICOLONS,
    "tabs": PLAIN.replace(",", "\t"),
    "spaces": PLAIN.replace(",", "   "),
    "padded": PLAIN.replace(",", " , "),
    "comma and tab": PLAIN.replace(",", ",\t"),
    "markdown": "| time | temp | flow |\n|---|---|---|\n"
    + table(*[("", *r, "") for r in ROWS], separator="|"),
    "quoted": table(*[[f'"{cell}"' for cell in row] for row in [("time", "temp", "flow"), *ROWS]]),
    "separator at the end": PLAIN.replace("\n", ",\n"),
    "separator at the end of rows only": f"{HEAD}\n" + BODY.replace("\n", ",\n"),
    "sep line": "sep=;\n" + SEMICOLONS,
    "decimal comma": SEMICOLONS.replace(".", ","),
    "decimal comma between spaces": PLAIN.replace(",", " ").replace(".", ","),
    "decimal comma in quotes": spelled(lambda x: f'"{x}"'.replace(".", ","), ","),
    "thousands": spelled(lambda x: f"{x:,.2f}"),
    "german thousands": spelled(lambda x: f"{x:,.2f}".translate(str.maketrans(",.", ".,"))),
    "french thousands": spelled(lambda x: f"{x:,.2f}".translate(str.maketrans(",.", "\u202f,"))),
    "typographic minus": spelled(lambda x: str(x).replace("-", "\u2212")),
    "accountant's minus": spelled(lambda x: f"({-x})" if x < 0 else x),
    "fortran exponent": spelled(lambda x: f"{x:.6E}".replace("E", "D")),
    "units": spelled(lambda x: f"{x} °C"),
    "title": "Pump 3, north hall\n\n" + PLAIN,
    "details": "Serial,1234\nExported,2024-03-15\nInterval,10,s\n" + PLAIN,
    "details that look like data": "2024-03-15 08:00,logger 7\n" + PLAIN,
    "group row": ",Pump,Pump\n" + PLAIN,
    "unit row": f"{HEAD}\nUTC,°C,l/min\n{BODY}",
    "comments": "# made by hand, in a hurry\n" + inserted("# restarted, at last\n"),
    "commented header": "# " + PLAIN,
    "empty rows": inserted("\n  \n,,\n"),
    "repeated header": inserted(f"\ufeff{HEAD}\n"),
    "repeated title and units": "".join(
        f"Log,A\n{HEAD}\n,C,l/s\n" + "".join(part) for part in (LINES[:9], LINES[9:])
    ),
    "dashes for units": f"{HEAD}\n,-,-\n{BODY}",
    "reordered later header": table(HEAD.split(","), *ROWS[:9], ("flow", "time", "temp"))
    + table(*[(b, t, a) for t, a, b in ROWS[9:]]),
    "power cut": inserted("\0" * 500),
    "total": PLAIN + "Total,1.5,45000\n",
    "footer": PLAIN + "End of report\n",
    "row labels": f"{HEAD}\n" + table(*[(f'"{n + 1}"', *row) for n, row in enumerate(ROWS)]),
    "pandas index": f",{HEAD}\n" + table(*[(n, *row) for n, row in enumerate(ROWS)]),
    "line break in a cell": table(
        ("time", "note", "temp", "flow"), *[(t, '"a,\nb"', a, b) for t, a, b in ROWS]
    ),
    "stray quote": f"{HEAD},note\n"
    + table(*[(*r, '"open' if n in (3, 9) else "ok") for n, r in enumerate(ROWS)]),
}


@pytest.mark.parametrize("way", SAME)
def test_the_same_table_reads_the_same(tmp_path, way):
    found = read_text(tmp_path, SAME[way])
    assert found.values == {"temp": TEMP, "flow": FLOW}
    assert found.rows == list(range(N))
    assert found.recording.rows == N
    assert found.times_s == [time.timestamp() for time in TIMES]


@pytest.mark.parametrize(
    ("text", "names"),
    [
        (table(*zip(TEMP, FLOW, strict=True)), ["c1", "c2"]),
        (table(*zip(TEMP, FLOW, strict=True), separator=" "), ["c1", "c2"]),
        (BODY, ["c2", "c3"]),
        ("a,b\n-,-\n" + table(*zip(TEMP, FLOW, strict=True)), ["a", "b"]),
        ("A title\n" + BODY, ["c2", "c3"]),
        (table((0, 1), *zip(TEMP, FLOW, strict=True)), ["0", "1"]),
        ("time,1,2\n" + BODY, ["1", "2"]),
        ("time,x,x\n" + BODY, ["x", "x_2"]),
        ("# a b\n" + table(*zip(TEMP, FLOW, strict=True), separator=" "), ["a", "b"]),
        ("a b\n" + table(*zip(range(1, N + 1), TEMP, FLOW, strict=True), separator=" "), ["a", "b"]),
        ("a,b\n" + table(*[(f"r{n}", a, b) for n, (_, a, b) in enumerate(ROWS)]), ["a", "b"]),
        ("when a b\n" + BODY.replace(",", " ").replace("T", " "), ["a", "b"]),
        ("time  Air temp  Flow rate\n" + BODY.replace(",", " "), ["Air temp", "Flow rate"]),
        ("time,Température,Débit\n".encode("cp1252") + BODY.encode(), ["Température", "Débit"]),
    ],
)
def test_names(tmp_path, text, names):
    assert read_text(tmp_path, text).values == dict(zip(names, [TEMP, FLOW], strict=True))


@pytest.mark.parametrize("mark", ".,")
def test_one_column(tmp_path, mark):
    assert read_text(tmp_path, table(["flow"], *zip(FLOW)).replace(".", mark)).values == {"flow": FLOW}


def test_options_override(tmp_path):
    text = "x~y\n" + table(("time", "温度", "流量"), ("a", "b", "c"), *ROWS, separator="~")
    found = read_text(tmp_path, text.encode("shift-jis"), separator="~", encoding="shift-jis", header_line=2)
    assert found.values == {"温度": TEMP, "流量": FLOW}


@pytest.mark.parametrize(
    "word", ["", "NA", "n/a", "NaN", "null", "-", "#DIV/0!", "-inf", "1e999", '"NAN"', "-999.0", "off"]
)
def test_missing_readings(tmp_path, word):
    found = read_text(tmp_path, PLAIN + f"2024-03-14T11:00:00Z,{word},7\n", missing=("-999", "OFF"))
    assert found.values == {"temp": [*TEMP, None], "flow": [*FLOW, 7]}
    assert "not a number" not in found.notes


@pytest.mark.parametrize("cell", ["about 3", "1_0", "1.2.3", "<0.5", "12abc"])
def test_an_unreadable_cell_is_missing_and_named(tmp_path, cell):
    found = read_text(tmp_path, PLAIN + f"2024-03-14T11:00:00Z,{cell},7\n")
    assert found.values["temp"] == [*TEMP, None]
    assert f"line {N + 2}: {cell!r} in 'temp' is not a number" in found.notes


def test_a_likely_placeholder_is_pointed_out(tmp_path):
    assert "--missing=-9999" in read_text(tmp_path, PLAIN + "2024-03-14T11:00:00Z,-9999,7\n").notes


def test_prefixes_of_units_are_multiplied_out(tmp_path):
    assert read_text(tmp_path, "power\n900 W\n1.25 kW\n980 W\n").values == {"power": [900, 1250, 980]}


def test_a_comma_that_may_part_thousands_needs_an_answer(tmp_path):
    text = "a;b\n1,234;7\n2,345;9\n1,111;8\n"
    with pytest.raises(SteinwatchError, match=r"line 2.*'1,234'.*--decimal"):
        read_text(tmp_path, text)
    assert read_text(tmp_path, text, decimal="comma").values["a"] == [1.234, 2.345, 1.111]
    assert read_text(tmp_path, text, decimal="point").values["a"] == [1234, 2345, 1111]
    assert read_text(tmp_path, text + "0,512;3\n").values["a"] == [1.234, 2.345, 1.111, 0.512]


def test_columns_that_change_deep_in_a_long_file(tmp_path):
    generator = random.Random(3)
    rows = [[generator.randrange(100), "", generator.randrange(100)] for _ in range(9000)]
    rows[7013][:2] = "2,5", "4,25"
    found = read_text(tmp_path, table(("a", "late", "b"), *rows, separator=";"))
    assert found.values["a"][7013] == 2.5
    assert [value for value in found.values["late"] if value is not None] == [4.25]


def test_damaged_rows_are_reported_and_keep_their_numbers(tmp_path):
    text = inserted("2024-03-14T10:16:31Z,5.5\n2024-03-14T10:16:32Z,1,22024-03-14T10:16:33Z,3,4\n:34Z,1,2\n")
    found = read_text(tmp_path, text + "2024-03-14T11:00:00Z,2")
    assert found.rows == [*range(11), *range(13, N + 3)]
    assert found.values["flow"] == [*FLOW[:10], None, *FLOW[10:]]
    assert found.recording.rows == N + 4
    assert "line 12: 2 cells of 3" in found.notes
    assert "3 rows left out in all" in found.notes


def test_a_layout_that_changes_for_good_is_an_error(tmp_path):
    with pytest.raises(SteinwatchError, match="do not match"):
        read_text(
            tmp_path, table(("a", "b"), *zip(noise(500, 1), noise(500, 2), strict=True), *[(1, 2, 3)] * 200)
        )


def test_a_later_header_brings_a_new_sensor(tmp_path):
    found = read_text(tmp_path, PLAIN + "time,rain,temp,flow\n2024-03-14T11:00:00Z,0.5,1,2\n")
    assert found.values["temp"] == [*TEMP, 1]
    assert found.values["rain"][-1] == 0.5


REFUSED = {
    "empty": "",
    "no rows of numbers": HEAD,
    "binary": random.Random(1).randbytes(5000),
    "damaged archive": gzip.compress(PLAIN.encode())[:-30],
    "web page": "<!DOCTYPE html><p>401</p>",
    "decimal commas": PLAIN.replace(".", ","),
    "no readings to watch": table(("time", "state"), *[(t, "on") for t, _, _ in ROWS]),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_what_is_no_table_is_named(tmp_path, cause):
    with pytest.raises(SteinwatchError, match=cause):
        read_text(tmp_path, REFUSED[cause])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"ignore": ("flo",)}, "did you mean 'flow'"),
        ({"column": ("tmp",)}, "did you mean 'temp'"),
        ({"time_column": ("tim",)}, "did you mean 'time'"),
        ({"time_format": "iso8601"}, "not a time format"),
        ({"time_format": "%d.%m.%Y"}, "line 2.*not a time"),
        ({"timezone": "Mars/Base"}, "time zone"),
        ({"encoding": "base64"}, "not an encoding"),
        ({"separator": "::"}, "one character"),
        ({"header_line": 99}, "no rows"),
    ],
)
def test_a_bad_option_is_named(tmp_path, options, cause):
    with pytest.raises(SteinwatchError, match=cause):
        read_text(tmp_path, PLAIN, **options)


def test_a_path_that_is_no_file(tmp_path):
    for path in (tmp_path / "absent.csv", tmp_path):
        with pytest.raises(SteinwatchError, match="cannot read"):
            read(path)


@pytest.mark.slow
def test_damage_anywhere_never_crashes_the_reader(tmp_path):
    generator = random.Random(5)
    texts = [text.encode() for text in SAME.values() if isinstance(text, str)]
    readable = 0
    for _ in range(100):
        data = bytearray(generator.choice(texts)[: generator.choice([60, 200, 900])])
        for _ in range(generator.randrange(12)):
            place = generator.randrange(len(data) + 1)
            data[place : place + generator.randrange(4)] = generator.choices(b'",;\n\r\t -.:#9e\xff', k=2)
        try:
            found = read_text(tmp_path, bytes(data), by_time=True)
        except SteinwatchError:
            continue
        readable += 1
        assert found.times_s[:1] == [None] or found.times_s == sorted(found.times_s)
    assert readable > 50
