"""Commands and Python callables."""

import sys

import pytest

from support.node_rig import is_alive, put, running, script, written_pids
from support.processes import wait_until


def command(*words, **more):
    return {"type": "command", "name": "x", "command": list(words), "interval": "20ms", **more}


def function(folder, code, **more):
    (folder / "meter.py").write_text(code)
    return {"type": "python", "name": "x", "function": "meter:read", "interval": "20ms", **more}


def test_a_command_runs_beside_the_config_and_without_a_shell(tmp_path):
    script(tmp_path / "count", 'echo "words=$# letters=${#1}"')
    with running(tmp_path, command("./count", "$HOME; *")) as rig:
        rig.wait(lambda: rig.rows)
    assert rig.rows[0] == {"x.words": 1, "x.letters": 8}


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ("echo 21.5; echo 'bus error' >&2; exit 3", "exited with status 3: bus error"),
        ("printf 2; kill -KILL $$", "ended by signal 9"),
        ("true", "empty"),
        ("printf '\\3772'", "not UTF-8"),
        ("yes 1", "over 1 MiB"),
    ],
)
def test_a_failing_command_gives_no_value(tmp_path, body, words):
    with running(tmp_path, command(str(script(tmp_path / "read", body)))) as rig:
        rig.wait_for_problem("x", words)
    assert not rig.rows


def test_a_command_written_as_one_string_is_explained(tmp_path):
    with running(tmp_path, command("echo 1")) as rig:
        rig.wait_for_problem("x", "each argument as an item")


def test_a_hung_command_is_killed_with_its_children_while_others_go_on(tmp_path):
    script(
        tmp_path / "read",
        "test -e mended && exec echo 5; trap '' TERM; printf 2; sleep 99 & echo $$ $! >>pids; wait",
    )
    other = {"type": "sysfs", "path": str(put(tmp_path / "level", 1)), "interval": "20ms"}
    with running(tmp_path, command("./read", timeout="500ms"), other) as rig:
        pids = written_pids(tmp_path / "pids", 2)[:2]
        before = len(rig.values("level"))
        rig.wait_for_problem("x", "was ended after 500ms")
        assert len(rig.values("level")) > before + 2
        wait_until(lambda: not any(map(is_alive, pids)))
        (tmp_path / "mended").touch()
        rig.wait_for_value("x", 5)
    assert set(rig.values("x")) == {5}


def test_what_a_command_leaves_running_neither_delays_it_nor_stays(tmp_path):
    script(tmp_path / "read", "sleep 99 & echo $! >>pids; echo 7")
    with running(tmp_path, command("./read", interval="1y", timeout="90s")) as rig:
        rig.wait_for_value("x", 7)
        wait_until(lambda: not is_alive(written_pids(tmp_path / "pids", 1)[0]))


def test_a_function_keeps_its_state_and_stays_out_of_the_agent(tmp_path, capfd):
    code = """
import decimal, itertools
calls = itertools.count()
def read():
    print("chatter")
    return {"n": next(calls), "d": decimal.Decimal("1.5"), "bad": float("nan"), "none": None, "flag": True}
"""
    with running(tmp_path, function(tmp_path, code)) as rig:
        rig.wait(lambda: len(rig.rows) >= 3)
    assert rig.values("x.n")[:3] == [0, 1, 2]
    assert rig.rows[0] == {"x.n": 0, "x.d": 1.5, "x.bad": None, "x.none": None, "x.flag": None}
    assert {sensor for sensor, _ in rig.reports} == {"x.bad", "x.none", "x.flag"}
    assert "meter" not in sys.modules
    printed = capfd.readouterr()
    assert (printed.out, "chatter" in printed.err) == ("", True)


@pytest.mark.parametrize(
    ("failure", "words"),
    [
        ("raise OSError('no ack')", "raised OSError: no ack"),
        ("time.sleep(99)", "did not return within 300ms"),
        ("os.kill(os.getpid(), 9)", "process died"),
        ("return 'warm'", "no number"),
    ],
)
def test_a_function_that_fails_is_tried_again(tmp_path, failure, words):
    code = f"import os, time\ndef read():\n    if os.path.exists('mended'): return 5\n    {failure}\n"
    with running(tmp_path, function(tmp_path, code, timeout="300ms")) as rig:
        rig.wait_for_problem("x", words)
        (tmp_path / "mended").touch()
        rig.wait_for_value("x", 5)
    assert set(rig.values("x")) == {5}
    assert rig.problem("x") is None


def test_a_failed_import_names_its_line(tmp_path):
    with running(tmp_path, function(tmp_path, "\nimport absent_library\n")) as rig:
        rig.wait_for_problem("x", "meter.py, line 2")
    assert "No module named 'absent_library'" in rig.problem("x")
