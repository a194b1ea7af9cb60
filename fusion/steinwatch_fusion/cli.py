"""The `steinwatch` command."""

import os

import click

from steinwatch_common import __version__
from steinwatch_common.console import LazyGroup, run_program

_COMMANDS = {
    "demo": "demo:demo",
    "detect": "detect:detect",
    "fit": "fit:fit",
    "evaluate": "evaluate:evaluate",
    "plan": "plan:plan",
    "calibrate": "calibrate:calibrate",
    "reproduce": "reproduce:reproduce",
    "init": "init:init",
    "fusion": "fusion:fusion",
    "keygen": "keys:keygen",
    "enrol": "keys:enrol",
    "revoke": "keys:revoke",
    "user": "user:user",
    "import": "import_:import_",
    "mark": "mark:mark",
    "unmark": "mark:unmark",
    "marks": "mark:marks",
    "status": "status:status",
    "alarms": "alarms:alarms",
    "ack": "ack:ack",
    "mute": "mute:mute",
    "unmute": "mute:unmute",
    "relearn": "relearn:relearn",
    "forget": "forget:forget",
    "reload": "reload:reload",
    "notify": "notify:notify",
    "export": "export:export",
    "backup": "backup:backup",
}


def _show_version(ctx: click.Context, _param: click.Parameter, wanted: bool) -> None:
    if wanted:
        from steinwatch_fusion.detectors import kernel_name

        click.echo(f"steinwatch {__version__} (kernel: {kernel_name()})")
        ctx.exit()


@click.group(
    cls=LazyGroup,
    table={name: f"steinwatch_fusion.commands.{place}" for name, place in _COMMANDS.items()},
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.option(
    "--version",
    is_flag=True,
    is_eager=True,
    expose_value=False,
    callback=_show_version,
    help="Show the version and the kernel in use.",
)
def steinwatch() -> None:
    """Watch many sensors and say, as early as possible, that something has shifted."""


def main() -> None:
    # The matrices are small, so further threads only spin, and beside other work they slow a fit severalfold.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    run_program(steinwatch, "steinwatch")
