"""What a file's first bytes say: that it is packed, or that it is no table at all."""

import re

from steinwatch_common.errors import SteinwatchError

HEAD_BYTES = 1 << 16

_FORMATS = {
    rb"\x1f\x8b": "gzip",
    rb"BZh[1-9]1AY": "bz2",
    rb"\xfd7zXZ": "lzma",
    rb"PK(\x03\x04|\x05\x06)": "zip",
    rb"\xd0\xcf\x11\xe0": "spreadsheet",
    rb"PAR1[\x15\x00]": "parquet",
}
_SAVE_AS_CSV = "save the table as CSV"
JSON_DOCUMENT = f"one JSON document; write one object a line, or {_SAVE_AS_CSV}"
_NOT_TABLES = {
    rb"\x1f\x8b|BZh[1-9]1AY|\xfd7zXZ": "packed twice; unpack it first",
    rb"\x28\xb5\x2f\xfd": "compressed with zstd; unpack it first",
    rb".{257}ustar[\0 ]": "a tar archive; unpack it first",
    rb"\x89HDF|CDF[\x01\x02]|MATLAB \d.\d MAT": f"an HDF5, netCDF or MATLAB file; {_SAVE_AS_CSV}",
    rb"\x93NUMPY": "a NumPy array; write it with numpy.savetxt",
    rb"SQLite format 3\0": "an SQLite database; export it as CSV (a journal: steinwatch export)",
    rb"%PDF-": f"a PDF; {_SAVE_AS_CSV}",
    rb'"TOB[123]"': "a binary TOB table; convert it to TOA5",
}
_NOT_TABLE_TEXT = {
    r'\s*\[\s*(\{\s*"|\[)|\s*\{\s*\n\s*"': JSON_DOCUMENT,
    r"(?i)\s*<(\?xml|!doctype|html|table)": f"a web page or XML; {_SAVE_AS_CSV}",
    r"version https://git-lfs": "only a Git LFS pointer; fetch the file with git lfs pull",
}


def file_format(head: bytes) -> str | None:
    """What is not text: `zip`, `spreadsheet`, `parquet`, or the standard module that unpacks it."""
    return next((name for magic, name in _FORMATS.items() if re.match(magic, head)), None)


def check_is_text_table(head: bytes, encoding: str | None, name: str) -> None:
    """Refuse, by its name, what is something else."""
    for magic, what in _NOT_TABLES.items():
        if re.match(magic, head, re.DOTALL):
            raise SteinwatchError(f"{name} is {what}")
    text = head.decode(encoding or "ascii", "replace").replace("\0", "").lstrip("\ufeff")
    if len(re.findall(r"[\x01-\x08\x0e-\x19]", text)) > max(1, len(text) // 100):
        raise SteinwatchError(f"{name} is a binary file, not a table of text; {_SAVE_AS_CSV}")
    for start, what in _NOT_TABLE_TEXT.items():
        if re.match(start, text):
            raise SteinwatchError(f"{name} is {what}")
