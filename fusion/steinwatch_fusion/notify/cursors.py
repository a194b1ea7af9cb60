"""How far each receiver has got through the journal, kept in the state folder across restarts."""

import dataclasses
import hashlib
import json
import logging
import threading
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from steinwatch_common import config
from steinwatch_common.errors import SteinwatchError
from steinwatch_common.folder import write_whole
from steinwatch_fusion.journal.reader import JournalReader
from steinwatch_fusion.notify.settings import Receiver

FILE_NAME = "notify.json"
FORMAT = 2

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class OpenAlert:
    """An alarm or outage that Alertmanager must be reminded of. Times are Unix time."""

    id: int
    tick: int
    first_sent: float
    ends: float


@dataclass(frozen=True)
class Followed:
    """An incident or outage of the receiver's choice that has not ended."""

    id: int
    kind: str  # of its event
    since: float  # the Unix time of the last message about it, or of the event if there was none
    told: int = 0  # in how many messages
    acknowledged: bool = False


@dataclass(frozen=True)
class Letter:
    """A message for the recipients in an Apprise url, with those who have taken it."""

    title: str
    body: str
    tone: str
    since: float  # Unix time
    taken: tuple[str, ...] = ()  # hashes, since a recipient's name may be a secret
    error: str = ""


@dataclass(frozen=True)
class Cursor:
    kind: str
    server: str
    journal: str
    after: int  # the id of the last event that is done with
    active: bool = True  # False for a receiver that left the configuration while it was failing
    delivered: int = 0
    rejected: int = 0
    error: str = ""  # why the last attempt failed, if it did
    note: str = ""  # what in its settings matches nothing
    alerts: tuple[OpenAlert, ...] = ()
    followed: tuple[Followed, ...] = ()
    owed: tuple[Letter, ...] = ()  # to some of the recipients


def key_of(receiver: Receiver) -> str:
    """A receiver's name in the file. It is a hash because URLs carry secrets."""
    return hashlib.sha256(f"{receiver.kind} {receiver.url}".encode()).hexdigest()[:12]


def read_cursors(state: Path) -> dict[str, Cursor]:
    path = state / FILE_NAME
    try:
        stored = json.loads(path.read_bytes())
        if (found := stored["format"]) <= FORMAT:
            return {key: config.build(Cursor, table) for key, table in stored["receivers"].items()}
        problem = f"has format {found}, and this release reads {FORMAT}; upgrade Steinwatch"
    except FileNotFoundError:
        return {}
    except OSError as error:
        problem = f"cannot be read: {error.strerror}; check its owner and mode"
    except (ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError):
        problem = "is damaged; move it away, and receivers will get the events from then on"
    raise SteinwatchError(f"{path} {problem}")


def _write_cursors(state: Path, cursors: Mapping[str, Cursor]) -> None:
    receivers = {key: dataclasses.asdict(cursor) for key, cursor in cursors.items()}
    write_whole(state / FILE_NAME, json.dumps({"format": FORMAT, "receivers": receivers}, indent=1) + "\n")


def by_key(receivers: Sequence[Receiver]) -> dict[str, Receiver]:
    """Several tables may have one url, each with a choice of its own."""
    if any(receiver in receivers[:n] for n, receiver in enumerate(receivers)):
        raise SteinwatchError("two [[notify]] tables have the same url and settings; remove one")
    keys = list(map(key_of, receivers))
    repeats = [keys[:n].count(key) for n, key in enumerate(keys)]
    return {
        f"{key}-{n + 1}" if n else key: each for key, n, each in zip(keys, repeats, receivers, strict=True)
    }


def enlist(state: Path, receivers: Sequence[Receiver]) -> None:
    """Give each receiver a cursor. A new one starts at the present, and is spared the history."""
    wanted, before = by_key(receivers), read_cursors(state)
    if not (wanted or before):
        return
    with JournalReader(state) as reader:
        journal = reader.journal_id
        newest = max((event["id"] for event in reader.events(limit=1, newest_first=True)), default=0)
    failing = {key: cursor for key, cursor in before.items() if key not in wanted and cursor.error}
    cursors = {}
    for key, receiver in wanted.items():
        cursor = before.get(key) or _inherit(receiver, failing) or Cursor(receiver.kind, "", journal, newest)
        if cursor.journal != journal:  # the journal was replaced, and its ids began again
            cursor = Cursor(receiver.kind, "", journal, 0)
        # A journal restored from a backup uses ids again, and those events must not be skipped.
        cursors[key] = dataclasses.replace(
            cursor,
            server=receiver.server,
            after=min(cursor.after, newest),
            followed=tuple(each for each in cursor.followed if each.id <= newest),
            active=True,
            note="",
        )
    cursors |= {key: dataclasses.replace(cursor, active=False) for key, cursor in failing.items()}
    if cursors != before:
        _write_cursors(state, cursors)


def _inherit(receiver: Receiver, failing: dict[str, Cursor]) -> Cursor | None:
    """A new URL in place of a failing one is a correction, and gets what the old one never took."""
    for key, cursor in failing.items():
        if cursor.kind == receiver.kind and cursor.active:
            return dataclasses.replace(failing.pop(key), error="")
    return None


class CursorFile:
    """The file, shared by the notifier's threads."""

    def __init__(self, state: Path) -> None:
        self._state = state
        self._cursors = read_cursors(state)
        self._lock = threading.Lock()

    def get(self, key: str) -> Cursor:
        if key not in self._cursors:
            raise SteinwatchError(f"{self._state / FILE_NAME} was removed or changed; restart fusion")
        return self._cursors[key]

    def put(self, key: str, cursor: Cursor) -> None:
        with self._lock:
            if cursor == self._cursors[key]:
                return
            self._cursors[key] = cursor
            try:
                _write_cursors(self._state, self._cursors)
            except SteinwatchError as error:  # on a full disk, alarms matter more than sending each just once
                log.warning("%s; a restart may repeat events", error)
