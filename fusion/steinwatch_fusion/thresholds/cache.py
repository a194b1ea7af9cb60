"""Simulations for unusual settings, kept so that each runs once. Losing the cache costs time alone."""

import hashlib
import logging
import os
from collections.abc import Callable
from pathlib import Path

from steinwatch_common import __version__
from steinwatch_common.errors import SteinwatchError
from steinwatch_fusion.thresholds.curves import Curve, NewerFormat, read_curves, write_curves

log = logging.getLogger(__name__)

_remembered: dict[tuple[Path | None, str], list[Curve]] = {}


def cached(question: str, simulate: Callable[[], list[Curve]]) -> list[Curve]:
    path = _path(question)
    if (path, question) not in _remembered:
        _remembered[path, question] = _through_file(path, simulate) if path else simulate()
    return _remembered[path, question]


def _path(question: str) -> Path | None:
    # The XDG specification says to ignore a relative path.
    folder = Path(os.environ.get("XDG_CACHE_HOME", ""))
    if not folder.is_absolute():
        try:
            folder = Path.home() / ".cache"
        except RuntimeError:  # a container's user may have no home
            return None
    name = hashlib.sha256(f"{__version__} {question}".encode()).hexdigest()[:32]
    return folder / "steinwatch" / "thresholds" / f"{name}.json"


def _through_file(path: Path, simulate: Callable[[], list[Curve]]) -> list[Curve]:
    try:
        return read_curves(path)
    except NewerFormat as error:
        log.warning("%s. It is left as it is, and the thresholds are simulated again", error)
        return simulate()
    except SteinwatchError:
        log.warning("%s is damaged; simulating again", path)
    except OSError:
        pass
    curves = simulate()
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        write_curves(curves, path)
    except OSError as error:
        log.warning(
            "cannot keep the thresholds in %s (%s); set XDG_CACHE_HOME to a writable folder",
            path.parent,
            error.strerror,
        )
    return curves
