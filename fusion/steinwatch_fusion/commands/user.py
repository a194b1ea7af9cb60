"""steinwatch user"""

import json
import sys
from pathlib import Path

import click

from steinwatch_common.extras import require_extra
from steinwatch_fusion.commands.state_option import state_option
from steinwatch_fusion.state.control import record_action
from steinwatch_fusion.status.users import ROLES, add_user, check_name, read_users, remove_user


@click.group()
def user() -> None:
    """Say who may open the dashboard. A change takes effect at once."""


@user.command()
@click.argument("name")
@click.option(
    "--role", type=click.Choice(ROLES), required=True, help="A viewer looks. An operator also acts."
)
@state_option
def add(name: str, role: str, state: Path) -> None:
    """Add NAME, or give NAME a new password and role.

    It asks for the password, or reads it from the first line of a pipe.
    """
    require_extra("web", "a user", "werkzeug")
    check_name(name)
    if sys.stdin.isatty():
        password = click.prompt("Password", hide_input=True, confirmation_prompt=True, err=True)
    else:
        password = sys.stdin.buffer.readline().decode("utf-8-sig", "surrogateescape").rstrip("\r\n")
    replaced = add_user(state, name, role, password)
    done = f"gave {name} a new password, as {role}" if replaced else f"added the {role} {name}"
    record_action(state, done)
    click.echo(done)


@user.command()
@click.argument("name")
@state_option
def remove(name: str, state: Path) -> None:
    """Remove NAME, who is signed out everywhere."""
    removed = remove_user(state, name)
    record_action(state, done := f"removed the {removed.role} {removed.name}")
    click.echo(done)


@user.command("list")
@state_option
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object for each user.")
def list_(state: Path, as_json: bool) -> None:
    """List the users and their roles."""
    users = read_users(state)
    for _, each in sorted(users.items()):
        told = {"event": "user", "name": each.name, "role": each.role}
        click.echo(json.dumps(told) if as_json else f"{each.role:9} {each.name}")
    if not (users or as_json):
        click.echo(f"{state} has no users.", err=True)
