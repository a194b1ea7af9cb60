"""A fitted baseline as Python sees it."""

import os
import tempfile
from pathlib import Path
from typing import Self

from steinwatch_common.errors import SteinwatchError
from steinwatch_fusion.monitor.baselines import Baselines, ByGroup, load_baselines, save_baselines
from steinwatch_fusion.monitor.settings import MonitorSettings
from steinwatch_fusion.offline.training import check_output, report_of


class Baseline:
    """What `fit` has learned. Give it to `detect` or `Monitor` as `baseline`.

    Attributes:
        streams: Their names.
        report: What was learned, in plain words.
    """

    def __init__(self, groups: ByGroup) -> None:
        self._groups, self.report = groups, report_of(groups)
        self.streams = list(dict.fromkeys(name for each in groups.values() for name in each.streams))

    def save(self, file: str | os.PathLike[str]) -> None:
        """Write the file that `steinwatch fit` would. Only a baseline is overwritten."""
        check_output(Path(file))
        save_baselines(self._groups, Path(file))

    def __repr__(self) -> str:
        return "\n".join(self.report)

    def __getstate__(self) -> bytes:
        """Its file, which every later release reads."""
        with tempfile.TemporaryDirectory() as folder:
            self.save(file := Path(folder, "baseline"))
            return file.read_bytes()

    def __setstate__(self, state: bytes) -> None:
        with tempfile.TemporaryDirectory() as folder:
            (file := Path(folder, "baseline")).write_bytes(state)
            Baseline.__init__(self, load_baselines(file))

    @classmethod
    def _of_state(cls, state: bytes) -> Self:
        (baseline := cls.__new__(cls)).__setstate__(state)
        return baseline


def baselines_for(settings: MonitorSettings, given: Baseline | None) -> Baselines:
    """Those in the files that the settings name, and the one that was `given`."""
    baselines = Baselines.load(settings)
    if given:
        if not settings.grouped and None not in given._groups:
            raise SteinwatchError("the baseline was fitted for groups; give the groups that fit was given")
        baselines.by_file[None] = given._groups
    return baselines
