"""docs/protocol.md against the daemon and the codec."""

import ast
import re
import sys

from steinwatch_common import wire
from support.needs import ROOT
from support.network import Network
from support.processes import run

PAGE = (ROOT / "docs" / "protocol.md").read_text()


def test_the_script_on_the_page_publishes_and_hears_the_alarm(processes, tmp_path):
    (script,) = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)
    network = Network(processes, tmp_path)
    network.fusion()
    done = run([sys.executable, "-c", script], network.port)
    alarm = ast.literal_eval(done.stdout)
    assert alarm["event"] == "alarm" and alarm["streams"][0]["name"].startswith("script/")
    assert [key for key in alarm if f"`{key}`" not in PAGE] == []
    network.wait_for(lambda status: status["counters"]["stored"] == 700 * 8)
    assert network.export()[600 * 8]["time"][:19] <= alarm["time"][:19]


def test_the_page_names_every_field():
    kinds = (*wire.Uplink.__args__, *wire.Downlink.__args__)
    assert [field for kind in kinds for field in kind._fields if f"`{field}`" not in PAGE] == []
