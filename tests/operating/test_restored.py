"""A journal that is a copy gives out no id that its original has used."""

import contextlib
import shutil
import time

import pytest

from steinwatch_fusion.journal.restored import open_journal
from steinwatch_fusion.journal.schema import JOURNAL_FILE
from steinwatch_fusion.journal.writer import Journal
from steinwatch_fusion.status.backup import back_up


def run(state, events=5):
    """The ids of the alarms that a daemon would raise."""
    with contextlib.closing(open_journal(state)) as db:
        journal = Journal(db)
        ids = [journal.add_event({"event": "alarm", "raised_s": time.time()}, 0)["id"] for _ in range(events)]
        journal.commit()
    return ids


def replace_folder(copy, state):
    shutil.rmtree(state)
    shutil.copytree(copy, state)


def replace_journal(copy, state):
    shutil.copyfile(copy / JOURNAL_FILE, state / JOURNAL_FILE)


@pytest.mark.parametrize(
    ("save", "restore"),
    [(back_up, replace_folder), (back_up, replace_journal), (shutil.copytree, replace_folder)],
)
def test_ids_skip_after_each_restore_and_after_no_restart(tmp_path, monkeypatch, save, restore):
    (state := tmp_path / "state").mkdir()
    used = run(state)
    save(state, tmp_path / "copy")
    used += run(state, 3000)
    assert used == list(range(1, 3006))
    for later_s in (time.time() + 60, time.time() + 120):
        monkeypatch.setattr(time, "time", lambda now_s=later_s: now_s)
        restore(tmp_path / "copy", state)
        new = run(state) + run(state)
        assert new[0] > used[-1] and new == list(range(new[0], new[0] + 10))
        used += new
