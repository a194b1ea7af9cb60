"""Starts a node of the Compose network: takes a name, makes a key, asks to be enrolled, runs the agent.

Compose tells a replica nothing of its number, and gives all replicas the same volume. So each takes the
first folder node-N that no other holds, and finds there the key and spool of the one that had it before.
"""

import fcntl
import itertools
import os
import sys
import time
from pathlib import Path

from steinwatch_common.folder import write_whole
from steinwatch_common.keys import NODE_KEY, ensure_key

STATE, ENROLMENT = Path("/state"), Path("/enrolment")


def claim_name() -> str:
    for number in itertools.count(1):
        lock = os.open(STATE / f"node-{number}.lock", os.O_CREAT | os.O_RDWR, 0o600)
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(lock)
        else:
            os.set_inheritable(lock, True)  # the agent holds it for as long as it lives
            break
    return f"node-{number}"


def ask_for_enrolment(name: str) -> None:
    """Once only, so that a revoked node stays revoked."""
    asked = STATE / f"{name}.asked"
    if not asked.exists():
        write_whole(ENROLMENT / f"{name}.request", ensure_key(STATE / name / NODE_KEY).public_hex)
        asked.touch()


def fusion_key() -> str:
    while not (file := ENROLMENT / "fusion.pub").exists():
        time.sleep(0.2)
    return file.read_text().strip()


if __name__ == "__main__":
    node = claim_name()
    ask_for_enrolment(node)
    os.environ["STEINWATCH_EDGE_NODE"] = node
    os.environ["STEINWATCH_EDGE_STATE"] = str(STATE / node)
    os.environ["STEINWATCH_EDGE_FUSION_KEY"] = fusion_key()
    os.execvp("steinwatch-edge", ["steinwatch-edge", *sys.argv[1:]])
