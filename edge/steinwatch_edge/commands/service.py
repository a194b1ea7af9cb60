"""How the agent will run once nobody types its command: as which user, and with which folders in reach."""

import contextlib
import grp
import os
import pwd
import shlex
from dataclasses import dataclass, field
from pathlib import Path

from steinwatch_common.errors import SteinwatchError

UNIT = "steinwatch-edge.service"

_UNIT_PATH = "/etc/systemd/system:/run/systemd/system:/usr/local/lib/systemd/system:/lib/systemd/system"
_PATH = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"  # what systemd gives a service
_HOMES, _TEMPORARY = ("/home", "/root", "/run/user"), ("/tmp", "/var/tmp")
_MADE_UNDER = {
    "StateDirectory": "/var/lib",
    "RuntimeDirectory": "/run",
    "CacheDirectory": "/var/cache",
    "LogsDirectory": "/var/log",
}
_YES = ("1", "yes", "true", "on")


@dataclass(frozen=True)
class Service:
    user: str
    unit: dict[str, list[str]] = field(default_factory=dict)  # the words of each key under [Service]

    def hides(self, path: Path) -> str | None:
        """The unit's setting that keeps the service from seeing this path."""
        if _within(path, self._words("BindPaths") + self._words("BindReadOnlyPaths")):
            return None
        if self._last("ProtectHome") in (*_YES, "tmpfs") and _within(path, _HOMES):
            return "ProtectHome"
        if self._last("PrivateTmp") in _YES and _within(path, _TEMPORARY):
            return "PrivateTmp"
        return "InaccessiblePaths" if _within(path, self._words("InaccessiblePaths")) else None

    def provides(self, path: Path) -> bool:
        """Whether it lies in a folder that systemd makes, and hands to the user, at each start."""
        return _within(
            path, [f"{top}/{name}" for key, top in _MADE_UNDER.items() for name in self._words(key)]
        )

    def lets_write(self, path: Path) -> bool:
        allowed = [*self._words("ReadWritePaths"), *self._words("BindPaths"), "/dev", *_TEMPORARY]
        return self._last("ProtectSystem") != "strict" or self.provides(path) or _within(path, allowed)

    def become(self, scratch: Path) -> None:
        """Take the user's rights and environment, for good. `scratch` stands in for the folder under /run."""
        try:
            user = pwd.getpwuid(int(self.user)) if self.user.isdecimal() else pwd.getpwnam(self.user)
            names = [*self._words("Group")[-1:], *self._words("SupplementaryGroups")]
            named = [int(name) if name.isdecimal() else grp.getgrnam(name).gr_gid for name in names]
        except KeyError as error:
            raise SteinwatchError(f"it lacks its user or a group ({error.args[0]}); add it") from None
        if os.geteuid() == 0:
            group = named[0] if self._words("Group") else user.pw_gid
            os.chown(scratch, user.pw_uid, group)
            os.setgroups(os.getgrouplist(user.pw_name, group) + named)
            os.setgid(group)
            os.setuid(user.pw_uid)
        elif os.geteuid() != user.pw_uid:
            raise SteinwatchError(f"it runs as {user.pw_name}, whose rights may differ; run check with sudo")
        os.environ |= {"HOME": user.pw_dir, "USER": user.pw_name, "LOGNAME": user.pw_name}
        if self.unit:
            stated = dict(word.split("=", 1) for word in self._words("Environment") if "=" in word)
            os.environ |= {"PATH": _PATH} | stated | ({"LG_WD": str(scratch)} if "LG_WD" in stated else {})

    def _words(self, key: str) -> list[str]:
        return self.unit.get(key, [])

    def _last(self, key: str) -> str:
        return "".join(self._words(key)[-1:]).lower()


def find_service(config: Path | None, state: Path | None) -> Service | None:
    """The installed unit, if it runs this config. Failing that, root goes by who owns the state folder."""
    unit = _read_unit()
    given = [word.removeprefix("--config=") for word in unit.get("ExecStart", [])]
    if config and os.path.realpath(config) in (os.path.realpath(w) for w in given if w.startswith("/")):
        return Service(unit.get("User", ["root"])[-1], unit)
    if state and os.geteuid() == 0:
        with contextlib.suppress(OSError, KeyError):
            if owner := state.stat().st_uid:
                return Service(pwd.getpwuid(owner).pw_name)
    return None


def _read_unit() -> dict[str, list[str]]:
    """With its drop-ins, as systemd.unit(5) orders them."""
    folders = [Path(name) for name in os.environ.get("SYSTEMD_UNIT_PATH", _UNIT_PATH).split(":") if name]
    files = [folder / UNIT for folder in folders if os.access(folder / UNIT, os.R_OK)][:1]
    drop_ins = {file.name: file for folder in folders[::-1] for file in folder.glob(f"{UNIT}.d/*.conf")}
    unit: dict[str, list[str]] = {}
    for file in files and [*files, *(drop_ins[name] for name in sorted(drop_ins))]:
        section = ""
        with contextlib.suppress(OSError):
            for line in map(str.strip, file.read_text(errors="replace").replace("\\\n", " ").splitlines()):
                key, equals, value = map(str.strip, line.partition("="))
                section = line if line.startswith("[") else section
                if section == "[Service]" and equals and key.isalnum():
                    with contextlib.suppress(ValueError):  # systemd too passes over an unclosed quote
                        unit[key] = unit.get(key, []) + shlex.split(value) if value else []
    return {key: words for key, words in unit.items() if words}


def _within(path: Path, folders: tuple[str, ...] | list[str]) -> bool:
    """A unit may write a folder as `-/path`, and a bind mount as `/source:/target`."""
    real = Path(os.path.realpath(path))
    return any(real.is_relative_to(os.path.realpath(f.lstrip("-+").partition(":")[0])) for f in folders)
