"""The daemon's side of the archive: it takes up marks at once, and imports once they are learned."""

import contextlib
import dataclasses
import logging
import os
import pickle
import queue
import subprocess
import sys
import threading
import time
from collections.abc import Collection
from pathlib import Path
from typing import Any

from steinwatch_common.children import describe_exit
from steinwatch_common.errors import SteinwatchError
from steinwatch_common.folder import explained
from steinwatch_fusion.baseline.facts import SAME_TICK
from steinwatch_fusion.daemon import learner
from steinwatch_fusion.daemon.core import FusionCore
from steinwatch_fusion.daemon.learner import Job, Lesson, Report
from steinwatch_fusion.intake.connections import lacks_descriptors
from steinwatch_fusion.journal.archive import ARCHIVE_FILE, Archive, Stream, reading_archive
from steinwatch_fusion.monitor.group import Group
from steinwatch_fusion.monitor.pipeline import Pipeline
from steinwatch_fusion.settings.detection import DetectionSettings
from steinwatch_fusion.settings.marks import Mark
from steinwatch_fusion.settings.names import listed

log = logging.getLogger(__name__)

_LOOK_EVERY_S = 5.0  # since a command may die between its change and its word of it
_TURN_S = 0.1  # for which groups are taught before ticks close again
_LEAST_ARL = 100


class Teaching:
    def __init__(self, state: Path, core: FusionCore) -> None:
        self._state, self._core = state, core
        stored = core.journal.get("taught") or {}
        # By stream: the revision that it was taught, and when it had last been relearned then.
        self._taught: dict[str, list[int | None]] = stored.get("streams", {})
        self._marks = [Mark.of(each) for each in stored.get("marks", ())]
        self._seen = self._done = -1  # revisions
        self._learning: _Learning | None = None
        self._share, self._due_s = 1.0, 0.0
        self._error: str | None = None

    @property
    def is_busy(self) -> bool:
        return self._learning is not None

    def status(self) -> dict[str, Any]:
        return {"revision": self._done, "share": self._share, "error": self._error}

    def do_due(self) -> None:
        if time.monotonic() >= self._due_s:
            self.look()
        until_s = time.monotonic() + _TURN_S
        while self._learning and not self._learning.reports.empty() and time.monotonic() < until_s:
            self._take(self._learning, self._learning.reports.get())

    def look(self, *, again: bool = False) -> None:
        """Take up what is new in the archive. `again` is for new settings, under which groups may lack it."""
        self._due_s = time.monotonic() + _LOOK_EVERY_S
        if not (self._state / ARCHIVE_FILE).exists():
            return
        try:
            with reading_archive(self._state) as archive:
                if (revision := archive.revision) != self._seen or again:
                    self.close()
                    self._seen, self._error = revision, None
                    self._begin(archive)
        except SteinwatchError as error:
            if lacks_descriptors(error):
                self._seen = -1
            else:
                self._fail(str(error))

    def close(self) -> None:
        if self._learning:
            self._learning.stop()
            self._learning = None

    def _begin(self, archive: Archive) -> None:
        core, streams, marks = self._core, archive.streams(), list(archive.marks().values())
        fleet = core.monitor.fleet
        if tuple(marks) != fleet.marks:
            core.order({"do": "mark", "marks": [each.state() for each in marks]})
            core.commit()
        wanted = {name: each for name, each in streams.items() if self._is_wanted(name, each)}
        if new := [name for name, each in wanted.items() if each.revision != self._taught.get(name, [0])[0]]:
            core.intake.registry.add_imported(new)
            core.order({"do": "admit", "streams": new})
            core.commit()
        changed, lessons = set(marks) ^ set(self._marks), []
        for group in fleet.groups.values():
            own = [name for name in group.members if name in wanted]
            if own and group.recipe.settings.learns and self._needs_lesson(archive, group, own, new, changed):
                lessons.append(_lesson(group, {name: wanted[name] for name in own}))
        self._learning = _Learning(Job(os.getpid(), self._state.absolute(), lessons), wanted, marks)
        self._share = 0.0

    def _is_wanted(self, name: str, stream: Stream) -> bool:
        """Not if it has been relearned or forgotten since its last import."""
        revision, relearned_ns = self._taught.get(name, (None, None))
        return revision != stream.revision or relearned_ns == self._core.monitor.relearned.get(name)

    def _needs_lesson(
        self, archive: Archive, group: Group, own: list[str], new: Collection[str], changed: set[Mark]
    ) -> bool:
        if any(name in new for name in own) or not set(own) <= set(group.look(Pipeline.informed)):
            return True
        marks = [mark for mark in changed if any(mark.concerns(name, [group.name]) for name in own)]
        span = archive.span_s(own) if marks else None
        return bool(span and any(mark.start <= span[1] and span[0] <= mark.end for mark in marks))

    def _take(self, learning: "_Learning", report: Report | None) -> None:
        core = self._core
        if report is None:
            self._finish(learning)
        elif report.error:
            self._fail(report.error)
        else:
            self._share = report.share
            if report.learned:
                core.teach(*report.learned)

    def _finish(self, learning: "_Learning") -> None:
        """What the groups were given is in no step of the journal, so it lasts only from this checkpoint."""
        core, relearned = self._core, self._core.monitor.relearned
        self._taught |= {
            name: [each.revision, relearned.get(name)] for name, each in learning.streams.items()
        }
        self._marks, self._learning, self._done, self._share = learning.marks, None, self._seen, 1.0
        if names := [name for lesson in learning.job.lessons for name in lesson.streams]:
            core.monitor.checkpoint()
            core.record({"event": "notice", "message": f"learned {listed(names)} from the imported readings"})
        core.journal.put("taught", {"streams": self._taught, "marks": [each.state() for each in self._marks]})
        core.commit()

    def _fail(self, error: str) -> None:
        self.close()
        if error != self._error:
            log.error("cannot learn from the archive: %s", error)
            self._core.record({"event": "notice", "message": f"cannot learn from the archive: {error}"})
        self._error, self._done, self._share = error, self._seen, 1.0


class _Learning:
    """The learner's process. Its reports end with None if it has done all."""

    def __init__(self, job: Job, streams: dict[str, Stream], marks: list[Mark]) -> None:
        self.job, self.streams, self.marks = job, streams, marks
        self.reports: queue.SimpleQueue[Report | None] = queue.SimpleQueue()
        self._process: subprocess.Popen[bytes] | None = None
        if not job.lessons:
            self.reports.put(None)
            return
        with explained("start the learner"):
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-c", f"import {learner.__name__} as learner; learner.main()"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                process_group=0,
                env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},
            )
        threading.Thread(target=self._converse, args=(self._process, pickle.dumps(job)), daemon=True).start()

    def stop(self) -> None:
        if self._process:
            self._process.kill()

    def _converse(self, process: subprocess.Popen[bytes], job: bytes) -> None:
        with (
            contextlib.suppress(BrokenPipeError),
            process,
            contextlib.suppress(EOFError, pickle.UnpicklingError),
        ):
            assert process.stdin and process.stdout
            process.stdin.write(job)
            process.stdin.flush()
            while True:
                self.reports.put(pickle.load(process.stdout))
        code = process.wait()
        self.reports.put(
            Report(1, error=f"the learner {describe_exit(code)}; see fusion's log") if code else None
        )


def _lesson(group: Group, streams: dict[str, Stream]) -> Lesson:
    """At the live tick, or at the readings' own if that is clearly coarser."""
    live, step_s = group.recipe, max(each.step_s for each in streams.values())
    assert live.tick_s
    tick_s = step_s if step_s > SAME_TICK * live.tick_s else live.tick_s
    arl = max(live.settings.budget(live.tick_s) * live.tick_s / tick_s, _LEAST_ARL)
    settings = DetectionSettings(arl=arl, after_alarm=live.settings.after_alarm)
    return Lesson(
        group.name, list(streams), dataclasses.replace(live, settings=settings, tick_s=tick_s, baseline=None)
    )
