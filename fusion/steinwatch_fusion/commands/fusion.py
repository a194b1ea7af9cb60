import json
from pathlib import Path
from typing import Any

import click

from steinwatch_common.text import printable
from steinwatch_fusion.cluster.settings import CLUSTER_KEYS, cluster_flags
from steinwatch_fusion.commands.state_option import DEFAULT_CONFIG
from steinwatch_fusion.notify.describe import describe


@click.command()
@click.option(
    "--config",
    type=click.Path(path_type=Path),
    envvar="STEINWATCH_CONFIG",
    help=f"A TOML file [./{DEFAULT_CONFIG}, if there is one].",
)
@click.option(
    "--listen", metavar="HOST:PORT", help="Readings come on PORT, alarms leave on PORT+1 [127.0.0.1:5570]."
)
@click.option(
    "--state", type=click.Path(path_type=Path), help="The folder for the journal and keys [temporary]."
)
@click.option("--tick", metavar="DURATION", help="The length of a tick [1s].")
@click.option("--lateness", metavar="DURATION", help="How long a tick waits for a node [2s].")
@click.option("--http", metavar="HOST:PORT", help="Serve the dashboard, /healthz and /metrics.")
@click.option("--arl", type=float, metavar="TICKS", help="The budget: one false alarm in this many ticks.")
@click.option("--false-alarm-every", metavar="DURATION", help="The budget as a time [30d].")
@click.option(
    "--detector", "detectors", multiple=True, metavar="NAME", help="Run this test; may be repeated."
)
@click.option("--baseline", type=click.Path(path_type=Path), help="Start from a baseline saved by fit.")
@click.option("--train-ticks", type=int, metavar="N", help="Learn the baseline from this many ticks.")
@click.option("--insecure", is_flag=True, help="Listen beyond loopback without keys.")
@click.option(
    "--relearn", is_flag=True, help="Learn afresh, from new readings only. Readings and alarms stay."
)
@click.option("--json", "as_json", is_flag=True, help="Print each event as one line of JSON.")
@cluster_flags
def fusion(config: Path | None, relearn: bool, as_json: bool, **flags: Any) -> None:
    """Run the fusion daemon. SIGHUP makes it read its config again."""
    from steinwatch_fusion.daemon.config import load_config
    from steinwatch_fusion.daemon.loop import run_fusion

    if config is None and DEFAULT_CONFIG.exists():
        config = DEFAULT_CONFIG
    for name in ("arl", "false_alarm_every", "detectors", "baseline", "train_ticks"):
        flags[f"detection.{name}"] = flags.pop(name)
    for name in CLUSTER_KEYS:
        flags[f"cluster.{name}"] = flags.pop(name)
    given = {key: value for key, value in flags.items() if value is not False and value != ()}

    def show(event: dict[str, Any]) -> None:
        click.echo(json.dumps(event) if as_json else printable(describe(event)))

    run_fusion(lambda: load_config(config, given), relearn, show)
