"""Spreadsheets and Parquet, as text between tabs.

A child process converts them, within limits of memory, time and output: a 2 kB workbook with one cell in
its far corner makes calamine ask for 500 GB and abort.
"""

import contextlib
import csv
import errno
import functools
import json
import os
import re
import resource
import signal
import subprocess
import sys
from datetime import date, datetime, time, timedelta
from typing import IO

from steinwatch_common.config import suggest
from steinwatch_common.errors import SteinwatchError
from steinwatch_common.extras import require_extra
from steinwatch_common.recording import limits, naming

_MODULES = {"spreadsheet": "python_calamine", "parquet": "pyarrow"}
_CPU_S, _CPU_S_PER_BYTE = 10, 2e-5  # some twenty times what a Raspberry Pi might need
_ROWS_TRIED = 200
_DAY_ONE_BEFORE = 1905  # a workbook counts its days from 1900 or 1904
_MAY_BE_THOUSANDS = re.compile(r"-?[1-9]\d{0,2}\.\d{3}")


def convert(kind: str, file: IO[bytes], text: IO[bytes], sheet: str | None, name: str) -> str:
    """Write the table in `file` to `text`, and return a note of what was taken."""
    require_extra(kind, f"reading {name}", _MODULES[kind])
    settings = {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1", "RUST_BACKTRACE": "0"}
    child = subprocess.run(
        [sys.executable, "-P", "-m", __name__, json.dumps([kind, sheet])],
        stdin=file,
        stdout=text,
        stderr=subprocess.PIPE,
        env=os.environ | settings | {"ARROW_DEFAULT_MEMORY_POOL": "system", "MALLOC_ARENA_MAX": "1"},
        check=False,
    )
    said = child.stderr.decode(errors="replace").strip().rpartition("\n")[2]
    if child.returncode == 0:
        return said
    if child.returncode == -signal.SIGXCPU:
        said = "takes far longer to read than its size explains; save the table as CSV"
    elif child.returncode < 0:
        said = _too_large()
    raise SteinwatchError(f"{name} {said}")


def _too_large() -> str:
    return (
        f"is damaged, or needs over {limits.CONVERSION_BYTES / 2**30:g} GB of memory; delete any stray cells "
        "far from the table, or save it as CSV"
    )


def _spreadsheet(wanted: str | None) -> str:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    book = CalamineWorkbook.from_filelike(sys.stdin.buffer)
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    if wanted is None:
        shown = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
    else:
        names = [sheet.name for sheet in sheets]
        if not (shown := [names[k] for k in naming.same_names(wanted, names)][:1]):
            raise SteinwatchError(f"has no sheet {wanted!r}; {suggest(wanted, names)}")

    def digits(name: str) -> float:
        sheet = book.get_sheet_by_name(name)
        rows = sheet.to_python(nrows=_ROWS_TRIED)
        found = sum(_text(cell).lstrip("-+")[:1].isdigit() for row in rows for cell in row)
        return found * sheet.height / max(1, len(rows))

    if len(shown) > 1:
        counts = {name: digits(name) for name in shown}
        shown = sorted(filter(counts.__getitem__, shown), key=lambda name: -counts[name])
    if not shown or not (sheet := book.get_sheet_by_name(shown[0])).height:
        raise SteinwatchError("has no sheet with numbers" if wanted is None else f"has nothing in {wanted!r}")

    @functools.cache
    def is_clock(column: int) -> bool:
        return any(isinstance(row[column], time) for row in sheet.iter_rows())

    def shown_as(column: int, cell: object) -> str:
        """Past midnight, a time of day is stored as a time on day one, two and so on."""
        if isinstance(cell, date) and cell.year < _DAY_ONE_BEFORE and is_clock(column):
            cell = cell.time() if isinstance(cell, datetime) else time()
        return _text(cell)

    with open(1, "w", encoding="utf-8", newline="", closefd=False) as output:
        writer = csv.writer(output, delimiter="\t", lineterminator="\n")
        for row in sheet.iter_rows():
            writer.writerow(map(shown_as, range(len(row)), row) if row.count("") < len(row) else ())
    return naming.taken("sheet", shown)


def _text(cell: object) -> str:
    if isinstance(cell, float):
        text = repr(cell).removesuffix(".0")
        return text + "0" if _MAY_BE_THOUSANDS.fullmatch(text) else text
    if isinstance(cell, timedelta):
        return repr(cell.total_seconds())
    return re.sub(r"[\t\r\n]+", " ", cell) if isinstance(cell, str) else str(cell)


def _parquet() -> str:
    import pyarrow as pa
    from pyarrow import compute, parquet
    from pyarrow import csv as arrow_csv

    file = parquet.ParquetFile(sys.stdin.buffer, pre_buffer=False, buffer_size=2**16)
    width = max(1, file.metadata.num_columns)
    limits.check_width(width, "")
    limits.check_table(2 * width * file.metadata.num_rows, os.fstat(0).st_size, "")
    left_out: dict[str, None] = {}
    for k, batch in enumerate(file.iter_batches(limits.BATCH_CELLS // width, use_threads=False)):
        table = pa.Table.from_batches([batch])
        while any(pa.types.is_struct(kind) for kind in table.schema.types):
            table = table.flatten()
        names, columns = [], []
        for name, column in zip(table.column_names, table.columns, strict=True):
            if name in left_out:
                continue
            if pa.types.is_duration(column.type):
                per_s = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}[column.type.unit]
                column = compute.divide(column.cast("int64").cast("float64", safe=False), per_s)
            try:
                # The writer takes fewer types than a cast does, and puts whatever is text in quotes.
                columns.append(column if pa.types.is_primitive(column.type) else column.cast("string"))
            except (pa.ArrowNotImplementedError, pa.ArrowInvalid):
                if k:  # the names are written already
                    raise
                left_out[name] = None
                continue
            names.append(" ".join(name.split()))
        how = arrow_csv.WriteOptions(include_header=not k, delimiter="\t")
        arrow_csv.write_csv(pa.Table.from_arrays(columns, names), sys.stdout.buffer, how)
    sys.stdout.flush()
    return "Parquet" + (f", without {naming.listing(left_out)} (lists or bytes)" if left_out else "")


def _limit(which: int, most: int) -> None:
    soft, hard = resource.getrlimit(which)
    with contextlib.suppress(ValueError, OSError):  # macOS takes no limit of memory
        resource.setrlimit(which, (most if soft == resource.RLIM_INFINITY else min(most, soft), hard))


def _main(kind: str, sheet: str | None) -> tuple[int, str]:
    """The exit status, and the note or the rest of a sentence that begins with the file's name."""
    size = os.fstat(0).st_size
    _limit(resource.RLIMIT_CORE, 0)
    _limit(resource.RLIMIT_AS, limits.CONVERSION_BYTES)
    _limit(resource.RLIMIT_CPU, round(_CPU_S + _CPU_S_PER_BYTE * size))
    _limit(resource.RLIMIT_FSIZE, limits.FREE_BYTES + limits.EXPANSION * size)
    os.lseek(0, 0, os.SEEK_SET)
    try:
        return 0, _parquet() if kind == "parquet" else _spreadsheet(sheet)
    except SteinwatchError as error:
        return 1, str(error)
    except MemoryError:
        return 1, _too_large()
    except BaseException as error:  # a panic of calamine's is no Exception
        if (code := getattr(error, "errno", None)) == errno.EFBIG:
            return 1, f"{limits.TOO_PACKED}; save the table as CSV"
        if code == errno.ENOSPC:
            return 1, "finds no room as text; set TMPDIR to a folder with more room"
        # Newer releases of calamine count the cells, and call any ods that they refuse an unknown format.
        if "limit exceeded" in str(error) or b"opendocument.spreadsheet" in os.pread(0, 100, 0):
            return 1, _too_large()
        return 1, f"is no readable {kind} file ({str(error)[:200]}); copy it again, or save the table as CSV"


if __name__ == "__main__":
    status, words = _main(*json.loads(sys.argv[1]))
    os.write(2, f"\n{' '.join(words.split())}".encode(errors="replace"))
    os._exit(status)  # nothing that is left to flush may add to those words
