"""The statistics are the paper's."""

import doctest
import functools
import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

from steinwatch_fusion import make_detector
from steinwatch_fusion.detectors import cusum, estimate, glr, srrs, wl_cusum
from steinwatch_fusion.detectors.adaptive import MIX
from steinwatch_fusion.detectors.estimators import Kind
from support import literal
from support.ticks import noisy_ticks

K, W = 9, 6
WINDOWS = range(1, W + 1)
POINT = np.linspace(-0.5, 1, K)
# The last column rests on one stream, so the subspace loses a dimension whenever that is missing.
Z = np.column_stack([np.linspace(0, 1, K), 1e-3 * np.cos(np.arange(K)), np.eye(K)[2]])


def literal_mix(X, target):
    def member(e):
        if e.kind == Kind.SPARSE:
            return literal.sparse(e.outside, e.spread)
        return literal.ridge(target, e.inside, e.outside) if e.kind == Kind.RIDGE else literal.js(target)

    return np.log(sum(e.share * np.exp(literal.srrs(X, member(e))) for e in MIX))


CASES = {
    "glr": ("glr", {}, lambda X: literal.glr(X, W)),
    "cusum": ("cusum", {"shift": POINT}, lambda X: literal.cusum(X, POINT)),
    "cusum by default": ("cusum", {}, lambda X: literal.cusum(X, np.full(K, K**-0.5))),
    "ml-wl-cusum": ("ml-wl-cusum", {}, lambda X: literal.wl_cusum(X, literal.ml, WINDOWS)),
    "ml-srrs": ("ml-srrs", {"exact": True}, lambda X: literal.srrs(X, literal.ml)),
    "ls to the mean": ("ls-wl-cusum", {}, lambda X: literal.wl_cusum(X, literal.ls("mean"), WINDOWS)),
    "ls to a matrix": ("ls-wl-cusum", {"target": Z}, lambda X: literal.wl_cusum(X, literal.ls(Z), WINDOWS)),
    "one window": ("js-wl-cusum", {"parallel": False}, lambda X: literal.wl_cusum(X, literal.js(), [W])),
    "adaptive": ("adaptive", {"exact": True}, lambda X: literal_mix(X, "mean")),
    "adaptive to a matrix": ("adaptive", {"exact": True, "target": Z}, lambda X: literal_mix(X, Z)),
}
TARGETS = {"mean": {}, "zero": {"target": "zero"}, "matrix": {"target": Z}, "point": {"point": POINT}}
for label, toward in TARGETS.items():
    for positive_part in (True, False):
        options = {**toward, "positive_part": positive_part}
        CASES[f"js-wl-cusum {label} {positive_part}"] = (
            "js-wl-cusum",
            options,
            functools.partial(literal.wl_cusum, estimator=literal.js(**options), windows=WINDOWS),
        )
        CASES[f"js-srrs {label} {positive_part}"] = (
            "js-srrs",
            {**options, "exact": True},
            functools.partial(literal.srrs, estimator=literal.js(**options)),
        )


@functools.cache
def ticks_and_expected(case, lost):
    X = noisy_ticks(22, K, shift=0.7, lost=lost)
    return X, CASES[case][2](X)


@pytest.mark.parametrize("lost", [0, 0.45])
@pytest.mark.parametrize("case", CASES)
def test_the_formulas_written_out_give_the_same(kernel, case, lost):
    name, options, _ = CASES[case]
    X, expected = ticks_and_expected(case, lost)
    assert_allclose(make_detector(name, K, window=W, **options).run(X), expected, rtol=0, atol=1e-8)


def test_the_reference_statistics(kernel, shared):
    reference = json.loads((shared / "reference/statistics.json").read_text())
    assert reference["cases"]
    for case in reference["cases"]:
        detector = make_detector(case["detector"], len(reference["x"][0]), **case["options"])
        assert_allclose(detector.run(reference["x"]), case["statistic"], rtol=0, atol=1e-8)


@pytest.mark.parametrize(("streams", "words"), [(1, "likelihood"), (2, "likelihood"), (3, "toward zero")])
def test_too_few_streams_fall_back_and_say_so(c_and_twin, caplog, streams, words):
    X = noisy_ticks(20, streams, shift=1)
    expected = literal.wl_cusum(X, literal.js("zero") if streams == 3 else literal.ml, WINDOWS)
    assert_allclose(make_detector("js-wl-cusum", streams, W).run(X), expected, rtol=0, atol=1e-8)
    assert words in caplog.text


def test_enough_streams_need_no_note():
    assert make_detector("js-srrs", 4).spec.note is None


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [("ml", {}, literal.ml), ("ls", {"target": Z}, literal.ls(Z))]
    + [("js", toward, literal.js(**toward)) for toward in [*TARGETS.values(), {"positive_part": False}]],
)
def test_the_estimates_themselves(name, options, expected):
    spans = noisy_ticks(40, K, shift=0.5).reshape(10, 4, K)
    wanted = [expected(span, np.ones(K, bool)) for span in spans]
    assert_allclose(estimate(name, spans.mean(axis=1), 4, **options), wanted, atol=1e-12)


@pytest.mark.filterwarnings("ignore:.* expects streams that are N")
def test_rounding_errors_leave_with_the_window(kernel):
    recent = noisy_ticks(2 * W, K)
    seasoned = make_detector("glr", K, W)
    seasoned.run(noisy_ticks(500, K) * 1e5)
    assert_allclose(seasoned.run(recent)[W:], literal.glr(recent, W)[W:], rtol=1e-13)


@pytest.mark.parametrize("module", [cusum, glr, srrs, wl_cusum])
def test_the_docstring_examples(module):
    result = doctest.testmod(module)
    assert result.attempted and not result.failed
