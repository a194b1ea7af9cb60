"""Workbooks, Parquet, JSON Lines and zip archives, and the limits on every format."""

import gzip
import io
import json
import zipfile
from datetime import timedelta
from unittest import mock

import openpyxl
import pyarrow as pa
import pytest
import xlwt
from pyarrow import parquet

from steinwatch_common.errors import SteinwatchError
from steinwatch_common.recording import limits
from support.tables import iso, moments, noise, read, read_text, table

N = 30
TIMES, TEMP, FLOW = moments(N), noise(N, 1, 5, 3), noise(N, 2, 1500)
ROWS = [(time.replace(tzinfo=None), a, b) for time, a, b in zip(TIMES, TEMP, FLOW, strict=True)]
SHEETS = {"About": [("Serial", 1234)], "Data": [(), ("Pump 3",), ("time", "temp", "flow"), *ROWS]}
CSV = table(("time", "temp", "flow"), *ROWS)
LINES = [json.dumps({"time": iso(time), "temp": a, "flow": b}) + "\n" for time, a, b in ROWS]


def saved(write):
    write(data := io.BytesIO())
    return data.getvalue()


def xlsx(sheets, change=lambda book: None):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    change(book)
    return saved(book.save)


def xls(sheets):
    book, dated = xlwt.Workbook(), xlwt.easyxf(num_format_str="yyyy-mm-dd hh:mm")
    for name, rows in sheets.items():
        sheet = book.add_sheet(name)
        for n, row in enumerate(rows):
            for k, cell in enumerate(row):
                sheet.write(n, k, cell, *[dated] * hasattr(cell, "year"))
    return saved(book.save)


def zipped(members, method=zipfile.ZIP_DEFLATED):
    def write(data):
        with zipfile.ZipFile(data, "w", method) as archive:
            for name, content in members.items():
                archive.writestr(name, content)

    return saved(write)


def ods(sheets):
    def cell(value):
        if isinstance(value, str):
            return f'<table:table-cell office:value-type="string"><text:p>{value}</text:p></table:table-cell>'
        if hasattr(value, "year"):
            return f'<table:table-cell office:value-type="date" office:date-value="{value.isoformat()}"/>'
        return f'<table:table-cell office:value-type="float" office:value="{value}"/>'

    body = "".join(
        f'<table:table table:name="{name}">'
        + "".join(f"<table:table-row>{''.join(map(cell, row or ['']))}</table:table-row>" for row in rows)
        + "</table:table>"
        for name, rows in sheets.items()
    )
    return zipped(
        {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": "<manifest:manifest/>",
            "content.xml": f"<office:document-content>{body}</office:document-content>",
        }
    )


def parquet_of(**columns):
    return saved(lambda data: parquet.write_table(pa.table(columns), data))


def read_bytes(folder, data, **options):
    (path := folder / "table").write_bytes(data.encode() if isinstance(data, str) else data)
    return read(path, **options)


SAME = {
    "xlsx": (lambda: xlsx(SHEETS), "the sheet 'Data' is read, not 'About' (--sheet"),
    "xls": (lambda: xls(SHEETS), "names on line 3, data from line 4"),
    "ods": (lambda: ods(SHEETS), "the sheet 'Data' is read"),
    "lines of CSV in a sheet": (lambda: xlsx({"S": zip(CSV.splitlines())}), "the sheet 'S' is read"),
    "numbers typed as text": (
        lambda: xlsx(
            {"S": [("time", "temp", "flow"), *[(t, a, str(b).replace(".", ",")) for t, a, b in ROWS]]}
        ),
        "decimal commas in 'flow'",
    ),
    "parquet": (
        lambda: parquet_of(
            temp=pa.array(TEMP, pa.float32()),
            flow=FLOW,
            raw=[[1, 2]] * N,
            time=pa.array(TIMES, pa.timestamp("ns", "Europe/Paris")),
        ),
        "without 'raw'",
    ),
    "a sorted frame's index": (
        lambda: parquet_of(time=TIMES, temp=TEMP, flow=FLOW, __index_level_0__=[n * 7 % N for n in range(N)]),
        "(row numbers)",
    ),
    "a serial log, split at its commas": (
        lambda: xlsx({"S": [("time", "temp", "flow"), *[(f"{t} -> {a}", b) for t, a, b in ROWS]]}),
        "a log, with a time before each line",
    ),
    "json lines": (lambda: "".join(LINES), "JSON Lines"),
    "packed json lines": (lambda: gzip.compress("".join(LINES).encode("utf-16")), "JSON Lines"),
    "zip": (
        lambda: zipped(
            {"a/log.csv": CSV, "__MACOSX/a/._log.csv": CSV * 2, "terms.txt": "words " * 900 + "1"}
        ),
        "the member 'a/log.csv' is read",
    ),
    "a workbook in a zip": (lambda: zipped({"log.xlsx": xlsx(SHEETS), "a.pdf": "%PDF-1.4"}), "'log.xlsx'"),
}


@pytest.mark.parametrize("way", SAME)
def test_the_same_table_reads_the_same(tmp_path, way):
    make, note = SAME[way]
    found = read_bytes(tmp_path, make())
    assert found.values == {"temp": TEMP, "flow": FLOW}
    assert (found.rows, found.times_s) == (list(range(N)), [time.timestamp() for time in TIMES])
    assert note in found.notes


def test_a_sheet_or_member_can_be_chosen(tmp_path):
    def hide(book):
        book["Data"].sheet_state = "hidden"

    book = xlsx({"Small": [("x",), (1.5,), (2.5,)], "Data": SHEETS["Data"]}, hide)
    assert read_bytes(tmp_path, book).streams == ["x"]
    assert read_bytes(tmp_path, book, sheet="data").streams == ["temp", "flow"]
    archive = zipped({"big.csv": CSV, "old/small.csv": "x\n1.5\n2.5\n"})
    assert "not 'old/small.csv' (--member changes it)" in read_bytes(tmp_path, archive).notes
    assert read_bytes(tmp_path, archive, member="small.csv").streams == ["x"]


def test_parquet_with_ids_structures_and_durations(tmp_path):
    data = parquet_of(
        elapsed=[timedelta(seconds=5 * (n // 2)) for n in range(N)],
        sensor=pa.array(["a", "b"] * (N // 2)).dictionary_encode(),
        air=[{"temp": value} for value in [None, *TEMP[1:]]],
    )
    found = read_bytes(tmp_path, data)
    assert found.values == {"b/air.temp": TEMP[1::2], "a/air.temp": [None, *TEMP[2::2]]}
    assert found.times_s[-1] == 70


def test_json_lines_as_devices_write_them(tmp_path):
    lines = [
        '{"ts": 1710411300123456789, "air": {"t": 1.5}, "v": [3, "4.5"]}',
        "connected",
        '{"ts": 1710411301123456789, "air": {"t": nan}, "v": [5, null]}',
        '{"ts": 1710411302123456789, "air": {"t": 2.',
        '{"rain": 0.5, "air": {"t": 2.5}, "ts": 1710411303123456789}',
    ]
    found = read_text(tmp_path, "\n".join(lines))
    assert found.values == {
        "air.t": [1.5, None, 2.5],
        "v.0": [3, 5, None],
        "v.1": [4.5, None, None],
        "rain": [None, None, 0.5],
    }
    assert found.rows == [0, 1, 3]
    assert "line 2: 'connected'" in found.notes
    assert "line 4: " in found.notes


def test_json_behind_a_topic_with_a_list_of_named_objects(tmp_path):
    text = (
        'hall {"probes": [{"name": "a", "t": 1.5}, {"name": "b", "t": 7.5}]}\n'
        'roof {"probes": [{"name": "a", "t": 3.5}]}\n'
        'hall {"probes": [{"name": "b", "t": 8.5}, {"name": "a", "t": 2.5}]}\n'
        'roof {"probes": [{"name": "a", "t": 4.5}]}\n'
    )
    expected = {"hall/probes.a.t": [1.5, 2.5], "hall/probes.b.t": [7.5, 8.5], "roof/probes.a.t": [3.5, 4.5]}
    assert read_text(tmp_path, text).values == expected


def far_corner(book):
    book["Data"]["XFD1048576"] = 1


def vast_ods():
    cell = (
        '<table:table-cell office:value-type="float" office:value="1" table:number-columns-repeated="16000"/>'
    )
    row = f'<table:table-row table:number-rows-repeated="1000000">{cell}</table:table-row>'
    with zipfile.ZipFile(io.BytesIO(ods({}))) as empty:
        members = {name: empty.read(name) for name in empty.namelist()}
    content = f'<table:table table:name="S">{row}</table:table>'
    return zipped(members | {"content.xml": content}, zipfile.ZIP_STORED)


REFUSED = {
    "no readable spreadsheet": (lambda: xls(SHEETS)[:700], {}),
    "no readable parquet": (lambda: parquet_of(a=TEMP)[:-20], {}),
    "damaged archive": (lambda: xlsx(SHEETS)[:-90], {}),
    "no sheet 'Dato'.*About, Data": (lambda: xlsx(SHEETS), {"sheet": "Dato"}),
    "did you mean 'log.csv'": (lambda: zipped({"log.csv": CSV}), {"member": "lag.csv"}),
    "--sheet: .* is not a spreadsheet": (lambda: CSV, {"sheet": "Data"}),
    "no table of readings; it has 'a.txt'": (lambda: zipped({"a.txt": "words"}), {}),
    "not packed by deflate": (lambda: zipped({"log.csv": CSV}, zipfile.ZIP_BZIP2), {}),
    "one JSON document": (lambda: json.dumps([{"a": 1}, {"a": 2}], indent=1), {}),
    "over 1.5 GB of memory": (lambda: xlsx(SHEETS, far_corner), {}),
    "is damaged, or needs over": (vast_ods, {}),
    "200,000 columns .* limit is 50,000": (lambda: table(*[range(200_000)] * 2), {}),
    "names or more, and the limit is 50,000": (lambda: (json.dumps({"v": [1] * 60_000}) + "\n") * 2, {}),
    "is one JSON document": (lambda: json.dumps({"time": list(map(iso, TIMES)), "temp": TEMP}), {}),
    "a column for each time": (lambda: table(("time", *TIMES), ("temp", *TEMP), ("flow", *FLOW)), {}),
    "over 1,000 characters": (lambda: (json.dumps({"k" * 2000: [1, 2]}) + "\n") * 2, {}),
    r"^\S+ unpacks to over 500 times": (
        lambda: gzip.compress(CSV.encode()) + gzip.compress(bytes(2**22)) * 1300,
        {},
    ),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_what_cannot_be_read_is_named(tmp_path, cause):
    make, options = REFUSED[cause]
    with pytest.raises(SteinwatchError, match=cause):
        read_bytes(tmp_path, make(), **options)


def test_a_file_of_nothing_is_not_read_to_its_end(tmp_path):
    with (tmp_path / "empty").open("wb") as file:
        file.truncate(5 * 2**30)
    with mock.patch.object(limits, "NUL_BYTES", 2**20), pytest.raises(SteinwatchError, match="of NUL"):
        read(tmp_path / "empty")


def test_a_missing_extra_gives_the_install_command(tmp_path):
    with (
        mock.patch("importlib.util.find_spec", return_value=None),
        pytest.raises(SteinwatchError, match=r"steinwatch\[spreadsheet\]"),
    ):
        read_bytes(tmp_path, xlsx(SHEETS))


@pytest.mark.slow
def test_a_table_that_would_take_long_to_convert_is_refused_in_advance(tmp_path):
    book = zipped({"[Content_Types].xml": "<Types/>", "xl/worksheets/sheet1.xml": b"<row/>" * 2**24})
    for data in (book, parquet_of(a=pa.nulls(2**26))):
        with pytest.raises(SteinwatchError, match="over 200 times its size"):
            read_bytes(tmp_path, data)
