"""Builds the images from the working tree, on a base that this machine can get."""

import os
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from steinwatch_common.errors import SteinwatchError

if TYPE_CHECKING:
    from docker import DockerClient

DEPLOY = Path(__file__).resolve().parents[1]
OFFICIAL_BASE = "python:3.12-slim"  # the Dockerfile's default
OFFLINE_BASES = {"BASE": "steinwatch-base", "TOOLS": "steinwatch-tools"}


@dataclass(frozen=True)
class Images:
    """By id, so that a build from another checkout cannot replace them during a run."""

    edge: str
    fusion: str
    faults: str


def build_images(client: "DockerClient") -> Images:
    bases = _choose_bases(client)
    return Images(*(_build(client, target, bases) for target in ("edge", "fusion", "faults")))


def _choose_bases(client: "DockerClient") -> dict[str, str]:
    """The Dockerfile's arguments. A registry is the last resort, as many machines can reach none."""
    if base := os.environ.get("STEINWATCH_BASE"):
        return {"BASE": base, "TOOLS": os.environ.get("STEINWATCH_TOOLS") or base}
    can_make = shutil.which("apt-get") and not client.images.list(OFFICIAL_BASE)
    if not (can_make or client.images.list(OFFLINE_BASES["BASE"])):
        return {}
    script = subprocess.run(["bash", DEPLOY / "offline-base.sh"], env=os.environ | {"PYTHON": sys.executable})
    if script.returncode:
        raise SteinwatchError(f"no base image; mend the cause above, or set STEINWATCH_BASE={OFFICIAL_BASE}")
    return OFFLINE_BASES


def _build(client: "DockerClient", target: str, bases: dict[str, str]) -> str:
    tag = f"steinwatch-{target}"
    print(f"building {tag}", file=sys.stderr, flush=True)
    output, image = [], ""
    for message in client.api.build(
        path=str(DEPLOY.parent),
        dockerfile="deploy/Dockerfile",
        target=target,
        tag=tag,
        buildargs=bases,
        forcerm=True,
        decode=True,
    ):
        output.append(message.get("stream", ""))
        image = message.get("aux", {}).get("ID", image)
        if "error" in message:
            print(*output, sep="", file=sys.stderr)
            raise SteinwatchError(f"{tag} did not build: {message['error'].strip()}; see the output above")
    return image
