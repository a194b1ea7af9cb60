"""The bank of detectors as the monitor runs it: with targets and thresholds that follow the baseline."""

from collections.abc import Sequence

import numpy as np

from steinwatch_fusion.baseline.block import Model
from steinwatch_fusion.baseline.learned import LONG_SPAN
from steinwatch_fusion.baseline.records import Floats
from steinwatch_fusion.detectors import Bank
from steinwatch_fusion.monitor.notes import FEW_STREAMS
from steinwatch_fusion.monitor.targets import Targets, carried_targets, make_specs, unmatched_notes
from steinwatch_fusion.settings.detection import DetectionSettings
from steinwatch_fusion.state.snapshot import State
from steinwatch_fusion.thresholds import MOST_ARL, thresholds


class LiveBank:
    def __init__(self, settings: DetectionSettings, arl: float, share: float, correction: float) -> None:
        """The bank may raise `share` of the false alarms that `arl` allows."""
        self.correction = correction
        self._settings, self._arl = settings, min(arl / share, MOST_ARL)
        self._targets = Targets()
        self._bank = Bank(make_specs(settings, 1, self._targets))
        thresholds(self._bank.specs, arl, proved=True)  # refuses an impossible budget now, not after training
        self._levels: Floats | None = None
        self._awaits_calibration = False
        self._targeted = [-LONG_SPAN, 0]  # the row, and how many streams were watched
        self._evidence_rows = 0
        self._training = True

    def retarget(self, streams: Sequence[str], model: Model) -> None:
        """Follow the baseline and the streams, keeping the evidence so far."""
        if self._awaits_calibration or self._training:
            self._levels, self._training = None, bool(model.progress())
        watched = int(model.watched().sum())
        row, then_watched = self._targeted
        grown = len(streams) != self._bank.streams
        if not grown and watched == then_watched and model.rows - row < LONG_SPAN:
            return
        self._targeted = [model.rows, watched]
        targets = Targets() if self._training else carried_targets(self._settings, streams, model)
        if grown or not targets.is_near(self._targets):
            self._targets, self._levels = targets, None
            self._bank = self._bank.continued(make_specs(self._settings, len(streams), targets))

    def correct(self, factor: float) -> None:
        if factor != self.correction:
            self.correction, self._levels = factor, None

    def thresholds(self) -> Floats:
        if self._levels is None:
            specs = self._bank.specs
            plain = np.array(thresholds(specs, self._arl, proved=self._settings.proved or self._training))
            # The proved thresholds stand in while a calibration runs in the background.
            proved = thresholds(specs, self._arl, proved=True)
            self._awaits_calibration = not self._settings.proved and tuple(plain) == proved
            # Noise alone gives GLR's statistic K / 2, which is no evidence and needs no correction.
            evidence = plain - [spec.streams / 2 * spec.kind.is_chi_square for spec in specs]
            self._levels = plain + (self.correction - 1) * np.maximum(evidence, 0)
        return self._levels

    def run(self, scores: Floats) -> Floats:
        """The statistics, up to the first row at which one crosses."""
        statistics = self._bank.run_until(scores, self.thresholds())
        self._evidence_rows += len(statistics)
        return statistics

    def change_age(self, detector: int) -> tuple[int, int]:
        """In rows: as this detector has it, and at most."""
        return self._bank.detectors[detector].change_age, self._evidence_rows

    def reset(self) -> None:
        self._bank.reset()
        self._evidence_rows = 0

    def notes(self, streams: Sequence[str]) -> list[str]:
        notes = [FEW_STREAMS] * any(spec.note for spec in self._bank.specs)
        return notes + unmatched_notes(self._settings, streams)

    def state(self) -> State:
        return {
            "streams": self._bank.streams,
            "targets": self._targets._asdict(),
            "targeted_row": self._targeted[0],
            "targeted_streams": self._targeted[1],
            "training": self._training,
            "bank": self._bank.state(),
            "correction": self.correction,
            "evidence_rows": self._evidence_rows,
        }

    def restore(self, state: State) -> None:
        self._targets, self._targeted = (
            Targets(**state["targets"]),
            [state["targeted_row"], state["targeted_streams"]],
        )
        self._levels, self._training = None, state["training"]
        self._bank = Bank(make_specs(self._settings, state["streams"], self._targets))
        self._bank.restore(state["bank"])
        self.correction, self._evidence_rows = state["correction"], state["evidence_rows"]
