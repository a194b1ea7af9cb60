import json
import signal
from pathlib import Path
from typing import Any

import click

from steinwatch_common.address import Address
from steinwatch_common.console import ADDRESS
from steinwatch_common.units import format_duration


def _words(event: dict[str, Any]) -> str:
    match event["event"]:
        case "start":
            dashboard = (
                f"\nThe dashboard is at http://{event['http']}/ until Ctrl-C." if event["http"] else ""
            )
            return (
                f"Started fusion and {len(event['nodes'])} agents: {len(event['streams'])} streams, read "
                f"every {format_duration(event['tick_s'])}. Learning what is normal...{dashboard}"
            )
        case "learned" if "days" in event:
            return (
                f"Learned from {event['days']} days of history. For the wear that crept in among them, open "
                f"{event['creeping']} and choose All. Watching..."
            )
        case "learned":
            return f"Learned the baseline from {event['ticks']} ticks. Watching..."
        case "shift" if "stream" in event:
            return f"A bearing begins to wear, and {event['stream']} rises."
        case "shift":
            return f"Shifting every stream by {event['shift']} standard deviations: invisible in any one."
        case "alarm":
            return (
                f"ALARM {event['delay_ticks']} ticks after the shift: {event['detector']} reached "
                f"{event['statistic']:.1f}, over its threshold of {event['threshold']:.1f}."
            )
        case "received":
            return (
                f"  {event['node']} had it {event['after_shift_s']:.2f} s after the shift, "
                f"{event['after_alarm_s'] * 1000:.0f} ms after fusion raised it"
            )
    alone = ", with no false alarm" if event["alarms"] == 1 else ""
    return f"Every node had the alarm. {event['rows']} ticks in all{alone}."


@click.command()
@click.option("--http", type=ADDRESS, help="Show a small plant on the dashboard instead, until Ctrl-C.")
@click.option(
    "--history",
    "folder",
    type=click.Path(file_okay=False, path_type=Path),
    metavar="DIR",
    help="Only write that plant's history, marks and config into this new folder.",
)
@click.option("--json", "as_json", is_flag=True, help="Print each event as one line of JSON.")
def demo(http: Address | None, folder: Path | None, as_json: bool) -> None:
    """Run a small network on this machine, and catch a faint shift in it."""
    from steinwatch_fusion.demo.faint import run_faint_shift
    from steinwatch_fusion.demo.plant import run_plant, write_files

    def show(event: dict[str, Any]) -> None:
        click.echo(json.dumps(event) if as_json else _words(event))

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if http and folder:
        raise click.UsageError("--history only writes files; leave out --http")
    if folder:
        write_files(folder)
    elif http:
        run_plant(http, show)
    else:
        run_faint_shift(show)
