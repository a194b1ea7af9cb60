"""Comparing and listing the names of columns."""

from collections.abc import Iterable

_MOST_LISTED = 8


def plain(name: str) -> str:
    """A name without its case, spaces and punctuation, for comparing."""
    return "".join(filter(str.isalnum, name.casefold())) or name


def listing(names: Iterable[str]) -> str:
    quoted = [repr(name) for name in names]
    more = f" and {len(quoted) - _MOST_LISTED:,} more" if len(quoted) > _MOST_LISTED else ""
    return ", ".join(quoted[:_MOST_LISTED]) + more
