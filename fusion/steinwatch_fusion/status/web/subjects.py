"""What a page is about: a stream, a machine or an incident, and the streams that belong to it."""

from collections.abc import Mapping
from typing import Any, NamedTuple

Json = dict[str, Any]


class Subject(NamedTuple):
    kind: str  # "stream", "group", "node" or "incident"
    name: str


def machine_of(stream: Mapping[str, Any]) -> Subject:
    """A machine is a group. For streams that are in none, it is their node."""
    group = stream.get("group")
    return Subject("node", stream["name"].partition("/")[0]) if group is None else Subject("group", group)


def machines(status: Mapping[str, Any]) -> dict[Subject, list[str]]:
    members: dict[Subject, list[str]] = {}
    for stream in status["streams"]:
        members.setdefault(machine_of(stream), []).append(stream["name"])
    return members


def streams_of(status: Mapping[str, Any], subject: Subject) -> list[str]:
    return [subject.name] if subject.kind == "stream" else machines(status).get(subject, [])
