"""The paper's figures, one function each. Every shift has norm 1, and W is 200."""

import math
from collections.abc import Callable

import numpy as np

from steinwatch_fusion.detectors import DetectorSpec, estimate
from steinwatch_fusion.detectors.arrays import Floats
from steinwatch_fusion.paper.figure import Figure
from steinwatch_fusion.paper.study import Cell, Study
from steinwatch_fusion.paper.theory import Change
from steinwatch_fusion.settings.spatial import SpatialSettings
from steinwatch_fusion.thresholds.workers import generator

_COMPARED = ("js-wl-cusum", "js-srrs", "ml-wl-cusum", "ml-srrs", "glr")
_SENSORS = {f"s{k}": place for k, place in enumerate(np.linspace(0, 100, 20).tolist())}


def mse(study: Study) -> Figure:
    streams, rng, rows = 10, generator(study.seed, "mse"), []
    noise = rng.standard_normal((25 * study.runs, streams))
    for norm in np.linspace(0, 10, 21).tolist():
        theta = np.full(streams, norm / math.sqrt(streams))
        estimates = {
            "maximum likelihood": estimate("ml", theta + noise),
            "James-Stein": estimate("js", theta + noise, target="zero", positive_part=False),
            "positive-part James-Stein": estimate("js", theta + noise, target="zero"),
        }
        for name, guesses in estimates.items():
            losses = ((guesses - theta) ** 2).sum(axis=1)
            error = float(losses.std(ddof=1)) / math.sqrt(len(losses))
            rows.append(
                {
                    "estimator": name,
                    "norm": norm,
                    "mse": float(losses.mean()),
                    "mse_se": error,
                    "runs": len(losses),
                }
            )
    return Figure(
        "Error of the estimate from one tick, shrunk toward zero (K = 10)", rows, "norm", "mse", "estimator"
    )


def bound(study: Study) -> Figure:
    cells, changes = [], []
    for streams in (10, 50):
        for name, rank in (("js-wl-cusum", 1), ("ml-wl-cusum", None)):
            changes.append(Change(streams, rank, energy=1.0))
            window = changes[-1].best_window(threshold=10)
            spec = DetectorSpec(name, streams, window, options={"parallel": False})
            cells.append(Cell(spec, _unit(np.ones(streams)), {"window": window}))
    rows = []
    for change, measured in zip(
        changes, study.at_thresholds("bound", cells, [range(2, 21, 2)] * 4), strict=True
    ):
        for row in measured:
            at = row["window"], row["threshold"]
            rows.append({**row, "approximation": change.approximation(*at), "bound": change.bound(*at)})
    return Figure("WL-CuSum with one window, against Theorem 1", rows, "threshold", panels="streams")


def arl_delay(study: Study) -> Figure:
    rows = study.trade_off("arl-delay", [_ramp(name, streams) for streams in (5, 30) for name in _COMPARED])
    return Figure("Delay against false alarms, when all streams shift", rows, "arl", panels="streams")


def streams_delay(study: Study) -> Figure:
    cells = [
        _ramp(name, streams) for streams in (5, 10, 15, 20, 30, 40, 50) for name in (*_COMPARED, "adaptive")
    ]
    title = "The same total shift over more streams (a false alarm every 2,000 ticks)"
    return Figure(title, study.at_budget("streams", cells, 2000), "streams", highest=100)


def sparse(study: Study) -> Figure:
    cells = [
        Cell(
            DetectorSpec(name, 20),
            _unit(np.repeat([1.0, 0.0], [affected, 20 - affected])),
            {"affected": affected},
        )
        for affected in (1, 2, 4, 6, 8, 10, 12, 16, 20)
        for name in (*_COMPARED, "adaptive")
    ]
    title = "The same total shift in some of the streams (a false alarm every 2,000 ticks)"
    return Figure(title, study.at_budget("sparse", cells, 2000), "affected")


def spatial_arl(study: Study) -> Figure:
    rows = study.trade_off("spatial-arl", _two_sources(0))
    return Figure("Two sources among 20 sensors, where they were expected", rows, "arl")


def spatial_displacement(study: Study) -> Figure:
    rows = study.at_budget("spatial-displacement", [cell for r in range(7) for cell in _two_sources(r)], 1000)
    title = "Two sources among 20 sensors, displaced (a false alarm every 1,000 ticks)"
    return Figure(title, rows, "displacement", highest=80)


FIGURES: dict[str, Callable[[Study], Figure]] = {
    "mse": mse,
    "bound": bound,
    "arl-delay": arl_delay,
    "streams": streams_delay,
    "sparse": sparse,
    "spatial-arl": spatial_arl,
    "spatial-displacement": spatial_displacement,
}


def _unit(vector: Floats) -> Floats:
    return vector / float(np.linalg.norm(vector))


def _ramp(name: str, streams: int) -> Cell:
    return Cell(DetectorSpec(name, streams), _unit(np.arange(1.0, streams + 1)), {})


def _two_sources(displacement: int) -> list[Cell]:
    """The detectors expect sources at 20 and 80. The real ones, of equal strength, stand further in."""
    expected, real = (
        SpatialSettings(_SENSORS, (20 + r, 80 - r)).matrix(list(_SENSORS)) for r in (0, displacement)
    )
    specs = [DetectorSpec(name, 20) for name in ("js-wl-cusum", "ml-wl-cusum", "glr")]
    specs += [DetectorSpec(name, 20, target=expected) for name in ("js-wl-cusum", "ls-wl-cusum")]
    return [Cell(spec, _unit(real.sum(axis=1)), {"displacement": displacement}) for spec in specs]
