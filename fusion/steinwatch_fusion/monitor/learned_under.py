"""The settings on which a group's learning depends, as plain data that is saved beside what it learned."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from steinwatch_common.units import NS_PER_S
from steinwatch_fusion.monitor.runner import Recipe
from steinwatch_fusion.state.snapshot import State

_DECIDING = {"arl", "false_alarm_every", "proved", "after_alarm"}  # nothing that is learned depends on them


def learned_under(recipe: Recipe, streams: list[str], digests: Mapping[Path, str]) -> State:
    """Only what differs from the defaults, so that a later release may add settings."""
    found: State = _plain(recipe.settings, digests)
    found["tick"] = recipe.tick_s and round(recipe.tick_s * NS_PER_S)
    for name in streams:
        stated = recipe.stream_settings(name)
        for key, value in (("kind", stated.kind), ("input", stated.input), ("per_tick", stated.per_tick)):
            if value and value != "mean":
                found.setdefault(key, {})[name] = value
    return found


def differences(then: State, now: State) -> list[str]:
    """The settings whose change means that a group must learn anew."""
    return sorted(key for key in {*then, *now} - _DECIDING if then.get(key) != now.get(key))


def _plain(value: Any, digests: Mapping[Path, str]) -> Any:
    if dataclasses.is_dataclass(value):
        return {
            field.name.removesuffix("_s"): _plain(given, digests)
            for field in dataclasses.fields(value)
            if (given := getattr(value, field.name)) != field.default
        }
    if isinstance(value, Path):  # what the file holds matters, and not where it lies
        return digests.get(value)
    if isinstance(value, dict):
        return {key: _plain(item, digests) for key, item in value.items()}
    return [_plain(item, digests) for item in value] if isinstance(value, tuple | list) else value
