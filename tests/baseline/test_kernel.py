import numpy as np
import pytest

from steinwatch_fusion.baseline import twin
from steinwatch_fusion.baseline.kernel import kernel as load_kernel
from steinwatch_fusion.baseline.records import NORMALIZER, PREDICTOR
from steinwatch_fusion.detectors.kernel import native_module
from steinwatch_fusion.evidence import twin as views_twin
from steinwatch_fusion.evidence.table import VIEWS, Table
from steinwatch_fusion.evidence.twin import NOTHING
from support.needs import need
from support.streams import awkward, feed, monitor_for, white, with_losses


@pytest.fixture
def native(monkeypatch):
    monkeypatch.delenv("STEINWATCH_KERNEL", raising=False)
    need(load_kernel() is not twin, "the baseline's C kernel")
    need(native_module("evidence") is not None, "the views' C kernel")
    return load_kernel()


def eventful(rng):
    names, values = awkward(rng, 700)
    values[300, 1] = 85
    values[350:420, 5] = values[349, 5]
    values[330:400, 6] = np.nan
    values[450:, 10] += 100
    values[100:, 8] += 1000
    values[600, :4] = 1e308, -1e308, np.inf, 5e-324
    return names, values


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {"train_ticks": 200},
        {"train_ticks": 200, "cycle_s": 50, "after_alarm": "hold"},
        {"train_ticks": 200, "mean": 0.0, "covariance": 1.0, "streams": ("original", "spiky")},
    ],
)
def test_the_twin_does_what_the_kernel_does(native, monkeypatch, settings):
    names, values = eventful(np.random.default_rng(1))
    fast = monitor_for(values, names, **settings)
    events = feed(fast, values)
    monkeypatch.setenv("STEINWATCH_KERNEL", "numpy")
    slow = monitor_for(values, names, **settings)
    assert {type(event).__name__ for event in events} >= {"Alarm", "Health"}
    assert feed(slow, values) == events
    for stage in ("predictors", "normalizers"):
        mine, theirs = (monitor.state()["model"][stage]["records"] for monitor in (fast, slow))
        for field in mine:
            np.testing.assert_allclose(mine[field], theirs[field], rtol=1e-6, atol=1e-9)
    mine, theirs = (monitor.state()["experience"]["evidence"]["averages"] for monitor in (fast, slow))
    for field in mine:
        np.testing.assert_allclose(mine[field], theirs[field], rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("rows", [1, 2, 7, 24, 500])
def test_both_kernels_give_numpys_quantiles(native, rows):
    rng, shares = np.random.default_rng(rows), np.array([0.87, 0, 0.25, 0.5, 1])
    x = np.where(rng.random((rows, 3, 20)) < 0.3, np.nan, rng.standard_normal((rows, 3, 20)).round(1))
    x[0, 0], x[:, 2] = 1.0, np.nan
    for kernel in (native, twin):
        kernel.quantiles(x, shares, found := np.empty((5, 3, 20)))
        np.testing.assert_allclose(found[:, 0], np.nanquantile(x[:, 0], shares, axis=0), atol=1e-12)
        assert np.isnan(found[:, 2]).all()
    with pytest.raises(ValueError, match="differ in size"):
        native.quantiles(x, shares, np.empty(5 * 61))


def test_the_environment_can_choose_the_twin(monkeypatch):
    monkeypatch.setenv("STEINWATCH_KERNEL", "numpy")
    assert load_kernel() is twin


def test_the_kernel_refuses_arrays_that_do_not_fit(native):
    values = white(np.random.default_rng(0), 4, 3)
    outputs = np.empty((4, 3)), np.empty((4, 3)), np.empty((4, 3), np.int8)
    with pytest.raises(ValueError, match="differ in size"):
        native.predict(np.zeros(4, PREDICTOR), np.ones(4), values, values, *outputs)
    with pytest.raises(ValueError, match="differ in size"):
        native.normalize(np.zeros(5, NORMALIZER), values)


@pytest.mark.parametrize(("streams", "scored"), [(5, False), (5, True), (300, False)])
def test_the_kernel_of_the_views_stops_where_its_twin_does_and_in_the_same_state(native, streams, scored):
    rng, table = np.random.default_rng(0), Table(VIEWS, 24)
    cells = len(table.rows), streams
    signals = with_losses(rng, rng.standard_normal((200, len(table.with_signal), streams)), 0.1)
    signals[40:120, -2:] = np.nan
    signals[[0, 31, 70, 71, 150], 2, -1] = 30
    sticks = np.array([-2, 2, 3, 3, 1])[:, None, None] * rng.uniform(0.8, 1.2, (5, *cells))
    sticks[0, [view.rises_only for view, _ in table.rows]] = -1e18
    runs = []
    for kernel in (native_module("evidence"), views_twin):
        state = [*np.zeros((2, *cells)), NOTHING[:, None, None] + np.zeros(cells), np.full((2, *cells), -1e3)]
        scores, stops = np.zeros((len(signals), streams * scored)), [0]
        while (done := stops[-1]) < len(signals):
            given = table.kernel_rows, sticks, np.full(cells, 16.0), signals[done:], scores[done:]
            stops.append(done + kernel.track(*state, *given, len(signals) - done))
        runs.append([stops, scores, *state])
    assert 5 < len(runs[0][0]) < 30
    for mine, theirs in zip(*runs, strict=True):
        np.testing.assert_allclose(mine, theirs, rtol=1e-12, atol=1e-12)


@pytest.mark.parametrize("short", range(9))
def test_the_kernel_of_the_views_refuses_any_array_that_is_too_short(native, short):
    table = Table(VIEWS, 24)
    cells, channels = (len(table.rows), 3), len(table.with_signal)
    arrays = [np.zeros((planes, *cells)) for planes in (1, 1, 4, 2)]
    arrays += [
        table.kernel_rows,
        np.zeros((5, *cells)),
        np.ones(cells),
        np.zeros((4, channels, 3)),
        np.zeros((4, 3)),
    ]
    assert native_module("evidence").track(*arrays, 4) == 4
    arrays[short] = arrays[short].ravel()[:-1].copy()
    with pytest.raises(ValueError, match="differ in size"):
        native_module("evidence").track(*arrays, 4)
