"""`sudo steinwatch-edge check` tries everything as the service would."""

import os
import shutil
import tempfile
from pathlib import Path

import pytest

from steinwatch_common.ports import free_port
from steinwatch_edge.commands.service import UNIT, find_service
from support.needs import ROOT, need
from support.node_rig import put, script
from support.processes import EDGE, json_lines, run

SOURCES = """
[[source]]
type = "sysfs"
path = "open"
[[source]]
type = "sysfs"
path = "secret"
[[action]]
command = ["./relay"]
"""


@pytest.fixture
def etc(monkeypatch):
    """A folder that other users can enter, which pytest's own are not."""
    with tempfile.TemporaryDirectory(dir="/tmp") as name:
        (folder := Path(name)).chmod(0o755)
        monkeypatch.setenv("SYSTEMD_UNIT_PATH", name)
        yield folder


def install(etc, drop_in=""):
    unit = (ROOT / "deploy/systemd" / UNIT).read_text().replace("/etc/steinwatch", str(etc))
    put(etc / UNIT, unit.replace("/opt/steinwatch/bin/steinwatch-edge", "/bin/true"))
    put(etc / f"{UNIT}.d/local.conf", f"[Service]\nUser=nobody\n{drop_in}")


def check(etc, settings):
    need(os.geteuid() == 0, "root")
    put(etc / "open", 1).chmod(0o644)
    put(etc / "secret", 2).chmod(0o600)
    script(etc / "relay", "true").chmod(0o700)
    put(etc / "edge.toml", f'node = "n"\nfusion = "127.0.0.1:{free_port(2)}"\n{settings}{SOURCES}').chmod(
        0o644
    )
    done = run(EDGE, "check", "--config", etc / "edge.toml", "--json", "--timeout", "100ms")
    assert done.returncode == 1 and "Traceback" not in done.stderr, done.stderr
    found = json_lines(done.stdout)
    assert [each["value"] for each in found if each["name"] == "open"] == [1]
    assert "no answer" in found[-1]["message"]
    return {Path(each["name"]).name: each["message"] for each in found[:-1] if not each["ok"]}


def test_root_passes_where_there_is_no_service(etc):
    assert check(etc, 'state = "state"') == {}


def test_the_owner_of_the_state_folder_is_taken_for_the_service(etc):
    need(os.geteuid() == 0, "root")
    put(etc / "state/spool.sqlite", "left by root")
    shutil.chown(etc / "state", "nobody")
    failed = check(etc, 'state = "state"')
    assert failed.keys() == {"secret", "action-1", "state"} and "spool.sqlite" in failed["state"]


def test_the_installed_unit_decides_the_user_and_what_can_be_seen_and_written(etc):
    install(etc)
    failed = check(etc, 'state = "/var/lib/steinwatch-edge"\nstatus_file = "/run/status.json"')
    assert failed.keys() == {UNIT, "secret", "action-1", "status.json"}
    assert "PrivateTmp hides" in failed[UNIT] and "/run/steinwatch-edge" in failed["status.json"]


def test_drop_ins_count_and_another_config_is_not_the_services(etc):
    install(etc, "PrivateTmp=no\nReadWritePaths=-/srv/a \\\n  /srv/b")
    service = find_service(etc / "edge.toml", None)
    assert (service.user, service.hides(etc), service.hides(Path("/home/pi/x"))) == (
        "nobody",
        None,
        "ProtectHome",
    )
    writable = ["/srv/a/x", "/srv/b", "/run/steinwatch-edge/x"]
    assert [path for path in (*writable, "/srv/ab", "/etc") if service.lets_write(Path(path))] == writable
    assert find_service(etc / "trial.toml", None) is None
