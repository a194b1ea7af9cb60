"""The user's programs, which sources and actions run."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from steinwatch_common.children import Child
from steinwatch_edge.sources.base import Fault


def start_program(command: Sequence[str], folder: Path, **options: Any) -> Child:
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
