"""The allow-list: a file for each enrolled key, named by the key and holding its node's name."""

import json
import logging
import time
from pathlib import Path

from steinwatch_common.config import suggest
from steinwatch_common.errors import SteinwatchError
from steinwatch_common.folder import explained, make_folder, write_whole
from steinwatch_common.keys import parse_key
from steinwatch_common.names import check_node_name
from steinwatch_fusion.intake.connections import lacks_descriptors

log = logging.getLogger(__name__)

_FORMAT = 1
# A folder's time of change is coarse, so one this fresh may hide a second change.
_SETTLED_NS = 2_000_000_000


class AllowList:
    def __init__(self, state: Path) -> None:
        self.folder = state / "enrolled"
        self.nodes: dict[str, str] = {}  # by key, in hex
        self._read_at: int | None = None
        self._unreadable: set[Path] = set()
        self.refresh()

    def refresh(self) -> bool:
        """Read the folder if it has changed. Return whether a key has lost its place."""
        with explained(f"read {self.folder}"):
            changed_ns = self.folder.stat().st_mtime_ns if self.folder.exists() else 0
            if changed_ns == self._read_at:
                return False
            settled = abs(time.time_ns() - changed_ns) > _SETTLED_NS
            found = {file.stem: self._read(file) for file in self.folder.glob("[0-9a-f]*.json")}
            self._read_at = changed_ns if settled else None
        before, self.nodes = self.nodes, {key: node for key, node in found.items() if node}
        return not before.items() <= self.nodes.items()

    def _read(self, file: Path) -> str | None:
        try:
            entry = json.loads(file.read_bytes())
            if entry["format"] != _FORMAT:
                raise SteinwatchError(f"its format is {entry['format']!r}, and this release reads {_FORMAT}")
            return check_node_name(entry["node"])
        except FileNotFoundError:
            return None
        except (OSError, ValueError, LookupError, TypeError) as error:
            if lacks_descriptors(error):  # which says nothing of this key
                raise
            if file not in self._unreadable:
                self._unreadable.add(file)
                log.warning(
                    "%s cannot be read (%s), so its key is refused; enrol that node again", file, error
                )
            return None

    def enrol(self, node: str, key_text: str) -> None:
        """Admit a key, in place of any that the node had."""
        key = parse_key(key_text).hex()
        if self.nodes.get(key, check_node_name(node)) != node:
            raise SteinwatchError(
                f"that key is enrolled for {self.nodes[key]!r}; give each node a key of its own"
            )
        make_folder(self.folder)
        write_whole(self.folder / f"{key}.json", json.dumps({"format": _FORMAT, "node": node}) + "\n")
        self._remove(node, but=key)

    def revoke(self, node: str) -> None:
        if node not in self.nodes.values():
            hint = suggest(node, self.nodes.values()) if self.nodes else "check --state"
            raise SteinwatchError(f"no node {node!r} is enrolled in {self.folder.parent}; {hint}")
        self._remove(node, but=None)

    def _remove(self, node: str, but: str | None) -> None:
        with explained(f"change {self.folder}"):
            for key, name in self.nodes.items():
                if name == node and key != but:
                    (self.folder / f"{key}.json").unlink(missing_ok=True)
