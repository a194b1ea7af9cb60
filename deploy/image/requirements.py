"""Print, from pyproject.toml, what the named parts need: `build`, `edge` or `fusion`."""

import sys
import tomllib
from pathlib import Path


def requirements(pyproject: Path) -> dict[str, list[str]]:
    settings = tomllib.loads(pyproject.read_text(encoding="utf-8"))
    base, extras = settings["project"]["dependencies"], settings["project"]["optional-dependencies"]
    # The edge imports no more than these. numpy alone would outweigh all the rest of its packages.
    imported = ("chardet", "click", "msgpack", "pyzmq")
    light = [requirement for requirement in base if requirement.startswith(imported)]
    return {
        "build": settings["build-system"]["requires"],
        "edge": light + extras["mqtt"] + extras["serial"],
        "fusion": base + extras["web"] + extras["notify"] + extras["dask"],
    }


if __name__ == "__main__":
    parts = requirements(Path("pyproject.toml"))
    print(*sorted({requirement for part in sys.argv[1:] for requirement in parts[part]}), sep="\n")
