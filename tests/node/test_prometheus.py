"""The prometheus source, against the node exporter and against pages that are wrong."""

import http.server
import shutil
import threading

import pytest

from steinwatch_common.ports import free_port
from steinwatch_edge.sources import build_source
from steinwatch_edge.sources.base import Fault
from support.needs import need
from support.node_rig import put, running


def test_the_node_exporter(tmp_path, processes):
    need(shutil.which("prometheus-node-exporter"), "prometheus-node-exporter")
    page = 'air_celsius{room="a"} -20.5\nair_celsius{room="b"} 3\n# TYPE starts counter\nstarts 7'
    put(tmp_path / "cold.prom", page)
    address = f"127.0.0.1:{free_port()}"
    with running(
        tmp_path, {"type": "prometheus", "url": f"http://{address}/metrics", "interval": "50ms"}
    ) as rig:
        rig.wait_for_problem("prometheus", "cannot fetch")
        flags = ["--collector.disable-defaults", "--collector.loadavg", "--collector.textfile"]
        flags += [f"--collector.textfile.directory={tmp_path}", f"--web.listen-address={address}"]
        processes.start(["prometheus-node-exporter"], *flags)
        rig.wait_for_value("air_celsius/a", -20.5)
    assert {"air_celsius/b": 3, "starts": 7}.items() <= rig.rows[-1].items() and "node_load1" in rig.rows[-1]
    assert not [name for name in rig.rows[-1] if name.startswith(("go_", "process_", "promhttp_"))]
    assert (rig.described["air_celsius/a"], rig.described["starts"]) == (("°C", None), (None, "counter"))
    assert rig.problem("prometheus") is None


@pytest.fixture
def scrape(tmp_path):
    class Page(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            body, length, authorization = server.page
            self.send_response(200 if self.headers["Authorization"] == authorization else 401)
            self.send_header("Content-Length", str(length or len(body)))
            self.end_headers()
            self.wfile.write(body)

    def scrape(body, length=None, authorization=None, **keys):
        server.page = body, length, authorization
        table = {"type": "prometheus", "url": f"http://127.0.0.1:{server.server_port}/", **keys}
        return build_source(table, tmp_path, "source").read()

    with http.server.HTTPServer(("127.0.0.1", 0), Page) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield scrape
        server.shutdown()


PAGE = b'a{y="2",x="p \\"q\\", }"} 1e3 1700000000000\r\na{x="r"} NaN\r\nb{ 3\r\nc 4\r\ngo_threads 5\r\n'


def test_a_bad_line_costs_only_itself(scrape, caplog):
    assert scrape(PAGE) == {'a/p "q", }/2': 1000, "a/r": None, "c": 4}
    assert "'b{ 3'" in caplog.text


def test_fields_choose_metrics_or_series(scrape, caplog):
    assert list(scrape(PAGE, fields=["a/r", "go_*", "typo"])) == ["a/r", "go_threads"]
    assert caplog.messages == ["prometheus: no series on the page matches 'typo'"]


@pytest.mark.parametrize(
    ("body", "keys", "words"),
    [
        (b"<html>\n<body>Exporter</body>", {}, "not in Prometheus's text format"),
        (b"a 12", {"length": 9}, "cut short"),
        (b"#" * (9 << 20), {}, "over 8 MiB"),
        (b"a 1", {"fields": ["b"]}, "no series that is wanted"),
        (b"a 1", {"authorization": "Bearer x"}, "401; check token_file"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_a_wrong_page_is_a_fault(scrape, body, keys, words):
    with pytest.raises(Fault, match=words):
        scrape(body, **keys)


def test_a_token_or_a_password_is_sent(scrape, tmp_path):
    put(tmp_path / "secret", "s3cret")
    assert scrape(b"a 1", authorization="Bearer s3cret", token_file="secret") == {"a": 1}
    assert scrape(b"a 1", authorization="Basic dTpzM2NyZXQ=", username="u", password_file="secret") == {
        "a": 1
    }
