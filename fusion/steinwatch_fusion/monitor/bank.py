"""The bank of detectors as the monitor runs it: with targets and thresholds that follow the baseline."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from steinwatch_fusion.baseline.block import Model, without
from steinwatch_fusion.baseline.records import Floats, Mask
from steinwatch_fusion.baseline.smoother import smoothed
from steinwatch_fusion.detectors import Bank
from steinwatch_fusion.monitor.notes import FEW_STREAMS
from steinwatch_fusion.monitor.targets import Targets, carried_targets, make_specs, unmatched_notes
from steinwatch_fusion.settings.detection import MOST_ARL, DetectionSettings
from steinwatch_fusion.state.snapshot import State
from steinwatch_fusion.thresholds import thresholds

_RETARGET_ROWS = 1024
_LADDER = np.array([1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e9, 1e12, MOST_ARL])  # the ARLs that are calibrated
CEILING = math.log(MOST_ARL) + 1  # the rarity at which the bank starts again: beyond any budget
_FAR_BELOW, _FAR_ABOVE = 1e3, 1e30  # see `_extended`
_SCALES = np.array([1.0, 4, 16, 64, 256, 1024])  # of the averages that say which streams drive the bank
_TO_NORMAL = np.sqrt(2 * _SCALES[:, None, None] - 1)
_OF_SQUARES = 0.8  # a log likelihood ratio is half the squares, of which an average shows over two thirds
_STALE, _CREEP = 8.0, 0.5  # a rarity that chance seldom gives, and how far it may rise in a span by itself
_MOVED = 0.25  # of the leader's evidence, for a stream to have moved with it


class _Ladder(NamedTuple):
    levels: Floats  # D x R: the thresholds of each detector at each of the rarities
    thresholds: Floats  # for the budget
    ceiling: Floats


class LiveBank:
    """On a learned baseline it knows no budget, and starts again only at a ceiling.

    On a known one it is the paper's test: it stops at the budget's threshold, and then starts again.
    """

    def __init__(self, settings: DetectionSettings, arl: float, correction: float) -> None:
        self.correction = correction
        self.moved: Mask = np.zeros(0, bool)  # left out since a ceiling, until their forecasts start again
        self.evidence_rows = 0  # since it started
        self._settings, self._arl = settings, arl
        self._targets = Targets()
        self._bank = Bank(make_specs(settings, 1, self._targets))
        thresholds(self._bank.specs, arl, proved=True)  # refuses an impossible budget now, not after training
        ladder = _LADDER[settings.single_window * (settings.window + 1) < _LADDER]
        self._arls = ladder if settings.learns else np.array([arl])
        self._rarities = _extended(np.log(self._arls))
        self._levels: _Ladder | None = None
        self._awaits_calibration = False
        self._targeted = [-_RETARGET_ROWS, 0]  # the row, and how many streams were watched
        self._training = True
        self._latest = [0.0, 0.0]  # its rarity at the last review, and now
        self._averages = np.zeros((len(_SCALES), 0))

    def add(self, streams: int) -> None:
        self.moved = np.pad(self.moved, (0, streams))
        self._averages = np.pad(self._averages, ((0, 0), (0, streams)))

    def retarget(self, streams: Sequence[str], model: Model) -> None:
        """Follow the baseline and the streams, keeping the evidence so far."""
        if self._awaits_calibration or self._training:
            training = bool(model.progress())
            self._levels, self._training = self._levels if training else None, training
        watched = int(model.watched().sum())
        row, then_watched = self._targeted
        grown = len(streams) != self._bank.streams
        if not grown and watched == then_watched and model.rows - row < _RETARGET_ROWS:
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
        """Each detector's, for the budget."""
        return self._ladder().thresholds

    def thresholds_at(self, rarity: float) -> Floats:
        return self._at(rarity, self._ladder().levels)

    def rarities(self, statistics: Floats) -> Floats:
        """D x N: the log of the ARL at which each of N x D statistics would be the threshold."""
        pairs = zip(statistics.T, self._ladder().levels, strict=True)
        return np.array([np.interp(own, levels, self._rarities) for own, levels in pairs])

    def run(self, scores: Floats) -> tuple[Floats, Floats]:
        """N x D statistics and N x K rarities. On a known baseline they end where a statistic crosses."""
        learns, found, done = self._settings.learns, list[tuple[Floats, Floats]](), 0
        ceiling = self._ladder().ceiling if learns else self._ladder().levels[:, 1].copy()
        while done < len(scores) and (learns or not found):
            statistics = self._bank.run_until(without(scores[done:], self.moved), ceiling)
            averages = smoothed(scores[done : done + len(statistics)], self._averages, *_SCALES)
            normal = averages * _TO_NORMAL
            rarity = self.rarities(statistics).max(axis=0)
            found.append((statistics, self._by_stream(rarity, normal)))
            self._latest[1] = float(rarity[-1])
            done, self._averages = done + len(statistics), averages[:, -1].copy()
            self.evidence_rows += len(statistics)
            if learns and (statistics[-1] > ceiling).any():
                own = (normal[:, -1] ** 2).max(axis=0) * ~self.moved
                # Where no stream has such evidence by itself, all have moved a little.
                self.moved |= (own >= _MOVED * own.max()) | (own.max() < CEILING)
                self.reset()
        return np.concatenate([each for each, _ in found]), np.concatenate([each for _, each in found])

    def review(self, absent: Mask) -> Mask:
        """Between spans. Return the streams that were left out, which are heard again from now on."""
        # Evidence that has stopped growing is of a change that the forecasts have since followed.
        before, latest = self._latest
        if self._settings.learns and _STALE < latest <= before + _CREEP:
            self.reset()
        moved, self.moved = self.moved, np.zeros(len(self.moved), bool)
        self._averages[:, moved | absent], self._latest[0] = 0, self._latest[1]
        return moved

    def change_age(self, detector: int) -> int:
        return self._bank.detectors[detector].change_age

    def reset(self) -> None:
        self._bank.reset()
        self._latest = [0.0, 0.0]
        self.evidence_rows, self._averages = 0, np.zeros(self._averages.shape)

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
            "evidence_rows": self.evidence_rows,
            "moved": self.moved.copy(),
            "latest": list(self._latest),
            "averages": self._averages.copy(),
        }

    def restore(self, state: State) -> None:
        self._targets = Targets(**state["targets"])
        self._targeted = [state["targeted_row"], state["targeted_streams"]]
        self._levels, self._training = None, state["training"]
        self._bank = Bank(make_specs(self._settings, state["streams"], self._targets))
        self._bank.restore(state["bank"])
        self.correction, self.evidence_rows = state["correction"], state["evidence_rows"]
        self._latest = list(state["latest"])
        self.moved, self._averages = state["moved"].copy(), state["averages"].copy()

    def _by_stream(self, rarity: Floats, normal: Floats) -> Floats:
        """The stream that leans furthest gets the bank's rarity, and each other what it shows by itself.

        `normal` is S x N x K: the scores' moving averages, as N(0, 1) numbers.
        """
        streams, squares = len(self.moved), normal * normal
        if self._settings.learns:  # SRRS relies on noise to keep it down, and creeps up on quiet streams
            heard = 1.0 - self.moved
            some, all_ = (np.einsum("snk,k->sn", x, heard) for x in (np.maximum(squares, 1), normal))
            seen = np.maximum(some - heard.sum(), all_**2 / streams).max(axis=0)
            rarity = np.minimum(rarity, _OF_SQUARES * seen)
        rarity, own = rarity.clip(0, CEILING), squares.max(axis=0)
        found = (own / 2 - math.log(streams)).clip(0, np.where(self.moved, CEILING, rarity[:, None]))
        if not self.moved.all():
            found[np.arange(len(own)), np.where(self.moved, -1, own).argmax(axis=1)] = rarity
        return np.asarray(found)

    def _ladder(self) -> _Ladder:
        if self._levels is None:
            specs, use_proved = self._bank.specs, self._settings.proved or self._training
            plain, proved = (
                np.array([thresholds(specs, arl, proved=only) for arl in self._arls.tolist()])
                for only in (use_proved, True)
            )
            # The proved thresholds stand in while a calibration runs in the background.
            self._awaits_calibration = not self._settings.proved and bool((plain == proved).all(axis=1).any())
            # Noise alone gives GLR's statistic K / 2, which is no evidence and needs no correction.
            evidence = plain - [spec.streams / 2 * spec.kind.is_chi_square for spec in specs]
            rising = np.maximum.accumulate(plain + (self.correction - 1) * np.maximum(evidence, 0))
            levels = np.array([_extended(own) for own in rising.T])
            self._levels = _Ladder(levels, self._at(math.log(self._arl), levels), self._at(CEILING, levels))
        return self._levels

    def _at(self, rarity: float, levels: Floats) -> Floats:
        return np.array([np.interp(rarity, self._rarities, own) for own in levels])


def _extended(points: Floats) -> Floats:
    """With a far point at each end, so that beyond them statistic and rarity grow alike."""
    return np.concatenate([points[:1] - _FAR_BELOW, points, points[-1:] + _FAR_ABOVE])
