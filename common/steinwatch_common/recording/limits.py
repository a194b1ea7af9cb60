"""What a file may ask of the reader, each with its reason. docs/files.md states them for users."""

from steinwatch_common.errors import SteinwatchError

# Several times what one daemon watches, and few enough for `detect` to fit in 2 GB.
COLUMNS = 50_000
LINE_CHARACTERS = 2**23
# In JSON, a nested name repeats those around it.
NAME_CHARACTERS = 1000
# A logger may reserve its file in advance, which leaves NUL where nothing was written.
NUL_BYTES = 2**28
# Readings pack 3 to 100 times; gzip packs one repeated byte 1,030 times.
EXPANSION = 500
# A workbook or Parquet file is converted before any row is read, so it is held to less, in advance.
TABLE_EXPANSION = 200
# What may unpack on top of that, so that no small file is refused.
FREE_BYTES = 2**26
# A sheet is read whole. This holds a million rows of a dozen columns.
CONVERSION_BYTES = 3 * 2**29
# Short rows are filled up to the table's width, so a batch is cut at this many cells.
BATCH_CELLS = 2**19

TOO_PACKED = f"unpacks to over {EXPANSION} times its size, which readings do not"


def check_table(unpacked_bytes: int, size: int, name: str) -> None:
    if unpacked_bytes > FREE_BYTES + TABLE_EXPANSION * size:
        raise SteinwatchError(
            f"{name} unpacks to over {TABLE_EXPANSION} times its size; save the table as CSV"
        )


def check_width(count: int, name: str, what: str = "columns") -> None:
    if count > COLUMNS:
        raise SteinwatchError(
            f"{name} has {count:,} {what} or more, and the limit is {COLUMNS:,}; split it, or, if each "
            "sensor is a row, save it with one row for each time"
        )
