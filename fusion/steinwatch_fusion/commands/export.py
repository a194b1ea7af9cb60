import contextlib
import difflib
import io
import sys
import time
from datetime import UTC, datetime
from pathlib import Path

import click

from steinwatch_common.console import Parsed
from steinwatch_common.errors import SteinwatchError
from steinwatch_common.folder import explained
from steinwatch_common.units import NS_PER_S, parse_duration
from steinwatch_fusion.commands.state_option import state_option
from steinwatch_fusion.journal.export import as_csv, as_json
from steinwatch_fusion.journal.stored import stored_readings, stored_streams
from steinwatch_fusion.settings.names import listed, matches

_MOST_NS = 2**63 - 1  # that the journal can hold


def _parse_time_ns(text: str) -> int:
    with contextlib.suppress(ValueError, OverflowError):
        moment = datetime.fromisoformat(text)
        return round(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() * 1e6) * 1000
    if text.strip()[-1:].isalpha():  # a bare number could be a year or a Unix time
        with contextlib.suppress(SteinwatchError, OverflowError):
            return time.time_ns() - round(parse_duration(text) * NS_PER_S)
    raise SteinwatchError(
        f"{text!r} is not a time; write one such as 2026-03-01T12:00Z, or 1h for an hour ago"
    )


def _chosen(patterns: tuple[str, ...], known: list[str]) -> set[str]:
    chosen: set[str] = set()
    for pattern in patterns:
        # A whole name stands for that stream alone, whatever signs it holds.
        found = [pattern] if pattern in known else [name for name in known if matches(pattern, name)]
        found = found or [name for name in known if name.partition("/")[0] == pattern]
        if not found:
            near = difflib.get_close_matches(pattern, known, n=1)
            hint = f"did you mean {near[0]!r}?" if near else f"it has {listed(known) or 'none at all'}"
            raise SteinwatchError(f"the journal has no stream {pattern!r}; {hint}")
        chosen.update(found)
    return chosen


_TIME = Parsed("time", lambda text: min(max(_parse_time_ns(text), -_MOST_NS), _MOST_NS))


@click.command()
@state_option
@click.option(
    "--stream",
    "patterns",
    multiple=True,
    metavar="PATTERN",
    help="Only these, as 'pump*/flow' or a node; may be repeated.",
)
@click.option(
    "--since", type=_TIME, help="From this time on: ISO 8601, UTC by default, or 1h for an hour ago."
)
@click.option("--until", type=_TIME, help="Up to this time.")
@click.option("--json", "in_json", is_flag=True, help="Print one JSON object for each reading.")
def export(
    state: Path, patterns: tuple[str, ...], since: int | None, until: int | None, in_json: bool
) -> None:
    """Print the stored readings as CSV: time,stream,value."""
    if since is not None and until is not None and since > until:
        raise SteinwatchError("--since is after --until; swap them")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")
    known = stored_streams(state)
    readings = stored_readings(state, _chosen(patterns, known) if patterns else None, since, until)
    with explained("write the readings"):
        sys.stdout.writelines((as_json if in_json else as_csv)(readings))
        sys.stdout.flush()
