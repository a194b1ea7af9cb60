"""Serial logs: lines of a device's own, each behind the time at which a terminal received it."""

import re
from collections.abc import Sequence

from steinwatch_common.recording.cells import ONE_COLUMN, SPACES, find_separator, is_comment
from steinwatch_common.recording.numbers import comma_parts_numbers, is_number

_STAMP = (
    r"(?:\d{1,4}[-/.]\d\d?[-/.]\d{1,4}[ T_]+)?\d\d?:\d\d(?::\d\d)?+(?:[.:]\d+|,\d{3}(?= ))?+"
    r"(?: ?[AP]M\b)?+(?:Z|[-+]\d\d:?\d\d)?+|\d{10}(?:\d{3})?+(?:\.\d+)?+"
)
# A month and a day with no year, as syslog writes, are passed over.
_PREFIX = re.compile(
    r" *(?:(?:[A-Z] )?(?:\[|<|\((?![\d.]+\)\s+[-(\d]))"
    r"(?P<boxed> *\d+(?:\.\d+)?|[\w ,./-]{0,24}\d:\d\d[\w ,.:+-]{0,24})[\])>](?![,;\t]|\s*$)"
    rf"|(?P<day>[A-Z][a-z]{{2}} +\d\d? )?(?P<bare>{_STAMP})(?=[\s:,;>]))"
    r"(?P<mark> *(?:[-=]?>+|:(?= )|\|(?![^|]*\|)))?(?P<gap>(?: - |[\s,;])*)"
)
ARROW = re.compile(rf'"?(?:{_STAMP}) -?> ')
# Words such as `INFO` or `RX:` may stand before a list. The offset of a zone does not start one.
_LIST = re.compile(
    r"(?P<tag>(?:[^\s\d,;+-][^\s,;]*+ ++|- )*+)(?![-+]\d\d(\d\d)?[,;])(?P<cells>[-+]?\d[\d.]*[,;]\S*)\s*"
)
_BRACKETS = re.compile(r"\s*+[\[(](?=[^,]*+,| *+\S++ +[-\d])(.*)[\])],?\s*+")


def _match(line: str) -> re.Match[str] | None:
    """A log that has been through a spreadsheet may have quotes around the time and the first value."""
    return _PREFIX.match(line.replace('"', "") if line[:1] == '"' and ARROW.match(line) else line)


def split_prefix(line: str) -> tuple[str, str]:
    """The time, which may be empty, and the rest."""
    match = _match(line)
    return ((match["boxed"] or match["bare"]).strip(), match.string[match.end() :]) if match else ("", line)


class Log:
    """Makes such lines rows of one separator. Brackets around a row, as in `(21.5, 40)`, go too."""

    def __init__(self, head: Sequence[str], separator: str | None, decimal: str | None) -> None:
        lines = [line for line in head if re.search(r"\d", line) and not is_comment(line)]
        ends = [line.split()[-1] for line in lines]
        two = decimal == "point" if decimal else comma_parts_numbers(ends)
        self.timed = sum(_is_prefixed(line, two) for line in lines) > len(lines) / 2
        # `RX: 21.5,40` is a list, but `Temp: 21,5` is a name and its value.
        tagged = [m["cells"] for line in lines if (m := _LIST.fullmatch(split_prefix(line)[1])) and m["tag"]]
        listed = sum(not re.search("[:=]", cells) and (two or not is_number(cells)) for cells in tagged)
        self.tagged = self.timed and listed > len(lines) / 2
        bodies = [self._split(line)[1] for line in head]
        boxed = [inner[1] for body in bodies if (inner := _BRACKETS.fullmatch(body))]
        self._boxed = len(boxed) > len(lines) / 2 > 0
        self.found = self.timed or self._boxed
        if self.found and not separator:
            separator = ("," if "," in boxed[-1] else SPACES) if self._boxed else find_separator(bodies)
            if separator == ONE_COLUMN or (separator == "," and two is False and not self._boxed):
                separator = "\t"
        self.separator = separator or ""

    def _split(self, line: str) -> tuple[str, str]:
        stamp, body = split_prefix(line) if self.timed else ("", line)
        if self.tagged and (match := _LIST.fullmatch(body)):  # the words may say whose readings these are
            body = (";" if ";" in match["cells"] else ",").join([match["tag"].strip(" :-"), match["cells"]])
        return stamp, body

    def row(self, line: str) -> str:
        stamp, body = self._split(line)
        if self._boxed and (inner := _BRACKETS.fullmatch(body)):
            body = inner[1]
        if not stamp or not body.strip() or is_comment(body):
            return body
        quote = '"' if self.separator in (SPACES, ",") and self.separator in stamp else ""
        return f"{quote}{stamp}{quote}{self.separator}{body}"


def _is_prefixed(line: str, two: bool | None) -> bool:
    """Is the time set off from the rest by something else than what parts the cells?"""
    if not (match := _match(line)):
        return False
    body = match.string[match.end() :]
    if match["boxed"] or (match["mark"] or "|").strip() != "|" or _BRACKETS.fullmatch(body):
        return True
    if match["day"] and match["gap"].isspace() and not re.match(r"(\w+ )?(19|20)\d\d\b|[AP]M", body):
        return True
    if match["gap"].strip(" \t-") or not (found := _LIST.match(body)):
        return False
    if two is None:  # 512,45 is one number, unless the time shows that decimals follow a point
        pointed = "\t" not in match["gap"] and re.search(r":\d\d\.\d", match["bare"])
        two = bool(pointed) or found["cells"].count(",") > 1
    return not is_number(found["cells"]) or (two and found.end() == len(body))
