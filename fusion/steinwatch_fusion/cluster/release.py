"""Whether a worker runs the same code as this process. Other code might raise other alarms."""

import hashlib
from collections.abc import Callable
from pathlib import Path

import steinwatch_common

_SOURCES = (".py", ".c", ".h", ".json")


def _source_digest() -> str:
    digest = hashlib.sha256()
    for package in (Path(steinwatch_common.__file__).parent, Path(__file__).parents[1]):
        for file in sorted(package.rglob("*")):
            if file.suffix in _SOURCES and file.is_file():
                digest.update(file.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:8]


# Taken at import, since an upgrade on disk does not change what a running worker has loaded. Checkouts
# between two releases share a version, so the digest tells them apart.
RELEASE = f"steinwatch {steinwatch_common.__version__} (source {_source_digest()})"


def release_probe() -> Callable[[], str]:
    """A function to run on a worker. A local one travels by value, so it runs without steinwatch too."""

    def installed() -> str:
        try:
            from steinwatch_common import __version__
        except ImportError:
            return "no steinwatch"
        try:
            from steinwatch_fusion.cluster.release import RELEASE
        except ImportError:
            return f"steinwatch {__version__} without cluster support"
        return RELEASE

    return installed


def refusal(worker: str, found: str, wanted: str = RELEASE) -> str | None:
    if found == wanted:
        return None
    return f"the Dask worker {worker} has {found}; install {wanted} there, and restart it"
