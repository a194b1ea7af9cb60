"""`no_value` on any source."""

import pytest

from steinwatch_edge.sampling.sensors import Sensors
from steinwatch_edge.sources import build_source
from support.node_rig import Rig

HWMON = {"type": "sysfs", "path": "temp1_input"}


@pytest.mark.parametrize(
    ("keys", "raw", "sent"),
    [
        ({"no_value": [-127, 65535], "scale": 0.1}, 65535, None),
        ({"no_value": [-127], "scale": 0.1}, -1270, -127),
        ({"no_value": -127}, -127, None),
        ({"no_value": {"t": -127}}, -127, None),
        ({"no_value": {"other": [-127]}}, -127, -127),
        ({"no_value": [-999.9]}, -999.9000244140625, None),
        ({"no_value": [3.4028235e38]}, 3.4028234663852886e38, None),
        ({"no_value": [2**31 - 1]}, 2**31, 2**31),
        (HWMON | {"no_value": [-127]}, -127_000, None),
        (HWMON | {"no_value": [-127_000]}, -127_000, None),
    ],
)
def test_a_code_is_a_missing_reading_and_no_fault(tmp_path, keys, raw, sent):
    rig = Rig(tmp_path, [])
    Sensors(build_source({"type": "stdin"} | keys, tmp_path, "source"), rig.publisher).send({"t": float(raw)})
    assert (rig.rows, rig.reports) == ([{"t": sent}], [])
