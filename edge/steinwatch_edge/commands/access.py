"""Whether the agent can reach the files that its config names."""

import os
import shutil
from collections.abc import Iterator
from pathlib import Path

from steinwatch_edge.commands.finding import Finding
from steinwatch_edge.commands.service import UNIT, Service
from steinwatch_edge.config import Setup
from steinwatch_edge.delivery.settings import LinkSettings


def try_service(service: Service, setup: Setup, config: Path | None) -> Iterator[Finding]:
    """Call it as the service's user."""
    problems = [
        f"{setting} hides {path} from it; move that to /etc/steinwatch or /usr/local"
        for path in dict.fromkeys(_paths(setup, config))
        if (setting := service.hides(path))
    ]
    if config and not os.access(config, os.R_OK):
        problems.append(f"{service.user} may not read {config}; give that user access to it")
    for program in service.unit.get("ExecStart", [])[:1]:
        if not shutil.which(program.lstrip("-@:+!")):
            problems.append(f"{service.user} cannot run {program}; install it there, for every user")
    name = UNIT if service.unit else service.user
    for problem in problems:
        yield Finding("service", name, False, problem)
    if not problems:
        why = "" if service.unit else ", who owns the state folder"
        yield Finding("service", name, True, f"checking as the user {service.user}{why}")


def try_state(link: LinkSettings, service: Service | None) -> Iterator[Finding]:
    if link.state:
        yield _try_writing(link.state, link.state, "state", service)
    if link.status_file:
        yield _try_writing(link.status_file, link.status_file.parent, "status_file", service)


def _try_writing(path: Path, folder: Path, key: str, service: Service | None) -> Finding:
    problem = None
    nearest = next(
        each for each in (folder.absolute(), *folder.absolute().parents) if os.access(each, os.F_OK)
    )
    if service and not service.lets_write(folder):
        usual = "/var/lib" if key == "state" else "/run"
        problem = f"ProtectSystem makes it read-only to the service; move {key} to {usual}/steinwatch-edge"
    elif service and service.provides(folder):
        pass
    elif not (nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK)):
        problem = f"cannot write in {nearest}; run as its owner, or move {key}"
    elif key == "state":
        for file in folder.glob("spool.sqlite*"):
            if not os.access(file, os.R_OK | os.W_OK):
                problem = f"cannot write {file}; give it to the owner of its folder"
    return Finding("state", str(path), problem is None, problem or "can be written")


def _paths(setup: Setup, config: Path | None) -> Iterator[Path]:
    yield from filter(None, (config, setup.link.state, setup.link.status_file))
    for settings in (*setup.sources, *setup.actions):
        yield from (value for value in vars(settings).values() if isinstance(value, Path))
        # An argument that exists is taken for a script or an input. Others may be no paths at all.
        for word in getattr(settings, "command", ()):
            if "/" in word and os.access(path := getattr(settings, "folder", Path()) / word, os.F_OK):
                yield path
