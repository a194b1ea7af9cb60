"""Events on standard output, as JSON or in words."""

import json
from collections.abc import Sequence
from typing import Any

import click

from steinwatch_common.moves import moved_words, rarity_words
from steinwatch_common.text import printable
from steinwatch_fusion.incidents.events import Event, Finding, event_to_json
from steinwatch_fusion.offline.rowmap import RowMap

_STREAMS_SHOWN = 5
_TICK_KEYS = {"row": "tick", "change_row": "change_tick", "alarm_row": "alarm_tick"}


def locate(event: Event, streams: Sequence[str], rows: RowMap, *, with_ticks: bool) -> dict[str, Any]:
    """The event's JSON object, with the file's rows in place of ticks."""
    found = event_to_json(event)
    name = event.streams[0].name if isinstance(event, Finding) and event.streams else found.get("stream")
    stream = streams.index(name) if name is not None and name in streams else None
    for row_key, tick_key in _TICK_KEYS.items():
        if row_key in found:
            if with_ticks:
                found[tick_key] = found[row_key]
            found[row_key] = rows.row(found[row_key], stream)
    return found


def print_json(event: dict[str, Any]) -> None:
    click.echo(json.dumps(event, allow_nan=False))


def print_words(event: dict[str, Any]) -> None:
    if event["event"] == "change":  # a pump has dozens a day
        return
    first, *others = map(printable, _lines(event))
    click.secho(first, bold=event["event"] == "alarm")
    for line in others:
        click.echo(f"    {line}")


def summary_words(summary: dict[str, Any]) -> str:
    streams = counted(len(summary["streams"]), "stream")
    return f"{counted(summary['alarms'], 'alarm')} in {counted(summary['rows'], 'row')} of {streams}"


def _lines(event: dict[str, Any]) -> list[str]:
    if event["event"] == "summary":
        return [summary_words(event)]
    place = _place(event["row"], event["time"])
    group = f" in {event['group']}" if event.get("group") else ""
    match event["event"]:
        case "alarm":
            moved = [moved_words(stream, event["kind"]) for stream in event["streams"]]
            more = f" and {len(moved) - _STREAMS_SHOWN} more" if len(moved) > _STREAMS_SHOWN else ""
            lines = [
                f"{place}: ALARM{group} ({event['kind']})",
                f"began   {_place(event['change_row'], event['change_time'])}",
                f"moved   {', '.join(moved[:_STREAMS_SHOWN])}{more}",
                f"found   by {event['detector']}, {event['statistic']:.4g} against {event['threshold']:.4g}",
            ]
            lines += [f"rarity  {'; '.join(words)}"] if (words := rarity_words(event)) else []
            return lines[:3] if event["kind"] == "limit" else lines
        case "recovery":
            return [f"{place}: back to normal{group} after the alarm at row {event['alarm_row']}"]
        case "health" if event["stream"] not in event["message"]:
            return [f"{place}: {event['stream']}: {event['message']}"]
    return [f"{place}: {event['message']}"]


def _place(row: int, time: str | None) -> str:
    return f"row {row}, {time}" if time else f"row {row}"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"
