"""One recording of several, as a job that another process or machine can do."""

import dataclasses
import logging
import os
import tempfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from steinwatch_common.errors import SteinwatchError
from steinwatch_common.folder import explained
from steinwatch_common.recording import ReadOptions, open_recording
from steinwatch_fusion.monitor.baselines import Baselines
from steinwatch_fusion.offline.console import Kept
from steinwatch_fusion.offline.flags import Choices
from steinwatch_fusion.offline.run import Run

log = logging.getLogger(__name__)


@dataclass
class Outcome:
    """A file that fails part of the way keeps the events found so far, and has no summary."""

    file: str
    events: list[dict[str, Any]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    summary: dict[str, Any] | None = None
    unwatched: str | None = None  # see `Run`
    error: str | None = None


class Job(NamedTuple):
    file: str
    choices: Choices
    options: ReadOptions
    baselines: Baselines

    def run(self) -> Outcome:
        return self._run(self.file, self.choices)

    def contents(self) -> dict[str, bytes]:
        """The files that it reads, for a machine that does not have them."""
        contents = {}
        for name in {self.file, str(self.choices.train or self.file)}:
            with explained(f"read {name}", "check the path"):
                contents[name] = Path(name).read_bytes()
        return contents

    def run_on_copies(self, contents: dict[str, bytes]) -> Outcome:
        with explained("keep a copy on the worker"), tempfile.TemporaryDirectory() as folder:
            copies = {name: _Copy(name, Path(folder, str(n))) for n, name in enumerate(contents)}
            for name, copy in copies.items():
                copy.path.write_bytes(contents[name])
            train = copies[str(self.choices.train)] if self.choices.train else None
            return self._run(copies[self.file], dataclasses.replace(self.choices, train=train))

    def _run(self, file: str | os.PathLike[str], choices: Choices) -> Outcome:
        console = Kept()
        outcome = Outcome(self.file, notes=console.notes, warnings=console.warnings)
        try:
            with open_recording(file, self.options, by_time=choices.tick_s is not None) as recording:
                run = Run(recording, choices, self.options, console, self.baselines)
                outcome.events.extend(run.events())
            outcome.summary, outcome.unwatched = run.summary(), run.unwatched
        except SteinwatchError as error:
            outcome.error = str(error)
        except Exception as error:
            log.exception("%s failed", self.file)
            outcome.error = f"Steinwatch failed on this file ({type(error).__name__}: {error})"
        return outcome


@dataclass(frozen=True)
class _Copy:
    """It opens as the copy, and appears in messages under the user's name for it."""

    name: str
    path: Path

    def __fspath__(self) -> str:
        return str(self.path)

    def __str__(self) -> str:
        return self.name
