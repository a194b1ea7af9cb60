import io
import sys
from datetime import UTC, datetime
from pathlib import Path

import click

from steinwatch_common.config import suggest
from steinwatch_common.console import Parsed
from steinwatch_common.errors import SteinwatchError
from steinwatch_common.folder import explained
from steinwatch_fusion.commands.state_option import state_option
from steinwatch_fusion.journal.export import write_csv
from steinwatch_fusion.journal.reader import JournalReader


def _parse_time_ns(text: str) -> int:
    try:
        time = datetime.fromisoformat(text)
    except ValueError:
        raise SteinwatchError(f"{text!r} is not a time; write one such as 2026-03-01T12:00Z") from None
    return round(time.replace(tzinfo=time.tzinfo or UTC).timestamp() * 1e6) * 1000


@click.command()
@state_option
@click.option(
    "--stream", "streams", multiple=True, metavar="NODE/SENSOR", help="Only this one; may be repeated."
)
@click.option(
    "--since", type=Parsed("time", _parse_time_ns), help="From this time on (ISO 8601; UTC by default)."
)
@click.option("--until", type=Parsed("time", _parse_time_ns), help="Up to this time.")
def export(state: Path, streams: tuple[str, ...], since: int | None, until: int | None) -> None:
    """Print the stored readings as CSV: time,stream,value."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")
    with JournalReader(state) as journal, explained("write the readings"):
        known = [name for _, name in journal.streams()]
        for stream in set(streams).difference(known):
            raise SteinwatchError(f"the journal has no stream {stream!r}; {suggest(stream, known)}")
        write_csv(journal.readings(streams or None, since, until), sys.stdout)
        sys.stdout.flush()
