"""How stored formats move from one version to the next."""

import contextlib
import dataclasses
import os
import re
import shutil
import signal
import sqlite3
import sys

import pytest

from steinwatch_common.database import Format
from steinwatch_common.errors import SteinwatchError
from steinwatch_edge.delivery.spool import SPOOL
from steinwatch_fusion.journal.schema import JOURNAL
from steinwatch_fusion.state.migration import migrated
from support.needs import ROOT
from support.processes import run

FIRST = Format("notebook", 7, 1, 4096, "NORMAL", "CREATE TABLE notes (n INTEGER)")
ADD_A_COLUMN = "ALTER TABLE notes ADD COLUMN twice INTEGER; CREATE INDEX by_n ON notes (n)"


def fill(db):
    db.execute("UPDATE notes SET twice = 2 * n, n = n + 1")


def third(last_step=fill):
    return dataclasses.replace(FIRST, version=3, steps=(ADD_A_COLUMN, last_step))


def die_while_filling(db):
    db.execute("PRAGMA cache_size = 1")  # so that half of the step is in the file already
    fill(db)
    os.kill(os.getpid(), signal.SIGKILL)


@pytest.fixture
def file(tmp_path):
    with contextlib.closing(FIRST.open(tmp_path / "it's.sqlite")) as db, db:
        db.executemany("INSERT INTO notes VALUES (?)", [(n,) for n in range(5000)])
    return tmp_path / "it's.sqlite"


def read(file):
    with contextlib.closing(sqlite3.connect(file)) as db:
        return db.execute("PRAGMA user_version").fetchone()[0], db.execute("SELECT * FROM notes").fetchall()


def check_that_it_migrates(file):
    third().open(file).close()
    assert read(file) == (3, [(n + 1, 2 * n) for n in range(5000)])
    assert list(file.parent.iterdir()) == [file]


def test_each_step_runs_once_and_the_copy_then_goes(file):
    check_that_it_migrates(file)
    check_that_it_migrates(file)


def test_kill_9_in_a_step_leaves_the_version_before_it_and_a_copy(file):
    script = "import runpy, sys, pathlib; sys.path[:0] = sys.argv[3:]; test = runpy.run_path(sys.argv[1])\n"
    script += "test['third'](test['die_while_filling']).open(pathlib.Path(sys.argv[2]))"
    assert run([sys.executable, "-c", script], __file__, file, ROOT / "tests").returncode == -signal.SIGKILL
    assert read(file) == (2, [(n, None) for n in range(5000)])
    assert read(f"{file}.before-upgrade") == (1, [(n,) for n in range(5000)])
    check_that_it_migrates(file)


def test_a_step_that_fails_changes_nothing(file):
    with pytest.raises(SteinwatchError, match="no such table"):
        third("DELETE FROM notes; DELETE FROM absent").open(file)
    check_that_it_migrates(file)


def tables(db):
    found = db.execute("SELECT type, name FROM sqlite_master").fetchall()
    pragma = {"table": "table_info", "index": "index_info"}
    return {
        name: db.execute(f"PRAGMA {pragma.get(kind, 'table_info')}({name})").fetchall()
        for kind, name in found
    }


@pytest.mark.parametrize("kind", [JOURNAL, SPOOL], ids=lambda kind: kind.name)
def test_a_released_file_gets_the_tables_of_a_new_one(kind, tmp_path):
    assert kind.version == len(kind.steps) + 1
    released = shutil.copy(ROOT / "tests" / "samples" / "state-1" / f"{kind.name}.sqlite", tmp_path / "old")
    with contextlib.closing(kind.open(released)) as old, contextlib.closing(kind.open(None)) as new:
        assert tables(old) == tables(new)


def test_a_saved_state_takes_the_steps_that_it_lacks():
    steps = [lambda state: {"n": state["n"] + 1}, lambda state: {"n": state["n"] * 10}]
    found = [migrated({"format": version, "n": 1}, steps, "it") for version in (1, 2, 3)]
    assert found == [{"format": 3, "n": n} for n in (20, 10, 1)]
    for version in (4, 0, None, "1"):
        with pytest.raises(SteinwatchError, match=re.escape(f"it has format {version!r}")):
            migrated({"format": version}, steps, "it")
