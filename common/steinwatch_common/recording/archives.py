"""Compressed files and zip archives, unpacked as they are read."""

import contextlib
import importlib
import os
import re
import zlib
from collections.abc import Callable, Iterator
from typing import IO, TYPE_CHECKING

from steinwatch_common.config import suggest
from steinwatch_common.errors import SteinwatchError
from steinwatch_common.recording import limits, naming
from steinwatch_common.recording.encoding import choose_encoding
from steinwatch_common.recording.formats import HEAD_BYTES, check_is_text_table, file_format

if TYPE_CHECKING:
    from zipfile import ZipFile, ZipInfo

Opener = Callable[[], IO[bytes]]

_MEMBERS_TRIED = 100


def unpacked(file: IO[bytes], opener: Opener, size: int, name: str) -> Iterator[bytes]:
    """Every packed byte earns an allowance, which is capped so that a late bomb stops as soon."""
    with _damage(name), opener() as stream:
        allowance, place = limits.FREE_BYTES, file.tell()
        while chunk := stream.read(size):
            earned, place = limits.EXPANSION * (file.tell() - place), file.tell()
            allowance = min(allowance + earned, 2 * limits.FREE_BYTES) - len(chunk)
            if allowance < 0:
                raise SteinwatchError(f"{name} {limits.TOO_PACKED}; if it is a table, unpack it first")
            yield chunk


@contextlib.contextmanager
def _damage(name: str) -> Iterator[None]:
    import lzma
    import zipfile  # few files need these, and the agent's memory is counted

    try:
        yield
    except SteinwatchError:  # which is a ValueError too
        raise
    except (
        *(OSError, EOFError, MemoryError, ValueError, NotImplementedError),
        *(zlib.error, lzma.LZMAError, zipfile.BadZipFile),
    ) as error:
        raise SteinwatchError(f"{name} is a damaged archive ({error}); copy it again") from None


def decompressor(file: IO[bytes], module: str) -> Opener:
    return lambda: importlib.import_module(module).open(file)


def zip_member(file: IO[bytes], wanted: str | None, name: str) -> tuple[Opener, str] | None:
    """The member to read, and a note of it. None if the archive is a workbook."""
    import zipfile

    with _damage(name):
        archive = zipfile.ZipFile(file)
        names = archive.namelist()
        if {"[Content_Types].xml", "META-INF/manifest.xml"} & set(names):
            limits.check_table(sum(m.file_size for m in archive.infolist()), file.seek(0, os.SEEK_END), name)
            return None
        # macOS adds a hidden twin of every file.
        members = [m for m in archive.infolist() if m.file_size and not re.search(r"(^|/)\.[^/]", m.filename)]
        if wanted is None:
            largest = sorted(members, key=lambda member: -member.file_size)[:_MEMBERS_TRIED]
            digits = {member: _digits(archive, member, name) for member in largest}
            found = sorted(filter(digits.__getitem__, digits), key=lambda member: -digits[member])
        else:
            found = [m for m in members if m.filename == wanted]
            found = found or [m for m in members if m.filename.rpartition("/")[2] == wanted]
    if not found and wanted is not None:
        raise SteinwatchError(f"--member: {name} has no member {wanted!r}; {suggest(wanted, names[:40])}")
    if not found:
        raise SteinwatchError(
            f"{name} holds no table of readings; it has {naming.listing(names) or 'nothing'}"
            + "; unpack it first" * any(n.lower().endswith((".zip", ".gz", ".bz2", ".xz")) for n in names)
        )
    _check_method(found[0], name)
    note = naming.taken("member", [member.filename for member in found])
    return lambda: archive.open(found[0]), note


def _digits(archive: "ZipFile", member: "ZipInfo", name: str) -> float:
    """About how many digits a member holds; 0 if it is no table."""
    _check_method(member, name)
    with archive.open(member) as stream:
        head = stream.read(HEAD_BYTES)
    if file_format(head):
        return member.file_size * member.filename.lower().endswith((".xlsx", ".xls", ".ods", ".parquet"))
    try:
        check_is_text_table(head, choose_encoding(head, [], None), name)
    except SteinwatchError:
        return 0
    return member.file_size * sum(map(head.count, b"0123456789")) / max(1, len(head))


def _check_method(member: "ZipInfo", name: str) -> None:
    # zipfile unpacks any method but deflate (8) with no bound on memory.
    if member.flag_bits & 1 or member.compress_type not in (0, 8):
        how = "has a password" if member.flag_bits & 1 else "is not packed by deflate"
        raise SteinwatchError(f"{member.filename!r} in {name} {how}; unpack it first")
