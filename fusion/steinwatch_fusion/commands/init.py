"""steinwatch init"""

import json
import os
import secrets
import shlex
from collections.abc import Iterator
from pathlib import Path

import click

from steinwatch_common import config
from steinwatch_common.address import DEFAULT_FUSION, Address
from steinwatch_common.console import ADDRESS
from steinwatch_common.errors import SteinwatchError
from steinwatch_common.text import printable
from steinwatch_fusion.commands.state_option import DEFAULT_CONFIG
from steinwatch_fusion.daemon.config import FusionConfig

_TEMPLATE = """\
# Steinwatch fusion. To use a setting that is commented out, remove its "#".
# Relative paths start at this file's folder. After a change, run: steinwatch reload

# Nodes send to this port, and hear alarms on the next one. To serve other machines,
# listen on 0.0.0.0 and make a key with `steinwatch keygen`.
listen = {listen}

# Readings, alarms, the baseline and the keys are kept here.
state = {state}

# Readings are compared once a tick. Match it to how often the sensors are read.
tick = {tick}

# The dashboard, /healthz and /metrics. Beyond loopback they need a token, under [web].
{http}

# Watch each node as a machine of its own, with its own baseline and incidents.
# group_by = "node"

[detection]
# Rarer false alarms cost only a little delay.
# false_alarm_every = "30d"

# After an alarm, "resume" from the new level, or "hold" the old one and report the recovery.
# after_alarm = "resume"

# A rhythm that is normal, such as day and night.
# cycle = "1d"

# What you know of some streams. A fixed limit holds from the first reading.
# [[stream]]
# match = "cold*/air"
# unit = "°C"
# above = -10
# for = "20min"

[journal]
# How long readings are kept, and how much disk they may take.
# max_age = "30d"
# max_size = "2GB"

[web]
{token_file}

# One table for each receiver of alarms, and of dead nodes and sensors. Try them: steinwatch notify --test
# A phone, a chat or e-mail, by any Apprise url; this needs the extra "notify".
# [[notify]]
# url = "ntfys://ntfy.example.org/your-topic"
# remind_every = "4h"  # until somebody acknowledges; also groups, streams, severity and after

# [[notify]]
# url = "http://127.0.0.1:9000/hook"
# events = ["alarm", "recovery", "outage"]

# [[notify]]
# kind = "alertmanager"
# url = "http://127.0.0.1:9093"
"""


@click.command()
@click.argument("file", type=click.Path(path_type=Path), default=DEFAULT_CONFIG)
@click.option("--listen", type=ADDRESS, default=str(DEFAULT_FUSION), help="Where nodes connect.")
@click.option("--state", type=click.Path(path_type=Path), metavar="DIR", help="Default: state, beside FILE.")
@click.option("--tick", default="1s", metavar="DURATION", help="How often readings are compared.")
@click.option("--http", type=ADDRESS, help="Serve the dashboard here. Beyond loopback, a token is made too.")
def init(file: Path, listen: Address, state: Path | None, tick: str, http: Address | None) -> None:
    """Write a short config for fusion, to FILE (default: steinwatch.toml)."""
    config.build(FusionConfig, {"tick": tick})
    if os.path.lexists(file):
        raise SteinwatchError(f"{file} exists already; edit it, or name another file")
    token_file = file.parent / f"{file.stem}-web.token" if http and not http.is_loopback else None
    text = _TEMPLATE.format(
        listen=_quoted(listen),
        state=_quoted(state.absolute() if state else "state"),
        tick=_quoted(tick),
        http=f"http = {_quoted(http)}" if http else '# http = "127.0.0.1:8080"',
        token_file=f"token_file = {_quoted(token_file.name)}" if token_file else '# token_file = "web.token"',
    )
    if token_file and not token_file.exists():
        _create(token_file, secrets.token_hex(16) + "\n", 0o600)
    _create(file, text, 0o644)
    for line in _next_steps(file, listen, token_file):
        click.echo(printable(line))


def _quoted(value: object) -> str:
    """JSON's strings are TOML's too, except that TOML forbids a bare DEL."""
    return json.dumps(str(value), ensure_ascii=False).replace("\x7f", "\\u007f")


def _create(path: Path, text: str, mode: int) -> None:
    try:
        data = text.encode()
        file = os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb")
    except UnicodeEncodeError:
        raise SteinwatchError("a path is not valid UTF-8, which TOML needs; choose another") from None
    except OSError as error:
        raise SteinwatchError(f"cannot create {path}: {error.strerror}; check its folder") from None
    try:
        with file:
            file.write(data)
    except OSError as error:
        path.unlink()
        raise SteinwatchError(f"cannot write {path}: {error.strerror}; check the disk") from None


def _next_steps(file: Path, listen: Address, token_file: Path | None) -> Iterator[str]:
    option = f"--config {shlex.quote(str(file))}"
    yield f"Wrote {file}."
    if token_file:
        yield f"The dashboard's token is in {token_file}."
    if not listen.is_loopback:
        yield f"Make fusion's key, for the nodes:  steinwatch keygen {option}"
    yield f"Start fusion:  steinwatch fusion {option}"
