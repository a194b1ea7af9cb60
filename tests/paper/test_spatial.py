import math
import tomllib

import numpy as np
import pytest

from steinwatch_common import config
from steinwatch_common.errors import SteinwatchError
from steinwatch_fusion.settings.spatial import SpatialSettings

FIELD = """
sources = [[0, 0], [6, 8]]
[sensors]
"north/a" = [0, 0.5]
"north/b" = [3, 4]
"south/c" = [6, 10]
"""


def model(text):
    return config.build(SpatialSettings, tomllib.loads(text), where="spatial")


def test_the_default_law_is_the_papers_and_rows_follow_the_streams():
    expected = [[1 / 136, 1 / 4], [1, 1 / 92.25], [1 / 25, 1 / 25]]
    np.testing.assert_allclose(model(FIELD).matrix(["south/c", "north/a", "north/b"]), expected)


@pytest.mark.parametrize(
    ("settings", "at_five"),
    [
        ("exponent = 1\nscale = 2", 0.4),
        ('law = "exponential"\nscale = 5', math.exp(-1)),
        ('law = "gaussian"\nscale = 2.5', math.exp(-2)),
    ],
)
def test_other_laws(settings, at_five):
    assert model(settings + FIELD).matrix(["north/b"])[0, 0] == pytest.approx(at_five)


def test_a_matrix_may_stand_in_for_positions():
    given = model("[matrix]\na = [1, 0]\nb = [2, 5]\nc = [0, -1]")
    assert given.matrix(["c", "b", "a"]).tolist() == [[0, -1], [2, 5], [1, 0]]


def test_streams_that_are_unknown_or_absent_leave_a_target_of_full_rank():
    names = ["north/b", "north/typo"]
    assert model(FIELD).matrix(names).tolist() == [[1 / 25], [0]]
    assert model(FIELD).unplaced(names) == ["north/typo"]
    assert model(FIELD).matrix(["other"]).shape == (1, 0)


def test_a_files_column_stands_for_a_live_stream_only_where_that_is_unambiguous():
    assert model(FIELD).unplaced(["a", "west/b", "c", "south/c"]) == ["west/b", "c"]
    line = model("sources = [0]\nsensors = {t = 1, u = 2}")
    assert line.unplaced(["x/t", "y/t", "x/u"]) == ["x/t", "y/t"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sources = [1]", "give both sensors and sources"),
        ("sources = [1]\nmatrix = {a = [1]}", "one or the other"),
        ("sources = [5, 5]\nsensors = {a = 0, b = 3, c = 9}", "rank-deficient: source 2"),
        ("sources = [1, 2]\nsensors = {a = 0}", "rank-deficient: source 2"),
        ('law = "gaussian"\nsources = [1e6]\nsensors = {a = 0}', "rank-deficient: source 1"),
        ("matrix = {a = [1, 2], b = [2, 4]}", "rank-deficient: matrix column 2"),
        ("matrix = {a = [1, 2], b = [2]}", "matrix row 'b' has 1 numbers"),
        ("sources = [3, 4]\nsensors = {a = [0, 0]}", "source 1 has 1 numbers and sensor 'a' has 2"),
        ("sources = [[]]\nsensors = {a = []}", "one or more finite numbers"),
        ("sources = [nan]\nsensors = {a = 1}", "a finite number"),
        ('sources = [1]\nsensors = {a = "2"}', "a finite number"),
        ("scale = 0" + FIELD, "scale is 0"),
        ('law = "gausian"' + FIELD, "did you mean 'gaussian'"),
    ],
)
def test_a_bad_model_is_refused_with_its_cause(text, message):
    with pytest.raises(SteinwatchError, match=message):
        model(text)
