"""Serial logs: lines of a device's own, each behind the time at which a terminal received it."""

import re
from collections.abc import Sequence

from steinwatch_common.recording.cells import ONE_COLUMN, SPACES, find_separator, is_comment
from steinwatch_common.recording.numbers import is_number

_STAMP = (
    r"(?:\d{1,4}[-/.]\d\d?[-/.]\d{1,4}[ T_]+)?\d\d?:\d\d(?::\d\d)?+(?:[.:]\d+|,\d{3}(?= ))?+"
    r"(?: ?[AP]M\b)?+(?:Z|[-+]\d\d:?\d\d)?+|\d{10}(?:\d{3})?+(?:\.\d+)?+"
)
# A month and a day with no year, as syslog writes, are passed over.
_PREFIX = re.compile(
    rf" *(?:\[(?P<boxed> *\d+\.\d+|[\w ,./-]{{0,24}}\d:\d\d[\w ,.:+-]{{0,24}})\](?![,;\t])"
    rf"|(?:[A-Z][a-z]{{2}} +\d\d? )?(?P<bare>{_STAMP})(?=[\s:,;>]))"
    r"(?P<mark> *(?:[-=]?>+|:(?= )))?(?P<gap>(?: - |[\s,;])*)"
)
_LIST = re.compile(r"(?![-+]\d\d(\d\d)?[,;])[-+]?\d[\d.]*[,;]\S*")  # but not the offset of a zone
_BRACKETS = re.compile(r"\s*[\[(](.*,.*)[\])],?\s*")


def split_prefix(line: str) -> tuple[str, str]:
    """The time, which may be empty, and the rest."""
    match = _PREFIX.match(line)
    return ((match["boxed"] or match["bare"]).strip(), line[match.end() :]) if match else ("", line)


class Log:
    """Makes such lines rows of one separator. Brackets around a row, as in `(21.5, 40)`, go too."""

    def __init__(self, head: Sequence[str], separator: str | None, decimal: str | None) -> None:
        lines = [line for line in head if re.search(r"\d", line) and not is_comment(line)]
        self.timed = sum(_is_prefixed(line, decimal) for line in lines) > len(lines) / 2
        bodies = [self._split(line)[1] for line in head]
        self._boxed = sum(bool(_BRACKETS.fullmatch(body)) for body in bodies) > len(lines) / 2 > 0
        self.found = self.timed or self._boxed
        if self.found and not separator:
            separator = "," if self._boxed else find_separator(bodies)
            if separator == ONE_COLUMN or (separator == "," and decimal == "comma"):
                separator = "\t"
        self.separator = separator or ""

    def _split(self, line: str) -> tuple[str, str]:
        return split_prefix(line) if self.timed else ("", line)

    def row(self, line: str) -> str:
        stamp, body = self._split(line)
        if self._boxed and (inner := _BRACKETS.fullmatch(body)):
            body = inner[1]
        if not stamp or not body.strip() or is_comment(body):
            return body
        quote = '"' if self.separator in (SPACES, ",") and self.separator in stamp else ""
        return f"{quote}{stamp}{quote}{self.separator}{body}"


def _is_prefixed(line: str, decimal: str | None) -> bool:
    """Is the time set off from the rest by something else than what parts the cells?"""
    if not (match := _PREFIX.match(line)):
        return False
    body = line[match.end() :]
    if match["boxed"] or match["mark"] or _BRACKETS.fullmatch(body):
        return True
    if match["gap"].strip(" \t-") or not (cells := _LIST.match(body)):
        return False
    # 512,45 is one number, unless the file or the user shows that decimals follow a point.
    pointed = "\t" not in match["gap"] and re.search(r":\d\d\.\d", match["bare"]) and cells[0] == body.strip()
    listed = decimal == "point" if decimal else bool(pointed) or cells[0].count(",") > 1
    return not is_number(cells[0]) or (listed and cells[0] == body.strip())
