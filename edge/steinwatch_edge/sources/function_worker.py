"""The process that holds a `python` source's function: one request a line in, one JSON reply a line out."""

import json
import os
import pkgutil
import sys
import traceback
from collections.abc import Mapping
from pathlib import Path
from typing import Any


def _reading(value: Any) -> float | str:
    """The number, or else a description of what came in its place."""
    is_number = hasattr(value, "__float__") and not isinstance(value, bool | str)
    return float(value) if is_number else repr(value)[:60]


def _failure(what: str, error: BaseException) -> dict[str, str]:
    frame = traceback.extract_tb(error.__traceback__)[-1]
    ours = frame.filename.startswith("<") or frame.filename in (__file__, pkgutil.__file__)
    place = "" if ours else f" ({frame.filename}, line {frame.lineno})"
    return {"problem": f"{what} raised {type(error).__name__}", "detail": f"{str(error)[:200]}{place}"}


def main(name: str) -> None:
    requests, replies = os.fdopen(os.dup(0)), os.fdopen(os.dup(1), "w")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # what the function prints goes to the log
    sys.path.insert(0, str(Path.cwd()))
    function: Any = None
    for request in requests:
        loading = request == "load\n"
        reply: dict[str, Any] = {"result": None}
        try:
            if loading:
                function = pkgutil.resolve_name(name)
            elif isinstance(result := function(), Mapping):
                reply["result"] = {str(key): _reading(value) for key, value in result.items()}
            else:
                reply["result"] = _reading(result)
        except Exception as error:
            reply = _failure(f"importing {name}" if loading else name, error)
        print(json.dumps(reply), file=replies, flush=True)


if __name__ == "__main__":
    main(sys.argv[1])
