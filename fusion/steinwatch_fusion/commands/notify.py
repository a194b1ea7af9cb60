"""steinwatch notify"""

import json
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import click

from steinwatch_common.errors import SteinwatchError
from steinwatch_common.text import printable
from steinwatch_fusion.commands.state_option import DEFAULT_CONFIG
from steinwatch_fusion.notify.channels import open_channel
from steinwatch_fusion.notify.errors import DeliveryError
from steinwatch_fusion.notify.settings import NotifySettings, Receiver
from steinwatch_fusion.notify.site import Site


@click.command()
@click.option(
    "--config",
    type=click.Path(path_type=Path),
    metavar="FILE",
    envvar="STEINWATCH_CONFIG",
    help=f"Fusion's config file [./{DEFAULT_CONFIG}].",
)
@click.option("--test", is_flag=True, help="Send each receiver a test message, and say how that went.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object for each receiver.")
def notify(config: Path | None, test: bool, as_json: bool) -> int:
    """List the receivers of alarms, or try them. Fusion need not be running.

    The exit code is 1 if any of them fails.
    """
    from steinwatch_fusion.daemon.config import load_config

    settings = load_config(config or (DEFAULT_CONFIG if DEFAULT_CONFIG.exists() else None), {})
    job = settings.notifier_job(settings.state or Path())
    if not (receivers := job.receivers):
        raise SteinwatchError("no receiver is set; add a [[notify]] table with a url, or check --config")
    with ThreadPoolExecutor() as pool:
        errors = list(pool.map(lambda receiver: _try(receiver, job.site(), test), receivers))
    for number, (receiver, error) in enumerate(zip(receivers, errors, strict=True), 1):
        result = {"event": "receiver", "kind": receiver.kind, "server": receiver.server}
        result_json = json.dumps({**result, "sent": test and not error, "error": error})
        outcome = error or ("took the test message" if test else "not tried; add --test")
        line = f"{'FAIL' if error else 'ok  '} {number}. {receiver.kind} at {receiver.server}: {outcome}"
        click.echo(result_json if as_json else printable(line))
    return int(any(errors))


def _try(receiver: Receiver, site: Site, send: bool) -> str | None:
    try:
        channel = open_channel(
            receiver.with_token_read() if isinstance(receiver, NotifySettings) else receiver, site
        )
        if send:
            channel.send_test(time.time())
    except (DeliveryError, SteinwatchError) as error:
        return str(error)
    return None
