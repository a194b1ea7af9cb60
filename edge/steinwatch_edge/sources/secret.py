"""A source's password or token. A file that cannot be read is a fault of that source alone."""

from pathlib import Path

from steinwatch_common import secret
from steinwatch_common.errors import SteinwatchError
from steinwatch_edge.sources.base import Fault


def read_secret(file: Path | None, key: str) -> str | None:
    try:
        return secret.read_secret(file, key)
    except SteinwatchError as error:
        raise Fault(str(error)) from None
