"""What the operator sees of a real daemon on a cluster with TLS."""

import json
import re
import shutil
import signal
import sys

import pytest
from prometheus_client.parser import text_string_to_metric_families

from steinwatch_common.ports import free_port
from support.cluster import Cluster, certificate
from support.needs import ROOT, need
from support.network import one_line_error
from support.operating import MARKUP, Fusion, call
from support.operating_browser import Page, open_browser
from support.processes import run, wait_until


@pytest.mark.slow
def test_status_metrics_and_dashboard_show_where_groups_run_and_how_far_behind(processes, tmp_path):
    need(shutil.which("promtool"), "promtool, from Debian's prometheus")
    cluster = Cluster(processes, tmp_path, certificate(tmp_path, "ours")).start("one", MARKUP)
    files = 'tls_ca_file = "ours.pem"\ntls_cert = "ours.pem"\ntls_key = "ours.key"'
    table = f'[cluster]\nscheduler = "{cluster.address}"\n{files}'
    with Fusion(tmp_path, table, top='group_by = "node"') as fusion, open_browser() as browser:

        def status():
            return json.loads(call("status", "--json", "--state", fusion.state))

        def groups_by_worker():
            return {group["worker"]: group for group in status()["groups"]}

        fusion.feed({"pump": ["a", "b"], "fan": ["a", "b"]})
        wait_until(lambda: groups_by_worker().keys() == {"one", MARKUP}, what=status)
        name = groups_by_worker()["one"]["name"]
        assert re.search(rf"\n{name} +watching +2 +0 +one ", call("status", "--state", fusion.state))
        text = fusion.request("/metrics").body.decode()
        assert run(["promtool"], "check", "metrics", input=text).returncode == 0
        families = {
            family.name.removeprefix("steinwatch_"): family for family in text_string_to_metric_families(text)
        }
        assert {"group": name, "worker": "one"} in [
            s.labels for s in families["group_behind_seconds"].samples
        ]
        manual = "".join((ROOT / "docs" / page).read_text() for page in ("metrics.md", "cluster.md"))
        assert all(
            f"`{each}" in manual for each in families if each.startswith(("cluster", "worker", "group"))
        )
        page = Page(browser)
        browser.get(fusion.url)
        page.wait_for("#workers td", MARKUP)
        page.wait_for(".machine p", "On one,")

        # A worker that hangs holds the groups back, and not the storing.
        cluster.workers["one"].send_signal(signal.SIGSTOP)
        wait_until(lambda: groups_by_worker()["one"]["behind_s"] > 1, what=status)
        stalled = status()
        fusion.plant.shifts[f"{name}/a"] = 10
        wait_until(lambda: status()["counters"]["stored"] > stalled["counters"]["stored"])
        assert status()["ticks"] == stalled["ticks"]
        cluster.workers["one"].kill()
        (alarm,) = wait_until(lambda: fusion.process.events("alarm")[:1])
        assert alarm["group"] == name

        cluster.scheduler.kill()
        page.wait_for("#warnings li", "Dask scheduler")
        page.wait_for("#workers td", "fusion itself")
        assert "NO CLUSTER" in call("status", "--state", fusion.state)
        assert b"steinwatch_cluster_up 0" in fusion.request("/metrics").body
        assert fusion.raise_alarm(f"{name}/b") and not page.errors() and not page.texts("main img")
        fusion.process.terminate()
        assert fusion.process.wait(30) == 0 and "Traceback" not in fusion.process.log()


def test_dask_is_needed_only_with_a_scheduler():
    script = (
        "import sys; sys.modules.update(dask=None, distributed=None); import steinwatch_fusion.daemon.loop"
    )
    script += "; from steinwatch_fusion.cli import main; main()"
    refused = run(
        [sys.executable, "-c", script],
        "fusion",
        "--scheduler",
        "127.0.0.1:1",
        "--listen",
        f"127.0.0.1:{free_port(2)}",
    )
    assert "pip install 'steinwatch[dask]'" in one_line_error(refused)
