"""The README's examples, as written, and the manual's links."""

import re
import sys

import pytest

from support.needs import ROOT
from support.processes import run

README = (ROOT / "README.md").read_text()
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", README, re.DOTALL)


@pytest.mark.slow
def test_the_commands_after_the_install_raise_an_alarm_live_and_from_the_export(processes, tmp_path):
    shell = processes.follow_manual("".join(blocks("sh")[2:]))
    assert re.search(r"^ALARM \d+ at .*pump/", shell.output(), re.MULTILINE), shell.output()
    assert "1 alarm in" in shell.output()
    assert (tmp_path / "first-run" / "readings.png").read_bytes().startswith(b"\x89PNG")


def test_the_python_example_finds_its_shift():
    (script,) = blocks("python")
    recorded, live, name = run([sys.executable, "-c", script]).stdout.split()
    assert 800 <= int(recorded) < 820 and (live, name) == (recorded, "flow")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in {re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings}, (
                path,
                anchor,
            )
