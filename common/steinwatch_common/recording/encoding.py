"""Which encoding a text is in: the one that it or the user states, or else one that is beyond doubt."""

import codecs
import json
import re
from collections.abc import Iterable

from steinwatch_common.errors import SteinwatchError

_UNMARKED_UTF_16 = re.compile(rb"(\0[\t-~]){8}")
_NOISE = re.compile(rb"[\x01-\x08\x0e-\x19]")  # as a serial line gives when its device starts
_SAMPLE_BYTES = 4096
# charset-normalizer's measure of garbled text. Names in Western languages stay below, other scripts above.
_MOST_MESS = 0.5


def choose_encoding(head: bytes, chunks: Iterable[bytes], given: str | None) -> str | None:
    """None if it is in doubt. `chunks` are the text from its start, and `head` is the first of it."""
    if (marked := json.detect_encoding(head)) in ("utf-8-sig", "utf-16", "utf-32"):
        return marked.removesuffix("-sig")
    if given is not None and (given := _known(given)) != "utf-16":  # which leaves the byte order open
        return given
    if _UNMARKED_UTF_16.search(head):
        return _detect(head[:_SAMPLE_BYTES], ["utf-16-le", "utf-16-be"])
    lines = (line for chunk in chunks if not chunk.isascii() for line in chunk.splitlines(keepends=True))
    telling = next((line for line in lines if not line.isascii() and not _NOISE.search(line)), b"")
    if "\ufffd" not in codecs.getincrementaldecoder("utf-8")("replace").decode(telling):
        return "utf-8"
    # A table holds too few words to tell code pages apart, so only the commonest is on offer. The degree
    # signs are left out, since a row of units would look garbled.
    return _detect(telling.translate(None, "\0°".encode("cp1252"))[:_SAMPLE_BYTES], ["cp1252"])


def _detect(sample: bytes, choices: list[str]) -> str | None:
    from charset_normalizer import from_bytes  # few files need it, and the agent's memory is counted

    found = from_bytes(sample, cp_isolation=choices, threshold=_MOST_MESS).best()
    return None if found is None else codecs.lookup(found.encoding).name


def _known(encoding: str) -> str:
    try:
        b"1234".decode(encoding, "replace")
    except (LookupError, ValueError):
        raise SteinwatchError(f"{encoding!r} is not an encoding; give one such as utf-8 or cp1252") from None
    name = codecs.lookup(encoding).name
    return "utf-32-le" if name == "utf-32" else name
