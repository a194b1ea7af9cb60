"""The kernel's one-value files."""

import os

from steinwatch_edge.sources.base import Fault
from steinwatch_edge.sources.values import decode, excerpt, to_number

_PAGE_BYTES = 4096  # no attribute is longer


class Absent(Fault):
    pass


def read_text(path: str) -> str:
    return _text(_read(path), path)


def read_number(path: str) -> float:
    data = _read(path)
    if data.endswith(b"\n") and data[:-1].isdigit():  # nearly always, and worth a short cut at 200 a second
        return float(data)
    text = _text(data, path)
    if not isinstance(number := to_number(text), float):
        raise Fault(f"{path} does not hold one number", excerpt(text))
    return number


def _read(path: str) -> bytes:
    """Opened anew each time: that is what starts a measurement, and what survives a replug."""
    try:
        descriptor = os.open(path, os.O_RDONLY)
        try:
            return os.read(descriptor, _PAGE_BYTES)
        finally:
            os.close(descriptor)
    except (FileNotFoundError, NotADirectoryError):
        raise Absent(f"{path} does not exist; check the path, the wiring and the driver") from None
    except PermissionError:
        raise Fault(f"{path} may not be read; give the agent's user access to it") from None
    except IsADirectoryError:
        raise Fault(f"{path} is a folder; name the file in it that holds the value") from None
    except OSError as error:
        raise Fault(f"{path} cannot be read: {error.strerror}; check the wiring") from None


def _text(data: bytes, path: str) -> str:
    if not (text := decode(data)):
        raise Fault(f"{path} is empty; check the wiring")
    return text
