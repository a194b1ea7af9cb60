"""The dashboard's users: one file in the state folder, with each one's role and hashed password."""

import json
import unicodedata
from pathlib import Path
from typing import NamedTuple

from steinwatch_common.config import suggest
from steinwatch_common.errors import SteinwatchError
from steinwatch_common.folder import explained, lock_folder, write_whole

USERS_FILE = "users.json"
ROLES = ("viewer", "operator")  # each may do all that the one before it may
LONGEST_NAME = 64
_FORMAT = 1
_LEAST_PASSWORD = 8


class User(NamedTuple):
    name: str
    role: str
    password_hash: str


def key_of(name: str) -> str:
    """A phone begins a name with a capital and ends it with a space, so neither counts."""
    return _normal(name).strip().casefold()


def read_users(state: Path) -> dict[str, User]:
    """By `key_of` their names."""
    file = state / USERS_FILE
    with explained(f"read {file}"):
        if not file.exists():
            return {}
        data = file.read_bytes()
    try:
        stored = json.loads(data)
        if stored["format"] != _FORMAT:
            raise SteinwatchError(f"{file} has format {stored['format']!r}; upgrade Steinwatch")
        users = [User(**each) for each in stored["users"]]
        if all(user.role in ROLES and isinstance(user.password_hash, str) for user in users):
            return {key_of(user.name): user for user in users}
    except (ValueError, LookupError, TypeError):
        pass
    raise SteinwatchError(f"{file} is damaged; restore it, or move it away and add the users again")


def check_name(name: str) -> None:
    # In the record of actions, brackets mark those who are no users.
    if not (name.strip() and name.isprintable() and len(name) <= LONGEST_NAME) or set(name) & set("()"):
        raise SteinwatchError(
            f"{name!r:.80} cannot name a user; give up to {LONGEST_NAME} printable characters, with no ( or )"
        )


def add_user(state: Path, name: str, role: str, password: str) -> bool:
    """Return whether it took the place of a user of that name."""
    check_name(name)
    if len(password) < _LEAST_PASSWORD:
        raise SteinwatchError(f"the password has under {_LEAST_PASSWORD} characters; choose a longer one")
    if not password.replace("\xa0", " ").isprintable():
        raise SteinwatchError("the password has a character that cannot be typed; give it as UTF-8 text")
    user = User(name.strip(), role, hashed(password))
    with lock_folder(state, "user-command"):
        users = read_users(state)
        _write(state, users | {key_of(name): user})
    return key_of(name) in users


def remove_user(state: Path, name: str) -> User:
    if not (users := read_users(state)).get(key_of(name)):
        advice = suggest(name, users) if users else f"{state} has no users"
        raise SteinwatchError(f"there is no user {name!r:.80}; {advice}")
    with lock_folder(state, "user-command"):
        _write(state, {key: user for key, user in read_users(state).items() if key != key_of(name)})
    return users[key_of(name)]


def hashed(password: str) -> str:
    from werkzeug.security import generate_password_hash  # the daemon reads the file without the extra

    return generate_password_hash(_normal(password))


def is_password(password: str, password_hash: str) -> bool:
    from werkzeug.security import check_password_hash

    return check_password_hash(password_hash, _normal(password))


def _normal(text: str) -> str:
    """Keyboards differ in how they send an accent. Half a character, which JSON allows, matches nothing."""
    return unicodedata.normalize("NFKC", text).encode(errors="backslashreplace").decode()


def _write(state: Path, users: dict[str, User]) -> None:
    stored = {"format": _FORMAT, "users": [user._asdict() for user in users.values()]}
    write_whole(state / USERS_FILE, json.dumps(stored, indent=1) + "\n", mode=0o600)
