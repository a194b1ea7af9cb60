"""The HTTP service of a real daemon."""

import gzip
import json
import re
import shutil
import time

import pytest
from prometheus_client.parser import text_string_to_metric_families

from steinwatch_common.ports import free_port
from steinwatch_fusion.journal.reader import JournalReader
from steinwatch_fusion.state.condition import STALLED_AFTER_S, condition_of
from steinwatch_fusion.state.control import read_status, write_status
from steinwatch_fusion.status.web.app import create_app
from support.needs import ROOT, need
from support.operating import MARKUP, Fusion
from support.processes import run, wait_until

JSON = {"Content-Type": "application/json"}


@pytest.fixture(scope="module")
def fusion(tmp_path_factory):
    notify = f'[[notify]]\nurl = "http://127.0.0.1:{free_port()}/hidden"'
    with Fusion(tmp_path_factory.mktemp("http"), notify) as daemon:
        daemon.feed({"pump": ["a", "b", "c"], MARKUP: ["x"]})
        daemon.alarm = daemon.raise_alarm("pump/a")
        daemon.wait_for_ticks(1)
        yield daemon


@pytest.fixture
def promtool():
    need(shutil.which("promtool"), "promtool, from Debian's prometheus")
    return ["promtool"]


def actions_taken(fusion):
    with JournalReader(fusion.state) as reader:
        return [e for e in reader.events() if e["event"] == "ack" or "on request" in e.get("message", "")]


def test_metrics_pass_promtool_and_keep_names_as_text(fusion, promtool):
    text = wait_until(
        lambda: re.search(r"(?s).*notify_failing\S* 1.*", fusion.request("/metrics").body.decode())
    )[0]
    checked = run(promtool, "check", "metrics", input=text)
    assert (checked.returncode, checked.stderr) == (0, "")
    samples = [sample for family in text_string_to_metric_families(text) for sample in family.samples]
    assert all(sample.name.startswith("steinwatch_") for sample in samples)
    assert {s.labels["node"] for s in samples if s.name == "steinwatch_node_up"} == {"pump", MARKUP}
    plain = {sample.name: sample.value for sample in samples if not sample.labels}
    assert plain["steinwatch_up"] == plain["steinwatch_watching"] == 1
    assert plain["steinwatch_alarms_total"] == plain["steinwatch_open_incidents"] >= 1
    assert sum(s.value for s in samples if s.name == "steinwatch_streams") == 4
    assert "hidden" not in text


def test_the_manual_lists_every_metric_and_its_rules_are_valid(fusion, promtool, tmp_path):
    manual = (ROOT / "docs/metrics.md").read_text()
    served = set(re.findall(r"# TYPE steinwatch_(\w+)", fusion.request("/metrics").body.decode()))
    assert served == set(re.findall(r"`(\w+)(?:\{[^`]*)?`", "".join(metric_cells(manual))))
    (rules,) = re.findall(r"```yaml\n(groups:.*?)```", manual, re.DOTALL)
    assert set(re.findall(r"steinwatch_(\w+)", rules)) <= served
    (tmp_path / "rules.yml").write_text(rules)
    assert run(promtool, "check", "rules", tmp_path / "rules.yml").returncode == 0


def metric_cells(manual):
    table = manual.partition("| metric |")[2].partition("\n\n")[0]
    return [line.split("|")[1] for line in table.splitlines()[2:]]


def test_healthz_follows_the_daemon(fusion, tmp_path):
    answer = fusion.request("/healthz")
    assert (answer.status, json.loads(answer.body)) == (200, {"ok": True, "condition": "watching"})
    status = read_status(fusion.state)
    assert condition_of(status, time.time() + STALLED_AFTER_S + 1) == "stalled"
    assert create_app(tmp_path, None).test_client().get("/healthz").status_code == 503
    write_status(tmp_path, status)  # fresh, but no daemon holds that folder
    answer = create_app(tmp_path, None).test_client().get("/healthz")
    assert (answer.status_code, answer.json["condition"]) == (503, "stopped")


def test_large_answers_are_compressed_and_the_page_has_a_strict_policy(fusion):
    packed = wait_until(
        lambda: (
            (r := fusion.request("/metrics", headers={"Accept-Encoding": "gzip"})).headers["Content-Encoding"]
            and r
        )
    )
    assert b"steinwatch_up 1" in gzip.decompress(packed.body)
    policy = fusion.request("/").headers["Content-Security-Policy"]
    assert "default-src 'none'" in policy and "frame-ancestors 'none'" in policy and "unsafe" not in policy


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({**JSON, "Origin": "http://other.test"}, 403),
        ({**JSON, "Origin": "http://127.0.0.1:1"}, 403),
        ({**JSON, "Origin": "null"}, 403),
        ({**JSON, "Sec-Fetch-Site": "same-site"}, 403),
        ({**JSON, "Host": "rebound.test", "Origin": "http://rebound.test"}, 403),
        ({"Content-Type": "text/plain"}, 415),
        ({"Content-Type": "application/x-www-form-urlencoded"}, 415),
        ({}, 415),
    ],
)
def test_what_another_site_could_send_does_nothing(fusion, headers, status):
    for path in ("/api/relearn", f"/api/incidents/{fusion.alarm['id']}/ack"):
        assert fusion.request(path, "POST", "{}", headers).status == status
    assert not actions_taken(fusion)


@pytest.mark.parametrize(
    ("host", "status"),
    [
        ("localhost:9", 200),
        ("[::1]:9", 200),
        ("rebound.test", 403),
        ("127.0.0.1.rebound.test", 403),
        ("[", 403),
    ],
)
def test_without_a_token_only_loopback_names_are_served(fusion, host, status):
    assert fusion.request("/api/live", headers={"Host": host}).status == status


@pytest.mark.parametrize(
    ("method", "path", "body", "status"),
    [
        ("GET", "/api/relearn", None, 405),
        ("GET", "/api/incidents/999999/readings", None, 404),
        ("GET", f"/api/incidents/{10**30}/readings", None, 404),
        ("GET", "/static/missing.js", None, 404),
        ("GET", "/api/history?stream=pump/nothing", None, 404),
        ("GET", "/api/history?stream=pump/a&last=soon", None, 400),
        ("GET", "/api/history?stream=pump/a&from=0&to=1e30", None, 400),
        ("GET", "/api/history?stream=pump/a&from=5&to=5", None, 400),
        ("GET", "/api/charts", None, 400),
        ("GET", "/api/charts?group=nothing", None, 404),
        ("GET", "/api/charts?incident=soon", None, 404),
        ("GET", f"/api/charts?incident={10**30}", None, 404),
        ("POST", "/api/relearn", '{"node": "pump"}', 400),
        ("POST", "/api/relearn", '{"group": "nothing"}', 409),
        ("POST", "/api/mute", '{"pattern": "pump", "duration": "soon"}', 400),
        ("POST", "/api/mute", '{"pattern": "pmup", "duration": "2h"}', 409),
        ("POST", "/api/mute", f'{{"at_s": -{10**400}, "pattern": "pump", "duration": "2h"}}', 409),
        ("POST", "/api/unmute", '{"pattern": "pump"}', 409),
        ("GET", "/api/export?stream=pump/nothing", None, 404),
        ("GET", "/api/export?stream=pump/a&from=soon", None, 400),
        ("POST", "/api/backup", '{"folder": "elsewhere"}', 400),
        ("POST", "/api/forget", "{}", 409),
        ("POST", "/api/forget", '{"name": 5}', 400),
        ("POST", "/api/incidents/999999/ack", "{}", 409),
        ("POST", "/api/incidents/1/ack", '{"note": 5}', 400),
        ("POST", "/api/incidents/1/ack", "[" * 5000, 400),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_bad_request_gets_words_and_no_traceback(fusion, method, path, body, status):
    answer = fusion.request(path, method, body, JSON)
    assert answer.status == status and json.loads(answer.body)["error"]
    assert "Traceback" not in fusion.process.log()
