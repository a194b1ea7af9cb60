"""Numbers as people and programs write them, and the words for no reading."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence

from steinwatch_common.recording.naming import word_set

_MISSING_WORDS = {"", "no data"} | word_set(
    "- -- --- ---- \u2013 \u2014 . ? * *** \\n <na> <nil> na n/a n.a. n.a nan -nan +nan nat nd n/d n.d. null "
    "nil none missing nodata unknown unavailable undefined invalid error err inf +inf -inf infinity "
    "+infinity -infinity \u221e -\u221e ovf"
)
_SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]{2,8}[!?]?|#+|-?1\.#(INF|IND|QNAN)0*")
_PREFIXES = {"n": 1e-9, "u": 1e-6, "\u03bc": 1e-6, "m": 1e-3, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9}
_PREFIXES |= {"T": 1e12, "Ki": 2.0**10, "Mi": 2.0**20, "Gi": 2.0**30, "Ti": 2.0**40}
_SCALED = word_set("W Wh VA var V A Ah \u03a9 Hz J N Pa bar g m L l s B B/s b/s lx")
_PLAIN = word_set(
    "% %H %RH RH \u00b0 \u00b0C \u00b0F C F K hPa psi inHg mmHg ppm ppb rpm dB dBm dBA lux cm in ft m/s "
    "km/h mph kn m3 m3/h L/min l/min L/h l/h W/m2 \u03bcg/m3 ug/m3 mg/L mm/h "
    "lb lbs oz t gal gpm cfm Nm atm deg degC degF rad NTU pH \u03bcS/cm mS/cm \u03bcT m/s2 m2 *C *F"
)
# A dashboard writes 900 W and then 1.2 kW in one column, so a prefix is multiplied out.
UNITS = {prefix + unit: scale for prefix, scale in _PREFIXES.items() for unit in _SCALED}
UNITS |= dict.fromkeys(_SCALED | _PLAIN, 1.0) | {
    "min": 60.0,
    "mins": 60.0,
    "h": 3600.0,
    "hour": 3600.0,
    "hours": 3600.0,
}

_NUMBER = re.compile(r"([-+]?) ?([.,]?[0-9](?:[0-9.,' ]*[0-9])?\.?)(?:[eEdD]([-+]?[0-9]+))?(-?) ?(.*)")
_GROUPED = re.compile(r"[1-9][0-9]{0,2}(?:(?:[.,' ][0-9]{3})+|(?:,[0-9]{2})+,[0-9]{3})")
_EITHER = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")
# Points that can only part thousands. Four parts below 300 may be an IP address.
_MILLIONS = re.compile(r"(?!([12]?\d?\d(\.|$)){4}$)[1-9]\d{0,2}(\.\d{3}){2,}")
_LOOKALIKES = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'"})


class Missing:
    """The usual words for no reading, and the user's own words and numbers."""

    def __init__(self, given: Iterable[str] = ()) -> None:
        words = {word.strip() for word in given}
        self._words = _MISSING_WORDS | {word.casefold() for word in words}
        self.numbers = {number for word in words if (number := read_number(word, ".")) is not None}

    def __contains__(self, cell: str) -> bool:
        return cell.casefold() in self._words or _SPREADSHEET_ERROR.fullmatch(cell) is not None


def _parts(cell: str) -> re.Match[str] | None:
    text = cell if cell.isascii() else unicodedata.normalize("NFKC", cell).translate(_LOOKALIKES)
    text = text.strip().lstrip("'")
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    match = _NUMBER.fullmatch(text)
    return match if match and (not match[5] or match[5] in UNITS) else None


def _mark(digits: str) -> str:
    """The decimal mark that these digits prove: "" if they have none, "?" if it may part thousands."""
    if _EITHER.fullmatch(digits):
        return "?"
    last = max(digits.rfind("."), digits.rfind(","))
    return "" if last < 0 or digits.count(digits[last]) > 1 else digits[last]


def decimal_mark(cell: str) -> str:
    """As `_mark`, with the doubtful mark after the "?"."""
    if not (match := _parts(cell)):
        return ""
    mark = _mark(match[2])
    if mark == "?":
        return ("" if match[3] else "?") + match[2][-4]
    return "," if _MILLIONS.fullmatch(match[2]) else mark


def unit_of(cell: str) -> str:
    return match[5] if (match := _parts(cell)) else ""


def read_number(cell: str, mark: str) -> float | None:
    """`mark` is the column's decimal mark. It decides only what the cell itself leaves open."""
    if not (match := _parts(cell)):
        return None
    sign, digits, exponent, trailing_sign, unit = match.groups("")
    own = _mark(digits)
    if own == "?":
        own = digits[-4] if exponent else mark
    whole, _, fraction = digits.partition(own) if own else (digits, "", "")
    if whole and not whole.isdigit():
        if not _GROUPED.fullmatch(whole) or (not own and mark in whole):
            return None
        whole = re.sub(r"\D", "", whole)
    if (fraction and not fraction.isdigit()) or (sign and trailing_sign):
        return None
    value = float(f"{sign or trailing_sign}{whole}.{fraction}e{exponent or 0}") * UNITS.get(unit, 1.0)
    return value if math.isfinite(value) else math.nan


def is_number(cell: str) -> bool:
    return read_number(cell, "," if cell.count(".") > 1 else ".") is not None


def comma_parts_numbers(cells: Sequence[str]) -> bool | None:
    """Are cells such as 512,45 two whole numbers each, or one? None if the digits do not show it."""
    pairs = [match.groups() for cell in cells if (match := re.fullmatch(r"(-?\d+),(\d+)", cell))]
    tails = {tail for _, tail in pairs}
    if len(pairs) < 0.8 * len(cells):
        return None
    if any(re.match(r"0\d", tail) for tail in tails):
        return False
    # Decimals either all have one length or drop their last zeros.
    if len(set(map(len, tails))) > 1 and any(re.search(r"\d0$", tail) for tail in tails):
        return True
    # A number that crosses several whole values has decimals that start with any digit, 0 among them.
    starts = {tail[0] for tail in tails}
    crosses = len({whole for whole, _ in pairs}) >= 8 and "0" not in starts
    return (crosses and (len(starts) <= 4 or len(set(pairs)) >= 60)) or None
