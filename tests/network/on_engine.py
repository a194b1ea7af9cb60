"""The Compose file, and the runner when things go wrong. `make network-test` runs these."""

import json
import os
import secrets
import shlex
import sys
import time
import urllib.request

import pytest

from steinwatch_common.ports import free_port
from steinwatch_network.engine import RUN_LABEL
from steinwatch_network.images import build_images
from support.engine import docker_client
from support.needs import ROOT
from support.processes import json_lines, run, wait_until

RUNNER = [sys.executable, "-m", "steinwatch_network", "play"]
RUNNER_ENVIRONMENT = os.environ | {"PYTHONPATH": str(ROOT / "deploy")}

pytestmark = pytest.mark.timeout(1200)


@pytest.fixture(scope="module", autouse=True)
def images():
    """A build from nothing takes longer than any wait in the tests."""
    build_images(docker_client())


class Project:
    """The Compose file under a name and a port of its own, so that it disturbs no running network."""

    def __init__(self):
        self.name, self.port, self._client = f"steinwatch{secrets.token_hex(4)}", free_port(), docker_client()

    def compose(self, *arguments, **variables):
        program = shlex.split(os.environ.get("COMPOSE", "docker-compose"))
        # A false alarm must not fail the test.
        variables |= {"HTTP_PORT": str(self.port), "FALSE_ALARM_EVERY": "10y"}
        file = ROOT / "deploy/compose.yaml"
        result = run(program, "-p", self.name, "-f", file, *arguments, env=os.environ | variables)
        assert result.returncode == 0, result.stderr

    def containers(self, service):
        labels = [f"com.docker.compose.project={self.name}", f"com.docker.compose.service={service}"]
        return self._client.containers.list(all=True, filters={"label": labels})

    def ask(self, *command):
        return (self.containers("fusion")[0].exec_run(command, demux=True).output[0] or b"").decode()

    def status(self):
        return json.loads(self.ask("steinwatch", "status", "--json") or "{}")

    def wait_for(self, what, condition):
        def logs():
            return [c.logs(tail=20).decode() for c in self.containers("fusion") + self.containers("node")]

        def look():
            time.sleep(1)  # each look starts a command in the container, and must not starve it
            return condition()

        wait_until(look, 180, lambda: "\n".join([what, *logs()]))

    def wait_for_nodes(self, count):
        def live():
            return {node["name"] for node in self.status().get("nodes", []) if node["live"]}

        self.wait_for(f"{count} nodes", lambda: live() == {f"node-{n + 1}" for n in range(count)})


@pytest.fixture
def project():
    project = Project()
    yield project
    project.compose("--profile", "cluster", "down", "--volumes")


def test_compose_starts_a_network_that_detects_scales_and_keeps_its_state(project):
    project.compose("up", "--detach", "--no-build", NODES="")
    project.wait_for_nodes(5)
    (fusion,), nodes = project.containers("fusion"), project.containers("node")
    assert project.status()["encrypted"]
    for node in nodes:
        limits = node.attrs["HostConfig"]
        assert (limits["NanoCpus"], limits["Memory"], node.ports) == (250_000_000, 64 * 2**20, {})
    published = [binding for bindings in fusion.ports.values() for binding in bindings or []]
    assert published == [{"HostIp": "127.0.0.1", "HostPort": str(project.port)}]
    assert [container.exec_run("id -u").output for container in (fusion, nodes[0])] == [b"5570\n"] * 2
    assert nodes[0].exec_run(["python3", "-c", "import numpy"]).exit_code == 1

    def healthy():
        return {c.health for c in project.containers("fusion") + project.containers("node")} == {"healthy"}

    def watching():
        return [stream["state"] == "learning" for stream in project.status()["streams"]] == [False] * 20

    project.wait_for("the health checks", healthy)
    token = project.ask("cat", "/state/token")
    assert f"http://127.0.0.1:{project.port}/#token={token}" in fusion.logs().decode()
    address, headers = f"http://127.0.0.1:{project.port}/metrics", {"Authorization": f"Bearer {token}"}
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with direct.open(urllib.request.Request(address, headers=headers), timeout=60) as page:
        assert b"steinwatch_" in page.read()

    project.wait_for("the baseline", watching)
    assert not json_lines(project.ask("steinwatch", "alarms", "--json"))
    project.compose("kill", "-s", "SIGUSR1", "node")
    project.wait_for("the alarm", lambda: all(b"ALARM" in node.logs(stderr=False) for node in nodes))

    key, stored = project.ask("steinwatch", "keygen"), project.status()["counters"]["stored"]
    project.compose("down")
    project.compose("up", "--detach", "--no-build", NODES="7")
    project.wait_for_nodes(7)
    assert len(key.strip()) == 64 and project.ask("steinwatch", "keygen") == key
    assert project.status()["counters"]["stored"] > stored
    assert json_lines(project.ask("steinwatch", "alarms", "--json"))


def test_the_cluster_profile_watches_on_two_workers_that_no_node_can_reach(project):
    variables = {"SCHEDULER": "tcp://scheduler:8786", "GROUP_BY": "node", "NODES": "4"}
    project.compose("--profile", "cluster", "up", "--detach", "--no-build", **variables)

    def workers():
        return [
            group["worker"] for group in project.status().get("groups", []) if group["state"] == "watching"
        ]

    project.wait_for(
        "four groups on two workers", lambda: len(found := workers()) == 4 and len(set(found) - {None}) == 2
    )
    dask, nodes = project.containers("scheduler") + project.containers("worker"), project.containers("node")

    def networks(containers):
        return {name for each in containers for name in each.attrs["NetworkSettings"]["Networks"]}

    assert len(dask) == 3 and not networks(dask) & networks(nodes)
    assert not any(bindings for each in dask for bindings in each.ports.values())
    project.compose("kill", "-s", "SIGUSR1", "node")
    dask[-1].kill()
    project.wait_for("the alarm", lambda: all(b"ALARM" in node.logs(stderr=False) for node in nodes))
    project.wait_for("one worker to have all", lambda: len(set(workers())) == 1 and None not in workers())


def leftovers(client):
    runs = {"label": RUN_LABEL}
    found = [*client.containers.list(all=True, filters=runs), *client.networks.list(filters=runs)]
    return {thing.name for thing in [*found, *client.volumes.list(filters={"dangling": True})]}


def test_a_failed_scenario_says_why_keeps_its_logs_and_leaves_nothing(tmp_path):
    client = docker_client()
    before = leftovers(client)
    (file := tmp_path / "wrong.toml").write_text(
        'format = 1\nnodes = 2\nduration = "3s"\ndetection = {mean = 20, covariance = 0.25}\n'
        'change = {kind = "dense", at = "1s", size = 2}\nexpect.alarms = 0\n'
    )
    result = run(RUNNER, file, "--logs", tmp_path, env=RUNNER_ENVIRONMENT)
    assert result.returncode == 1 and "FAILED  alarms raised" in result.stdout, result.stdout + result.stderr
    assert result.stdout.endswith("scenarios: 0 passed, 1 failed\n")
    (logs,) = tmp_path.glob("wrong-*")
    assert '"alarm"' in (logs / "node-2.log").read_text() and (logs / "fusion.log").stat().st_size
    assert leftovers(client) <= before


def test_an_interrupted_run_leaves_nothing(processes):
    client = docker_client()
    before = leftovers(client)
    runner = processes.start(RUNNER, "quiet", "--nodes", 2, env=RUNNER_ENVIRONMENT)
    wait_until(lambda: "are connected" in runner.output(), 200, lambda: runner.output() + runner.log())
    assert len(leftovers(client) - before) >= 4
    runner.terminate()
    assert runner.wait(120) == 130
    assert leftovers(client) <= before
