"""One scenario from start to verdict, with its logs kept if it fails."""

import csv
from pathlib import Path
from typing import TYPE_CHECKING

from steinwatch_network.director import Director
from steinwatch_network.engine import Sandbox
from steinwatch_network.evidence import Check, Evidence
from steinwatch_network.images import Images
from steinwatch_network.network import Network
from steinwatch_network.readings import Recorded, Simulated
from steinwatch_network.scenario import Scenario
from steinwatch_network.timeline import Stalled, Timeline
from steinwatch_network.verdict import judge

if TYPE_CHECKING:
    from docker import DockerClient


def play(
    client: "DockerClient", images: Images, scenario: Scenario, readings: Simulated | Recorded, logs: Path
) -> bool:
    """Print the timeline and the verdict, and return whether it passed. `logs` starts a folder's name."""
    sandbox, timeline, evidence = Sandbox(client), Timeline(), None
    try:
        try:
            evidence = Director(Network(sandbox, images, scenario), readings, timeline).run()
            checks = judge(scenario, evidence)
        except Stalled as error:
            checks = [Check(False, str(error))]
        except OSError as error:
            checks = [Check(False, f"the Docker engine failed: {error}")]
        for check in checks:
            timeline.write("ok" if check.passed else "FAILED", check.text)
        if not (passed := all(check.passed for check in checks)):
            _keep_logs(sandbox, timeline, evidence, logs.with_name(f"{logs.name}-{sandbox.name}"))
        return passed
    finally:
        sandbox.remove()


def _keep_logs(sandbox: Sandbox, timeline: Timeline, evidence: Evidence | None, folder: Path) -> None:
    try:
        folder.mkdir(parents=True)
        (folder / "timeline.txt").write_text("\n".join(timeline.lines) + "\n", encoding="utf-8")
        for container in sandbox.containers():
            role = str(container.name).removeprefix(f"{sandbox.name}-")
            (folder / f"{role}.log").write_bytes(container.logs(timestamps=True))
        if evidence:
            tables = {"sent": [sent.reading for sent in evidence.sent], "stored": evidence.stored}
            for name, readings in tables.items():
                with (folder / f"{name}.csv").open("w", newline="", encoding="utf-8") as file:
                    rows = ((reading.time_s, reading.stream, reading.value) for reading in readings)
                    csv.writer(file).writerows([("time", "stream", "value"), *rows])
    except OSError as error:
        timeline.write("logs", f"could not be kept in {folder}: {error}")
    else:
        timeline.write("logs", str(folder))
