"""Which encoding a text is in: the one that it or the user states, or else one that is beyond doubt."""

import codecs
import itertools
import json
import re
from collections.abc import Iterable, Iterator

from steinwatch_common.errors import SteinwatchError

_UNMARKED_UTF_16 = re.compile(rb"(\0[\t-~]){8}")
_NOISE = re.compile(rb"[\x01-\x08\x0e-\x19]|\xff{8}")  # from a serial line that starts, or erased flash
_WORD = re.compile(rb"[A-Za-z\x80-\xff]+")
_UNIT_SIGN = re.compile(rb"(?<![\x80-\xff])([\xa0\xb0\xb5\xba]|[\xb2\xb3](?![a-z]))(?![\x80-\xff])")
_WORDS_ASKED = 1000
_CODE_PAGES = "cp1250 cp1251 cp1252 cp1253 cp1254 cp1255 cp1256 cp1257 cp874 cp932 cp949 gb18030 big5 cp437"


def choose_encoding(head: bytes, chunks: Iterable[bytes], given: str | None) -> str | None:
    """None if it is in doubt. `chunks` are the text from its start, and `head` is the first of it."""
    if (marked := json.detect_encoding(head)) in ("utf-8-sig", "utf-16", "utf-32"):
        return marked.removesuffix("-sig")
    if given is not None and (given := _known(given)) != "utf-16":  # which leaves the byte order open
        return given
    if pairs := _UNMARKED_UTF_16.search(head):
        return "utf-16-le" if pairs.start() % 2 else "utf-16-be"
    words = set(itertools.islice(_words_beyond_ascii(chunks), _WORDS_ASKED))
    others = {word for word in words if word.decode(errors="ignore").encode() != word}
    if not others:
        return "utf-8"
    return "cp1252" if others == words and _is_western(b" ".join(sorted(words))) else None


def _words_beyond_ascii(chunks: Iterable[bytes]) -> Iterator[bytes]:
    lines = (line for chunk in chunks if not chunk.isascii() for line in chunk.splitlines())
    for line in lines:
        if not line.isascii() and not _NOISE.search(line):
            yield from itertools.filterfalse(bytes.isascii, _WORD.findall(line))


def _is_western(words: bytes) -> bool:
    """A table holds too few words to name its code page, but enough to tell the commonest from the rest."""
    words = _UNIT_SIGN.sub(b" ", words)  # such as in °C, µg and m³, which belong to no language
    if words.isascii():
        return True
    import chardet  # few files need it, and the agent's memory is counted

    guesses = chardet.detect_all(words, ignore_threshold=True, include_encodings=_CODE_PAGES.split())
    return any(
        words.decode(guess["encoding"] or "ascii", "replace") == words.decode("cp1252", "ignore")
        for guess in guesses
        if guess["confidence"] >= guesses[0]["confidence"] / 2
    )


def _known(encoding: str) -> str:
    try:
        b"1234".decode(encoding, "replace")
    except (LookupError, ValueError):
        raise SteinwatchError(f"{encoding!r} is not an encoding; give one such as utf-8 or cp1252") from None
    name = codecs.lookup(encoding).name
    return "utf-32-le" if name == "utf-32" else name
