"""The user's programs, which sources and actions run."""

import contextlib
import os
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from steinwatch_common.children import Child
from steinwatch_edge.sources.base import Fault


def start_program(command: Sequence[str], folder: Path, **options: Any) -> Child:
    if shared := os.environ.get("LG_WD"):
        # lgpio, which gpiozero uses, makes a pipe of a fixed name there, and two programs would swap theirs.
        own = Path(shared, f"lgpio-{zlib.crc32(ascii((command, folder)).encode()):08x}").absolute()
        with contextlib.suppress(OSError):
            own.mkdir(exist_ok=True)
            options["env"] = {**options.get("env", os.environ), "LG_WD": str(own)}
    try:
        return Child(command, folder, **options)
    except OSError as error:
        raise Fault(f"cannot run {command[0]}: {error.strerror}") from None


def missing_program(command: Sequence[str], folder: Path) -> str | None:
    """What to fix, if the command cannot start."""
    import shutil  # it brings two compression libraries, which a node with no commands does without

    program = command[0]
    if shutil.which(folder.absolute() / program if "/" in program else program):
        return None
    if " " in program:
        return f"there is no program {program!r}; give each argument as an item of its own in the list"
    return f"{program!r} is not an executable program; install it, give its full path, or chmod +x it"
