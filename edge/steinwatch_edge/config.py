"""The node's configuration: the link, and the `[[source]]`, `[[limit]]` and `[[action]]` tables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from steinwatch_common import config
from steinwatch_common.errors import SteinwatchError
from steinwatch_edge.actions.settings import ActionSettings
from steinwatch_edge.delivery.settings import LinkSettings
from steinwatch_edge.sampling.limits import Limit
from steinwatch_edge.sources import build_source
from steinwatch_edge.sources.base import Source

ENV_PREFIX = "STEINWATCH_EDGE"


@dataclass(frozen=True)
class EdgeConfig(LinkSettings):
    # Left as tables here, because only a source's own module knows its keys.
    source: tuple[str | dict[str, Any], ...] = ()
    limit: tuple[dict[str, Any], ...] = ()
    action: tuple[dict[str, Any], ...] = ()


@dataclass(frozen=True)
class Setup:
    link: LinkSettings
    sources: tuple[Source, ...]
    actions: tuple[ActionSettings, ...]
    limits: tuple[Limit, ...] = ()


def load_setup(file: Path | None, flags: Mapping[str, Any], source: Mapping[str, Any] | None = None) -> Setup:
    """Read and check everything. A `source` from the command line replaces those of the file."""
    loaded = config.load(EdgeConfig, file, ENV_PREFIX, flags)
    folder = file.parent if file else Path()
    _check_placement(loaded)
    actions = tuple(
        config.build(ActionSettings, {"folder": ".", **table}, folder=folder, where=f"action[{i}]")
        for i, table in enumerate(loaded.action, start=1)
    )
    limits = tuple(config.build(Limit, table, where=f"limit[{i}]") for i, table in enumerate(loaded.limit, 1))
    if source is None and not loaded.source and (limits or not actions):
        source = {"type": "stdin"}
    if source is not None:
        return Setup(loaded, (build_source(source, Path(), f"--source {source['type']}"),), actions, limits)
    sources = tuple(
        build_source({"type": table} if isinstance(table, str) else table, folder, f"source[{i}]")
        for i, table in enumerate(loaded.source, start=1)
    )
    _check_together(sources)
    return Setup(loaded, sources, actions, limits)


def _check_placement(loaded: EdgeConfig) -> None:
    """In TOML, a line added at the end of the file belongs to the last table."""
    for table in (*loaded.source, *loaded.limit, *loaded.action):
        for key in ("node", "fusion", "fusion_key", "state", "spool", "flush", "status_file"):
            if isinstance(table, dict) and key in table:
                raise SteinwatchError(
                    f"{key} is a setting of the whole node; move it above the first [[table]]"
                )


def _check_together(sources: Sequence[Source]) -> None:
    numbers: dict[str, int] = {}
    holders: dict[str, int] = {}
    for number, source in enumerate(sources, start=1):
        if (first := numbers.setdefault(source.label, number)) != number:
            raise SteinwatchError(
                f"source[{first}] and source[{number}] are both called {source.label!r}; rename one"
            )
        if source.exclusive and (first := holders.setdefault(source.exclusive, number)) != number:
            raise SteinwatchError(
                f"source[{first}] and source[{number}] cannot share {source.exclusive}; change or remove one"
            )
        if source.recorded and len(sources) > 1:
            raise SteinwatchError(
                f"source[{number}] sends recorded time, so it must be the node's only source; "
                "run it in an agent of its own, or set its clock to 'live'"
            )
    if sum(source.kind == "stdin" for source in sources) > 1:
        raise SteinwatchError("two sources read standard input; remove one")
