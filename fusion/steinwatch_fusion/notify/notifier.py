"""The process that follows the journal and delivers its events, with one thread for each receiver."""

import dataclasses
import logging
import sys
import threading
import time
from pathlib import Path
from typing import Any

from steinwatch_common.errors import SteinwatchError
from steinwatch_fusion.journal.reader import JournalReader
from steinwatch_fusion.notify.channels import open_channel
from steinwatch_fusion.notify.cursors import CursorFile, key_of
from steinwatch_fusion.notify.errors import DeliveryError
from steinwatch_fusion.notify.settings import NotifySettings

POLL_S = 0.2
FIRST_RETRY_S = 0.5
LONGEST_RETRY_S = 30.0
GRACE_S = 2.0

log = logging.getLogger(__name__)


class Courier:
    """Moves one receiver's cursor, and only past what the receiver has taken."""

    def __init__(self, receiver: NotifySettings, cursors: CursorFile) -> None:
        self._channel = open_channel(receiver)
        self._key = key_of(receiver)
        self._cursors = cursors
        self._retry_s = self._asked_to_wait_s = 0.0
        self._name = f"the {receiver.kind} at {cursors.get(self._key).server}"

    def step(self, reader: JournalReader, now_s: float) -> float:
        """Make at most one request. Return how long to wait before the next step."""
        cursor = self._cursors.get(self._key)
        self._asked_to_wait_s = 0.0
        try:
            moved = self._channel.advance(reader, cursor, now_s)
        except (DeliveryError, SteinwatchError) as error:
            if not self._retry_s:
                log.warning("cannot notify %s: %s; trying until it works", self._name, error)
            self._cursors.put(self._key, dataclasses.replace(cursor, error=str(error)))
            self._retry_s = min(2 * self._retry_s or FIRST_RETRY_S, LONGEST_RETRY_S)
            if isinstance(error, DeliveryError):
                self._asked_to_wait_s = error.retry_after_s
            return max(self._retry_s, self._asked_to_wait_s)
        if moved and cursor.error and moved.rejected == cursor.rejected:
            log.info("%s answers again", self._name)
        self._retry_s = 0.0
        self._cursors.put(self._key, dataclasses.replace(moved or cursor, error=""))
        return 0.0 if moved else POLL_S

    def run(self, state: Path, stopping: threading.Event) -> None:
        """Once told to stop, still send what is waiting, unless the receiver fails or wants a pause."""
        with JournalReader(state) as reader:
            while True:
                last = stopping.is_set()
                pause_s = self.step(reader, time.time())
                if last and pause_s:
                    return
                if stopping.wait(pause_s) and self._asked_to_wait_s:
                    return


def main(job: dict[str, Any], stopping: threading.Event) -> None:
    state = Path(job["state"])
    cursors = CursorFile(state)
    couriers = [Courier(NotifySettings(**table), cursors) for table in job["receivers"]]
    threads = [threading.Thread(target=c.run, args=(state, stopping), daemon=True) for c in couriers]
    for thread in threads:
        thread.start()
    while not stopping.wait(1.0):
        if not all(thread.is_alive() for thread in threads):
            sys.exit(1)  # the thread has printed its traceback; the daemon starts this process again
    for thread in threads:
        thread.join()
