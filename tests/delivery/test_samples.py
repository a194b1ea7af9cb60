"""Files as each format stored them. Never regenerate these: a new format gets samples of its own."""

import random
import shutil

import pytest

from steinwatch_common.instant import Instant
from steinwatch_common.keys import load_key
from steinwatch_common.wire import Reply, decode_uplink, encode
from steinwatch_edge.delivery.sender import Sender
from steinwatch_edge.delivery.spool import SPOOL, Spool
from steinwatch_fusion.daemon.config import load_config
from steinwatch_fusion.intake.enrolment import AllowList
from steinwatch_fusion.settings.detection import DetectionSettings
from support.bench import Bench, at, rows
from support.needs import ROOT

DETECTION = DetectionSettings(train_ticks=100, arl=1e6)


def send_rows(bench, first, end):
    """Four noisy sensors, of which `w` steps up at rows 150 and 330."""
    for n in range(first, end):
        noise = random.Random(n)
        values = {sensor: noise.gauss(20, 1) for sensor in "wxyz"}
        values["w"] += 5 * ((n >= 150) + (n >= 330))
        bench.advance(n + 0.5)
        bench.send(rows("a", n, [at(n + 0.5), values]))


@pytest.fixture
def state(tmp_path):
    return shutil.copytree(ROOT / "tests" / "samples" / "state-1", tmp_path / "state")


def test_a_journal_that_was_killed_after_300_rows_resumes(state):
    bench = Bench(state / "journal.sqlite", now_s=300, detection=DETECTION)
    assert len(bench.stored()) == 1200
    send_rows(bench, 299, 360)
    assert bench.core.intake.nodes["a"].duplicates == 4 and bench.core.monitor.ticks == 359
    first, second = bench.core.journal.events(kinds=["alarm"])
    assert first["acknowledged"]["note"] == "seen"
    assert at(330) <= second["tick"] * 10**9 < at(340) and second["streams"][0]["name"] == "a/w"


@pytest.mark.parametrize(
    "sample", ["journal-checkpoint-2.sqlite", "journal-compressed-2.sqlite", "journal-unfinished-2.sqlite"]
)
def test_a_journal_with_a_checkpoint_of_format_2_resumes(tmp_path, sample):
    file = shutil.copy(ROOT / "tests" / "samples" / sample, tmp_path / "journal.sqlite")
    bench = Bench(file, now_s=300, detection=DETECTION)
    assert len(bench.stored()) == 1200
    send_rows(bench, 300, 360)
    assert bench.core.monitor.ticks == 359
    _, second = bench.core.journal.events(kinds=["alarm"])
    assert at(330) <= second["tick"] * 10**9 < at(340) and second["streams"][0]["name"] == "a/w"


def test_a_spool_sends_its_rows_at_the_times_that_they_were_taken(state):
    spool, now = Spool(SPOOL.open(state / "spool.sqlite"), "a", "new", "another start", 10**6), Instant(0, 0)
    sender = Sender("a", spool, 5, now, print)
    reply = Reply("old", 0, 0, 0, False, 0, 0, 0, 0, 10**9, None, "journal", 7, 7, 7, [])
    sender.receive(encode(reply), now)
    live, recorded, status = map(decode_uplink, sender.step(now))
    assert (live.rows, live.synced) == ([[at(1), {"x": 1.5}]], True)
    assert (recorded.seq, recorded.rows, recorded.synced) == (1, [[5, {"x": 2.5}]], False)
    assert (status.journal, status.alarm, status.backlog) == ("journal", 7, 2)


def test_a_key_its_enrolment_and_a_config_open(state):
    (state / "node.key").chmod(0o600)
    assert AllowList(state).nodes == {load_key(state / "node.key").public_hex: "a"}
    config = load_config(state / "steinwatch.toml", {})
    assert (config.tick_s, config.journal.max_size_bytes, config.limits.nodes) == (10, 5 * 10**9, 50)
