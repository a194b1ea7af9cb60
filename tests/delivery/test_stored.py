"""The spool and the journal as files: damaged, foreign or full."""

import contextlib
import sqlite3
import struct

import numpy as np
import pytest

from steinwatch_common.database import used_bytes
from steinwatch_common.errors import SteinwatchError
from steinwatch_edge.delivery.spool import SPOOL, SPOOL_FILE, Row, Spool
from steinwatch_fusion.journal.reader import JournalReader
from steinwatch_fusion.journal.retention import Retention
from steinwatch_fusion.journal.schema import JOURNAL, JOURNAL_FILE
from steinwatch_fusion.journal.writer import Journal
from steinwatch_fusion.state.snapshot import pack_in_parts, unpack_parts
from support.bench import Bench, at, rows

MARK = 1234.5678


def write_spool(folder):
    db = SPOOL.open(folder / SPOOL_FILE)
    spool = Spool(db, "a", "boot", "machine", 10**6)
    for n in range(500):
        spool.append(Row(n, True, {"x": MARK}))
    spool.sync()
    db.close()
    return folder / SPOOL_FILE


def read_spool(folder, node="a"):
    with SPOOL.explained(folder / SPOOL_FILE):
        spool = Spool(SPOOL.open(folder / SPOOL_FILE), node, "later", "machine", 10**6)
        return list(spool.read(spool.boots[0], 0))


def write_journal(folder):
    bench = Bench(folder / JOURNAL_FILE, now_s=1000, nodes=("a",))
    bench.send(rows("a", 0, *([at(n), {"x": MARK if n == 499 else 0.0}] for n in range(500))))
    bench.core.shut_down()
    bench.db.close()
    return folder / JOURNAL_FILE


def read_journal(folder):
    JOURNAL.open(folder / JOURNAL_FILE).close()
    with JournalReader(folder) as journal:
        return list(journal.readings())


def change_a_value(file):
    data = file.read_bytes()
    for order in "<>":
        data = data.replace(struct.pack(order + "d", MARK), struct.pack(order + "d", MARK + 1))
    file.write_bytes(data)


def pragma(setting):
    def change(file):
        db = sqlite3.connect(file)
        db.execute(f"PRAGMA {setting}")
        db.close()

    return change


FAULTS = {
    "garbage": (lambda file: file.write_bytes(b"not a database" * 500), "damaged"),
    "cut short": (lambda file: file.write_bytes(file.read_bytes()[:9000]), "damaged"),
    "zeroed": (lambda file: file.write_bytes(file.read_bytes()[:-8192] + bytes(8192)), "damaged"),
    "one value changed": (change_a_value, "damaged"),
    "later format": (pragma("user_version = 99"), "format 99.*upgrade"),
    "another program's": (pragma("application_id = 5"), "is not a Steinwatch"),
}


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize(("write", "read"), [(write_spool, read_spool), (write_journal, read_journal)])
def test_a_bad_file_is_named_and_left_alone(tmp_path, write, read, fault):
    file = write(tmp_path)
    spoil, cause = FAULTS[fault]
    spoil(file)
    before = file.read_bytes()
    with pytest.raises(SteinwatchError, match=cause):
        read(tmp_path)
    assert file.read_bytes() == before


def test_a_backlog_is_not_sent_under_another_name(tmp_path):
    write_spool(tmp_path)
    with pytest.raises(SteinwatchError, match="500 unsent readings of the node 'a'"):
        read_spool(tmp_path, "b")
    assert len(read_spool(tmp_path)) == 500


def test_the_journal_stays_within_its_size_and_keeps_the_newest():
    bench = Bench(journal=Retention(max_size_bytes=1_000_000))
    values = dict.fromkeys(map(str, range(50)), 0.0)
    for second in range(30):
        bench.send(rows("a", second * 100, *([at(second + n / 100), values] for n in range(100))))
        bench.advance(second + 1)
    bench.advance(32)
    times = [time for time, _, _ in bench.core.journal.readings(["a/0"])]
    assert 500_000 < used_bytes(bench.db) <= 1_000_000
    assert times == [at(n // 100 + n % 100 / 100) for n in range(3000 - len(times), 3000)]


def test_a_state_packed_in_parts_is_the_same_state():
    large = np.arange(600.0).reshape(20, 30).T
    state = {"a": [{"large": large, "small": np.array([True])}, {}], "b": [1, "two", None], "c": []}
    parts = list(pack_in_parts(state, 400))
    assert max(map(len, parts)) < 2 * 400
    np.testing.assert_equal(unpack_parts(parts), state)


def test_a_hurried_commit_lasts_and_leaves_the_full_log_to_the_next(tmp_path):
    file = tmp_path / JOURNAL_FILE
    with contextlib.closing(JOURNAL.open(file)) as db:
        journal = Journal(db)
        journal.put("large", {"bytes": bytes(5_000_000)})
        journal.commit(hurried=True)
        with contextlib.closing(JOURNAL.open(file)) as other:
            assert len(Journal(other).get("large")["bytes"]) == 5_000_000
        assert file.stat().st_size < 1_000_000
        journal.put("small", {})
        journal.commit()
        assert file.stat().st_size > 5_000_000
