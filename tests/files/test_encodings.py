"""Text in each encoding reads as its UTF-8 twin does, or is refused with the flag that settles it."""

import gzip
import subprocess
import sys
import zipfile

import pytest

from steinwatch_common.errors import SteinwatchError
from support.tables import iso, moments, noise, read, read_text, table

N = 30
TIMES, A, B = list(map(iso, moments(N))), noise(N, 1, 20), noise(N, 2, 45)


def written(first, second, unit="", above=""):
    rows = [(time, f"{a}{unit}", b) for time, a, b in zip(TIMES, A, B, strict=True)]
    return above + table(("time", first, second), *rows)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_unicode_needs_no_flag(tmp_path, encoding):
    found = read_text(tmp_path, written("温度 ℃", "Влажность").encode(encoding))
    assert found.values == {"温度 ℃": A, "Влажность": B}
    assert "--encoding" not in found.notes


@pytest.mark.parametrize(
    ("names", "unit", "above"),
    [
        (("T (°C)", "rh"), "", ""),
        (("T", "rh"), " °C", ""),
        (("T", "rh"), "", ";°C;°C\n"),
        (("Größe", "Füllstand m³"), "", ""),
        (("Pressão", "Vazão média"), "", ""),
        (("Jäähdytys", "Trykk før"), "", ""),
        (("PM µg/m³", "Cost €"), "", "© Müller GmbH\n"),
    ],
)
def test_western_text_needs_no_flag(tmp_path, names, unit, above):
    found = read_text(tmp_path, written(*names, unit, above).encode("cp1252"))
    assert found.values == dict(zip(names, (A, B), strict=True))
    assert "read as Windows-1252 (--encoding changes it)" in found.notes


@pytest.mark.parametrize(
    ("encoding", "names", "unit"),
    [
        ("gbk", ("温度", "湿度"), "℃"),
        ("big5", ("溫度", "濕度"), ""),
        ("shift-jis", ("温度", "流量"), "℃"),
        ("cp949", ("온도", "습도"), ""),
        ("cp1251", ("Температура", "Влажность"), ""),
        ("cp866", ("Температура", "Влажность"), ""),
        ("cp1253", ("Θερμοκρασία", "Υγρασία"), ""),
        ("cp437", ("Außen", "Rücklauf"), "°C"),
        ("cp437", ("T", "rh"), "°C"),
        ("gbk", ("压力", "rh"), ""),
        ("gbk", ("T", "rh"), "℃"),
        ("cp1250", ("Přívod", "Čerpadlo"), ""),
        ("cp1250", ("Ciepło", "rh"), ""),
        ("cp1254", ("Sıcaklık", "Basınç"), ""),  # noqa: RUF001
    ],
)
def test_another_code_page_is_refused_until_it_is_named(tmp_path, encoding, names, unit):
    data = written(*names, unit).encode(encoding)
    with pytest.raises(SteinwatchError, match="give --encoding"):
        read_text(tmp_path, data)
    assert read_text(tmp_path, data, encoding=encoding).values == dict(zip(names, (A, B), strict=True))


@pytest.mark.parametrize(
    "text",
    [
        table(("time", "id", "value"), *((t, i, a) for t, a in zip(TIMES, A, strict=True) for i in "东西")),
        table(("time", "sensor", "value"), *zip(TIMES, ["hall"] * (N - 1) + ["厨房"], A, strict=True)),
        table(("T",), *((f"{a}℃",) for a in A)),
        "".join(f"温度={a} 湿度={b}\n" for a, b in zip(A, B, strict=True)),
    ],
    ids=["ids", "a rare id", "units", "named values"],
)
def test_cells_in_another_code_page_are_refused_too(tmp_path, text):
    with pytest.raises(SteinwatchError, match="--encoding"):
        read_text(tmp_path, text.encode("gbk"))
    assert read_text(tmp_path, text.encode("gbk"), encoding="gbk") == read_text(tmp_path, text)


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("Журнал насосной станции\n".encode("cp1251"), b""),
        (b"", "# 更换传感器\n".encode("gbk")),
        (b"\xe0\xf8\x80\xfe\x81\x9d\r\n", b""),
        (b"", b"\xff" * 300),
    ],
    ids=["a title", "a remark", "a serial line's noise", "erased flash"],
)
def test_bytes_in_doubt_outside_the_table_do_no_harm(tmp_path, before, after):
    found = read_text(tmp_path, before + written("T °C", "rh").encode() + after)
    assert found.values["T °C"][:N] == A


def test_a_name_that_was_saved_with_a_replacement_sign_keeps_it(tmp_path):
    assert read_text(tmp_path, written("T \ufffdC", "rh")).streams == ["T \ufffdC", "rh"]


def test_a_packed_table_is_asked_about_too(tmp_path):
    data = written("温度", "湿度").encode("gbk")
    (tmp_path / "t.gz").write_bytes(gzip.compress(data))
    with zipfile.ZipFile(tmp_path / "t.zip", "w") as archive:
        archive.writestr("readme.txt", "version 1")
        archive.writestr("table.csv", data)
    for file in (tmp_path / "t.gz", tmp_path / "t.zip"):
        with pytest.raises(SteinwatchError, match="give --encoding"):
            read(file)
        assert read(file, encoding="gbk").streams == ["温度", "湿度"]


def test_the_first_accent_may_come_deep_in_the_file(tmp_path):
    rows = [(iso(time), "hall" if n < 5000 else "Küche", 20 + n % 7) for n, time in enumerate(moments(5050))]
    (tmp_path / "t.csv").write_bytes(table(("time", "sensor", "value"), *rows).encode("cp1252"))
    assert read(tmp_path / "t.csv").streams == ["hall", "Küche"]


@pytest.mark.parametrize("noise_before", [b"", b"\0", b"rl\x9c\x9e|\0\x8cl\xe0|\x02\x8c\r\n"])
def test_damaged_bytes_cost_only_their_cell(tmp_path, noise_before):
    data = noise_before + written("T °C", "rh").encode() + b"2024-03-14T11:00:00Z,2\xf1.5,7\n"
    found = read_text(tmp_path, data)
    assert found.values == {"T °C": [*A, None], "rh": [*B, 7]}
    assert "some bytes are not utf-8" in found.notes


def test_utf_8_is_read_without_loading_the_detector(tmp_path):
    (tmp_path / "t.csv").write_text(written("温度", "rh"), encoding="utf-8")
    code = (
        "import sys; from steinwatch_common.recording import open_recording\n"
        "with open_recording('t.csv') as rows: print(len(list(rows)), 'chardet' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True) == f"{N} False\n"
