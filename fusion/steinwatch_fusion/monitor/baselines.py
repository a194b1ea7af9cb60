"""Saved baselines by group. Those of several groups share one file: a zip of baseline files."""

import hashlib
import json
import os
import tempfile
import zipfile
from dataclasses import dataclass, field
from pathlib import Path

from steinwatch_common.errors import SteinwatchError
from steinwatch_common.folder import explained
from steinwatch_fusion.baseline import Baseline, load_baseline, save_baseline
from steinwatch_fusion.monitor.settings import GroupName, MonitorSettings

ByGroup = dict[GroupName, Baseline]
"""The baseline under None was fitted without groups, and serves any."""

_FORMAT = 1
_INDEX = "groups.json"


@dataclass(frozen=True)
class Baselines:
    """By the file that the settings name. Those under None were learned from another recording."""

    by_file: dict[Path | None, ByGroup] = field(default_factory=dict)
    digests: dict[Path, str] = field(default_factory=dict)

    @classmethod
    def load(cls, settings: MonitorSettings) -> "Baselines":
        loaded = cls()
        for path in {settings.of_group(name).baseline for name in (None, *settings.tables)}:
            if path:
                loaded.by_file[path] = load_baselines(path)
                loaded.digests[path] = hashlib.sha256(path.read_bytes()).hexdigest()
                if not settings.grouped and None not in loaded.by_file[path]:
                    raise SteinwatchError(f"{path} was fitted for groups; give the groups that fit was given")
        return loaded

    def of(self, settings: MonitorSettings, name: GroupName) -> Baseline | None:
        detection = settings.of_group(name)
        saved = self.by_file.get(detection.baseline, {}) if detection.learns else {}
        return saved.get(name) or saved.get(None)

    @property
    def tick_s(self) -> float | None:
        return next((each.tick_s for saved in self.by_file.values() for each in saved.values()), None)


def save_baselines(baselines: ByGroup, path: Path) -> None:
    if None in baselines:
        save_baseline(baselines[None], path)
        return
    with explained(f"write {path}"), tempfile.TemporaryDirectory(prefix=".", dir=path.parent) as scratch:
        draft, member = Path(scratch, "draft"), Path(scratch, "member")
        with draft.open("wb") as file:
            with zipfile.ZipFile(file, "w") as archive:
                archive.writestr(_INDEX, json.dumps({"format": _FORMAT, "groups": list(baselines)}))
                for number, baseline in enumerate(baselines.values()):
                    save_baseline(baseline, member)
                    archive.writestr(f"{number}.baseline", member.read_bytes())
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)


def load_baselines(path: Path) -> ByGroup:
    if not _is_zip(path):
        return {None: load_baseline(path)}
    try:
        with zipfile.ZipFile(path) as archive, tempfile.TemporaryDirectory() as scratch:
            # Baselines are compressed already, so a member that could inflate is none of ours.
            if any(member.compress_type != zipfile.ZIP_STORED for member in archive.infolist()):
                raise ValueError
            index = json.loads(archive.read(_INDEX))
            if index["format"] <= _FORMAT:
                return {
                    str(name): load_baseline(Path(archive.extract(f"{number}.baseline", scratch)))
                    for number, name in enumerate(index["groups"])
                }
    except SteinwatchError as error:
        raise SteinwatchError(f"{path}: {error}") from None
    except (zipfile.BadZipFile, OSError, EOFError, LookupError, RuntimeError, TypeError, ValueError):
        raise SteinwatchError(f"{path} is damaged or is not a baseline; copy it again, or fit anew") from None
    raise SteinwatchError(
        f"{path} has format {index['format']}, and this release reads up to {_FORMAT}; upgrade Steinwatch"
    )


def _is_zip(path: Path) -> bool:
    with explained(f"read the baseline {path}", "check the path"), path.open("rb") as file:
        return file.read(2) == b"PK"
