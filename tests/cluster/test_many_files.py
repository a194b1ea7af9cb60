"""`steinwatch detect FILE...`, on the local cores and on a cluster."""

import os

import pytest
from click.testing import CliRunner

from steinwatch_common.errors import SteinwatchError
from steinwatch_fusion.cli import steinwatch
from steinwatch_fusion.cluster.connection import client_options
from steinwatch_fusion.cluster.settings import ClusterSettings
from steinwatch_fusion.offline.batch import outcomes
from steinwatch_fusion.offline.console import Kept
from steinwatch_fusion.offline.job import Outcome
from support.cluster import Cluster, another_release, certificate, need_dask
from support.network import one_line_error
from support.plant import names, noise, write_table
from support.processes import STEINWATCH, json_lines, run, wait_until

STREAMS = names("a")
FILES = ["moved.csv", "missing.csv", "quiet.csv", "words.csv", "short.csv"]


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    moved = noise(500, STREAMS)
    moved[450:, 1] += 8
    write_table(tmp_path / "moved.csv", STREAMS, moved)
    write_table(tmp_path / "quiet.csv", STREAMS, noise(500, STREAMS, 1))
    write_table(tmp_path / "healthy.csv", STREAMS, noise(500, STREAMS, 2))
    write_table(tmp_path / "short.csv", STREAMS, noise(30, STREAMS))
    (tmp_path / "words.csv").write_text("no,numbers\nin,here\n")


def alone(file, *flags):
    result = CliRunner().invoke(steinwatch, ["detect", file, "--json", *flags], standalone_mode=False)
    error = [{"event": "error", "message": str(result.exception)}] if result.exception else []
    return [event | {"file": file} for event in json_lines(result.stdout) + error]


def test_each_file_gives_what_it_gives_alone_whatever_the_others_hold():
    done = run(STEINWATCH, "detect", *FILES, "--json", "--jobs", 2)
    assert json_lines(done.stdout) == [event for file in FILES for event in alone(file)]
    assert done.returncode == 1 and done.stderr.endswith("error: 2 of 5 files failed\n")


@pytest.mark.slow
def test_the_table_tells_a_quiet_file_from_one_that_was_not_watched():
    lines = run(STEINWATCH, "detect", *FILES, "--jobs", 1).stdout.splitlines()
    head, moved, missing, quiet, words, short = (line.split(maxsplit=4) for line in lines[-6:])
    assert head == ["FILE", "ROWS", "STREAMS", "ALARMS", "FIRST ALARM"]
    assert moved[:4] == ["moved.csv", "500", "3", "1"] and moved[4].endswith("Z, a/s1")
    assert quiet == ["quiet.csv", "500", "3", "0"]
    assert missing[4].startswith("FAILED: cannot read missing.csv") and words[4].startswith("FAILED")
    assert short[4] == "all streams NOT WATCHED"


def test_a_process_that_dies_costs_only_its_own_file():
    class Job:
        def __init__(self, file):
            self.file = file

        def run(self):
            return os._exit(9) if self.file == "fatal" else Outcome(self.file)

    found = outcomes([Job("first"), Job("fatal"), Job("last")], ClusterSettings(), 1, Kept())
    assert ["died" in (outcome.error or "") for outcome in found] == [False, True, False]


@pytest.mark.slow
def test_a_cluster_with_tls_gives_the_same_and_admits_no_stranger(processes, tmp_path):
    cluster = Cluster(processes, tmp_path, certificate(tmp_path, "ours")).start("one")
    flags = ["--train", "healthy.csv"]
    done = run(STEINWATCH, "detect", *FILES, "--json", *flags, *cluster.flags)
    assert json_lines(done.stdout) == [event for file in FILES for event in alone(file, *flags)], done.stderr

    theirs = certificate(tmp_path, "theirs")
    refused = run(STEINWATCH, "detect", "quiet.csv", "--scheduler", cluster.address, *theirs)
    assert "check the certificates" in one_line_error(refused)

    cluster.add("stale", env=another_release(tmp_path))
    refused = run(STEINWATCH, "detect", "quiet.csv", *cluster.flags)
    assert "the Dask worker stale has steinwatch 0.0.9" in one_line_error(refused)


@pytest.mark.slow
def test_work_whose_last_worker_leaves_says_so_and_goes_on_with_the_next(processes, tmp_path):
    cluster = Cluster(processes, tmp_path).start("one")
    os.mkfifo(held := tmp_path / "held.csv")  # so that work is left, however quick the worker is
    detect = processes.start(STEINWATCH, "detect", tmp_path / "quiet.csv", held, "--json", *cluster.flags)
    wait_until(lambda: detect.events("summary"))
    cluster.workers["one"].kill()
    held.write_bytes((tmp_path / "moved.csv").read_bytes())
    detect.wait_for_log("the last worker has left")
    cluster.add("two")
    assert detect.wait(120) == 0 and len(detect.events("summary")) == 2


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("quiet.csv -", "standard input"),
        ("quiet.csv moved.csv --plot run.png", "--plot draws one file"),
        ("quiet.csv --scheduler 127.0.0.1", "no scheduler's address"),
        ("quiet.csv --scheduler 127.0.0.1:1 --jobs 2", "give one of them"),
        ("quiet.csv --scheduler tcp://127.0.0.1:1 --tls-cert x", "would not be used"),
        ("quiet.csv --scheduler tls://127.0.0.1:1 --tls-cert x", "tls_ca_file"),
    ],
)
def test_flags_that_do_not_go_together_are_refused(arguments, cause):
    assert cause in str(
        CliRunner().invoke(steinwatch, f"detect {arguments}", standalone_mode=False).exception
    )


@pytest.mark.parametrize(
    ("file", "cause"),
    [
        (None, "needs --tls-ca-file"),
        ("missing.pem", "No such file"),
        ("words.csv", "PEM"),
        ("locked.pem", "pass phrase"),
    ],
)
def test_tls_files_that_cannot_serve_are_named(tmp_path, file, cause):
    need_dask()
    (tmp_path / "locked.pem").write_text("-----BEGIN ENCRYPTED PRIVATE KEY-----\n")
    path = file and tmp_path / file
    with pytest.raises(SteinwatchError, match=cause):
        client_options(ClusterSettings("tls://127.0.0.1:1", path, path))
