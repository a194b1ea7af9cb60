"""Thresholds at which the mean time to a false alarm equals the budget."""

import logging
import math
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial

from steinwatch_fusion.detectors import DEFAULT_BANK, DetectorSpec
from steinwatch_fusion.thresholds.background import BACKGROUND
from steinwatch_fusion.thresholds.cache import cached
from steinwatch_fusion.thresholds.curves import Curve, merged
from steinwatch_fusion.thresholds.known_shift import OVERSHOOT, cusum_threshold
from steinwatch_fusion.thresholds.measure import LEAST_ARL, Experiment
from steinwatch_fusion.thresholds.null_models import (
    NullModel,
    equivalent_streams,
    error_dimensions,
    shift_of,
    simulated_streams,
)
from steinwatch_fusion.thresholds.scales import scale_of
from steinwatch_fusion.thresholds.table import usual_offset
from steinwatch_fusion.thresholds.workers import Workers

log = logging.getLogger(__name__)

Opener = Callable[[], AbstractContextManager[Workers]]

_RUNS = 800
_COSTLY_READINGS = 50_000  # in a window; beyond it, half the runs have to do
_RUNS_FOR_OVERLAP = 200  # it varies far less from run to run than a run length does


def calibrated_thresholds(specs: Sequence[DetectorSpec], arl: float, workers: Opener) -> tuple[float, ...]:
    """Every detector gets the same ARL of its own: the one at which the bank has `arl`."""
    models = {spec: NullModel.of(spec) for spec in specs}
    bank, streams = tuple(sorted(set(models.values()))), specs[0].streams
    offsets = _Offsets(bank, equivalent_streams(specs[0], bank[0]) if len(bank) == 1 else streams, workers)
    # Detectors that differ only in a direction seldom raise their false alarms together.
    apart = len(set(map(_bounded, specs))) / len(bank)
    own = arl * apart
    if len(bank) > 1:
        for _ in range(3):
            own = arl * apart * min(max(math.exp(offsets.overlap(own)), 1), len(bank))
    return tuple(_threshold(spec, models[spec], own, offsets) for spec in specs)


def _bounded(spec: DetectorSpec) -> DetectorSpec:
    """Exact and bounded SRRS raise nearly the same alarms."""
    return replace(spec, options={**spec.options, "exact": False}) if "exact" in spec.options else spec


def _threshold(spec: DetectorSpec, model: NullModel, arl: float, offsets: "_Offsets") -> float:
    if spec.kind.knows_shift:
        return cusum_threshold(math.hypot(*shift_of(spec)), arl)
    streams, finer = equivalent_streams(spec, model), 0.0
    if model.single_window:
        # A longer window than the model's is slower in proportion, and its smaller steps overshoot less.
        arl *= model.window / spec.window
        finer = OVERSHOOT * math.sqrt(error_dimensions(spec)) * (model.window**-0.5 - spec.window**-0.5)
    return scale_of(model, streams).threshold_of(math.log(arl) - offsets.alone(model, streams, arl)) + finer


class _Offsets:
    """From the table where it has them, or else from one simulation of the whole bank."""

    def __init__(self, bank: tuple[NullModel, ...], streams: int, workers: Opener) -> None:
        self._experiment = Experiment(bank, simulated_streams(bank, streams))
        self._streams, self._workers = streams, workers

    def alone(self, model: NullModel, streams: int, arl: float) -> float:
        like, size = model.alone(streams)
        usual = usual_offset((like.label,), size, arl)
        if usual is not None:
            return usual
        return self._simulated((model.label,), arl, 0.0) + self._growth(model, arl)

    def _growth(self, model: NullModel, arl: float) -> float:
        """From the simulated K to the real one, the offset is taken to move as that of the usual setting."""
        if model.name not in DEFAULT_BANK and not model.kind.is_chi_square:
            return 0.0
        usual = NullModel(model.name, rank=int(model.kind.uses_target))
        real, simulated = (
            usual_offset((usual.label,), max(streams - model.rank + usual.rank, 1), arl) or 0.0
            for streams in (self._streams, self._experiment.streams)
        )
        return real - simulated

    def overlap(self, arl: float) -> float:
        labels = tuple(model.label for model in self._experiment.models)
        usual = usual_offset(labels, self._streams, arl)
        return self._simulated(labels, arl, math.log(len(labels))) if usual is None else usual

    def _simulated(self, labels: tuple[str, ...], arl: float, unmeasurable: float) -> float:
        experiment = self._experiment
        long = experiment.long_arls
        short = (
            not long
            or arl < long[0]
            or any(model.kind.error_grows_with_streams for model in experiment.models)
        )
        pieces = self._pieces("direct") if short else []
        if long and arl > 1.5 * experiment.short_arls[-1]:
            pieces = pieces + self._pieces("tilted")
        return next((curve.at(arl) for curve in merged(pieces) if curve.detectors == labels), unmeasurable)

    def _pieces(self, kind: str) -> list[Curve]:
        question = f"{kind} runs of {self._experiment.label}"
        return cached(question, partial(self._simulate, question, kind))

    def _simulate(self, question: str, kind: str) -> list[Curve]:
        experiment = self._experiment
        curves = experiment.short_curves if kind == "direct" else experiment.long_curves
        simulation = partial(curves, _runs_for(experiment), 0)
        if background := BACKGROUND.get():
            return background.result(question, simulation)
        log.warning("simulating %s; the result is kept for next time", question)
        with self._workers() as workers:
            return simulation(workers)


def _runs_for(experiment: Experiment) -> int:
    if all(
        model.kind.knows_shift or usual_offset((model.alone(1)[0].label,), 1, LEAST_ARL) is not None
        for model in experiment.models
    ):
        return _RUNS_FOR_OVERLAP
    costly = experiment.streams * max(model.window for model in experiment.models) > _COSTLY_READINGS
    return _RUNS // 2 if costly else _RUNS
