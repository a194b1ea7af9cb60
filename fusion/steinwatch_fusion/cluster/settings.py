"""The `[cluster]` table, and the same as flags."""

import dataclasses
import functools
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click

from steinwatch_common.errors import SteinwatchError

_ADDRESS = re.compile(r"(?:(?:tcp|tls)://)?(\[[0-9A-Fa-f:.]+\]|[\w.-]+):(\d{1,5})", re.ASCII)


@dataclass(frozen=True)
class ClusterSettings:
    """The TLS files are named as `dask scheduler` names them. Without them, Dask's own config counts."""

    scheduler: str | None = None
    tls_ca_file: Path | None = None
    tls_cert: Path | None = None
    tls_key: Path | None = None  # unless it is in `tls_cert`

    def __post_init__(self) -> None:
        if self.scheduler is not None:
            found = _ADDRESS.fullmatch(self.scheduler)
            if not found or not 0 < int(found[2]) < 2**16:
                raise SteinwatchError(
                    f"{self.scheduler!r} is no scheduler's address; give tls://HOST:PORT or tcp://HOST:PORT"
                )
        if self.tls_ca_file or self.tls_cert or self.tls_key:
            if not self.encrypted:
                raise SteinwatchError("the TLS files would not be used; give a scheduler at tls://HOST:PORT")
            if not (self.tls_ca_file and self.tls_cert):
                raise SteinwatchError(
                    "TLS needs the authority and a certificate; give tls_ca_file and tls_cert"
                )

    @property
    def encrypted(self) -> bool:
        return (self.scheduler or "").startswith("tls://")


CLUSTER_KEYS = tuple(field.name for field in dataclasses.fields(ClusterSettings))

_FILE = click.Path(dir_okay=False, path_type=Path)
_FLAGS = (
    click.option(
        "--scheduler", metavar="ADDRESS", help="Use this Dask cluster, such as tcp://127.0.0.1:8786."
    ),
    click.option("--tls-ca-file", type=_FILE, help="For a scheduler at tls://, the authority's certificate."),
    click.option("--tls-cert", type=_FILE, help="This program's certificate."),
    click.option("--tls-key", type=_FILE, help="Its private key."),
)
jobs_flag = click.option(
    "--jobs", type=click.IntRange(1, 1024), metavar="N", help="Local processes. [default: one a core]"
)


def cluster_flags(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add a flag for each of `CLUSTER_KEYS`."""
    return functools.reduce(lambda decorated, flag: flag(decorated), reversed(_FLAGS), command)


def take_cluster(flags: dict[str, Any]) -> ClusterSettings:
    """Remove `cluster_flags` from a command's flags."""
    return ClusterSettings(**{key: flags.pop(key) for key in CLUSTER_KEYS})
