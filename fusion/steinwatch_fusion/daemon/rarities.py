"""The part of the status that says how unusual each stream, each group and the whole site are."""

from typing import Any


def with_rarities(view: dict[str, Any]) -> dict[str, Any]:
    """A group's `rarity` is the highest of its streams. It is None where nothing is being judged."""
    highest: dict[str | None, float] = {}
    for stream in view["streams"]:
        rarity = stream["rarity"] = stream.get("rarity") if stream["state"] in ("ok", "moved") else None
        if rarity is not None:
            highest[stream["group"]] = max(rarity, highest.get(stream["group"], rarity))
    groups = [group | {"rarity": highest.get(group["name"])} for group in view["groups"]]
    return view | {"groups": groups, "rarity": max(highest.values(), default=None)}
