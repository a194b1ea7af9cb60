import re
import shutil
import sys

import pytest

from support.needs import ROOT, need
from support.processes import run


@pytest.fixture(params=["steinwatch-edge.service", "steinwatch-fusion.service"])
def unit(request, tmp_path):
    """The unit, pointed at this environment, as `verify` wants the program to exist."""
    need(shutil.which("systemd-analyze"), "systemd-analyze")
    text = (ROOT / "deploy/systemd" / request.param).read_text()
    (tmp_path / request.param).write_text(text.replace("/opt/steinwatch/", f"{sys.prefix}/"))
    return tmp_path / request.param


def test_systemd_finds_nothing_wrong(unit):
    result = run(["systemd-analyze", "verify"], unit)
    assert result.returncode == 0, result.stderr
    assert unit.name not in result.stdout + result.stderr  # a mistyped key only warns


def test_systemd_rates_it_as_hardened(unit):
    rating = run(["systemd-analyze", "security", "--offline=true"], unit).stdout
    assert float(re.search(r"Overall exposure level for \S+: ([0-9.]+)", rating)[1]) <= 3
