"""What a file's first bytes say: a packed format, not a table at all, or text in some encoding."""

import codecs
import re

from steinwatch_common.errors import SteinwatchError

HEAD_BYTES = 1 << 16
FALLBACK = "steinwatch-western"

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
    r"(#.*\s+|CREATE DATABASE.*\s+)*+[^\s#]+ \w+=\S+ \d{10,19}\s": f"InfluxDB line protocol; {_SAVE_AS_CSV}",
    r"version https://git-lfs": "only a Git LFS pointer; fetch the file with git lfs pull",
}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}


def _as_western(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    raw = error.object[error.start : error.end]
    return "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in raw), error.end


# Digits are the same in every code page, so a wrong guess can only garble a name.
codecs.register_error(FALLBACK, _as_western)


def file_format(head: bytes) -> str | None:
    """What is not text: `zip`, `spreadsheet`, `parquet`, or the standard module that unpacks it."""
    return next((name for magic, name in _FORMATS.items() if re.match(magic, head)), None)


def choose_encoding(head: bytes, given: str | None, name: str) -> tuple[str, bool]:
    """The encoding, and whether some bytes are outside it and will be read as Windows-1252."""
    for magic, what in _NOT_TABLES.items():
        if re.match(magic, head, re.DOTALL):
            raise SteinwatchError(f"{name} is {what}")
    encoding = next((found for mark, found in _MARKS.items() if head.startswith(mark)), None)
    if given is not None and encoding is None:
        encoding = _known(given)
    if encoding in (None, "utf-16"):
        encoding = _unmarked(head)
    assert encoding is not None
    text = head.decode(encoding, FALLBACK).replace("\0", "").lstrip("\ufeff")
    if len(re.findall(r"[\x01-\x08\x0e-\x19]", text)) > max(1, len(text) // 100):
        raise SteinwatchError(f"{name} is a binary file, not a table of text; {_SAVE_AS_CSV}")
    for start, what in _NOT_TABLE_TEXT.items():
        if re.match(start, text):
            raise SteinwatchError(f"{name} is {what}")
    try:
        codecs.getincrementaldecoder(encoding)().decode(head)
    except UnicodeDecodeError:
        return encoding, True
    return encoding, False


def _known(encoding: str) -> str:
    try:
        b"1234".decode(encoding, FALLBACK)
    except (LookupError, ValueError):
        raise SteinwatchError(f"{encoding!r} is not an encoding; give one such as utf-8 or cp1252") from None
    name = codecs.lookup(encoding).name
    return "utf-32-le" if name == "utf-32" else name


def _unmarked(head: bytes) -> str:
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 3 and min(even, odd) < len(head) / 20:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"
