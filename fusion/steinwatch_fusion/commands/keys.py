from pathlib import Path

import click

from steinwatch_common.keys import FUSION_KEY, ensure_key
from steinwatch_fusion.commands.state_option import state_option
from steinwatch_fusion.intake.enrolment import AllowList
from steinwatch_fusion.state.control import record_action


@click.command()
@state_option
def keygen(state: Path) -> None:
    """Make fusion's key if it has none, and print the public half.

    Fusion encrypts, and admits only enrolled nodes, from its next start.
    """
    click.echo(ensure_key(state / FUSION_KEY).public_hex)


@click.command()
@click.argument("node")
@click.argument("key")
@state_option
def enrol(node: str, key: str, state: Path) -> None:
    """Admit NODE, with the public KEY that steinwatch-edge keygen printed."""
    had_key = (state / FUSION_KEY).exists()
    AllowList(state).enrol(node, key)
    record_action(state, f"enrolled the node {node}")
    public = ensure_key(state / FUSION_KEY).public_hex
    click.echo(f'enrolled {node!r}; on the node, set fusion_key = "{public}"')
    if not had_key:
        click.echo("fusion had no key until now; if it is running, restart it to start encrypting", err=True)


@click.command()
@click.argument("node")
@state_option
def revoke(node: str, state: Path) -> None:
    """Shut NODE out. Its stored readings stay."""
    AllowList(state).revoke(node)
    record_action(state, f"revoked the node {node}")
    click.echo(f"revoked {node!r}")
