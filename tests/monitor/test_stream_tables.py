import pytest

from steinwatch_common import SteinwatchError, config
from steinwatch_fusion.monitor.settings import MonitorSettings
from steinwatch_fusion.settings.names import match_names, matches
from steinwatch_fusion.settings.streams import StreamSettings


def test_a_later_table_overrides_only_what_it_states():
    tables = [
        {"match": "cold*/*", "unit": "°C", "input": True},
        {"match": "cold2/air", "input": False, "kind": "level"},
    ]
    of = config.build(MonitorSettings, {"stream": tables}).stream_settings
    assert of("cold1/air") == StreamSettings(unit="°C", input=True)
    assert of("cold2/air") == StreamSettings(unit="°C", input=False, kind="level")
    assert of("hall/air") == StreamSettings()


@pytest.mark.parametrize(
    ("pattern", "stream", "expected"),
    [
        ("pump1/*", "pump1/flow", True),
        ("pump1/*", "pump10/flow", False),
        ("pump1/*", "flow", False),
        ("flow", "pump1/flow", True),
        ("pump*", "hall/pump_power", True),
        ("Temp [C]", "Temp [C]", True),
        ("pump[12]/flow", "pump2/flow", True),
        ("Flow", "flow", False),
    ],
)
def test_patterns(pattern, stream, expected):
    assert matches(pattern, stream) == expected


@pytest.mark.parametrize(
    ("streams", "known", "expected"),
    [
        (["Air temp", "b"], ["b", "n/air_temp"], [1, 0]),
        (["n/air_temp"], ["AIR TEMP"], [0]),
        (["n/Air temp"], ["n/air_temp"], [0]),
        (["a/x"], ["b/x"], [None]),
        (["n1/1x"], ["n11/x"], [None]),
        (["x"], ["a/x", "b/x"], [None]),
        (["X", "n/x"], ["x"], [0, None]),
    ],
)
def test_names_from_a_file_and_from_the_network(streams, known, expected):
    assert match_names(streams, known) == expected


@pytest.mark.parametrize(
    ("table", "said"),
    [
        ({"unit": "V"}, "match' is missing"),
        ({"match": " "}, "match is empty"),
        ({"match": "a", "kind": "countr"}, "did you mean 'counter'"),
        ({"match": "a", "unit": "V\n"}, "control character"),
    ],
)
def test_a_bad_table_is_refused(table, said):
    with pytest.raises(SteinwatchError, match=said):
        config.build(MonitorSettings, {"stream": [table]})
