"""The process that follows the journal and delivers its events, with one thread for each receiver."""

import dataclasses
import logging
import sys
import threading
import time
from typing import Any

from steinwatch_common.errors import SteinwatchError
from steinwatch_fusion.journal.reader import JournalReader
from steinwatch_fusion.notify.channels import open_channel
from steinwatch_fusion.notify.cursors import Cursor, CursorFile, by_key
from steinwatch_fusion.notify.errors import DeliveryError
from steinwatch_fusion.notify.heartbeat import Heartbeat
from steinwatch_fusion.notify.job import NotifierJob
from steinwatch_fusion.notify.news import unmatched
from steinwatch_fusion.notify.settings import NotifySettings, Receiver
from steinwatch_fusion.notify.site import Site

POLL_S = 0.2
FIRST_RETRY_S = 0.5
LONGEST_RETRY_S = 30.0
GRACE_S = 2.0
_REVIEW_EVERY_S = 10.0

log = logging.getLogger(__name__)


class Courier:
    """Moves one receiver's cursor, and only past what the receiver has taken."""

    def __init__(self, key: str, receiver: Receiver, site: Site, cursors: CursorFile) -> None:
        self._channel = open_channel(receiver, site)
        self._key, self._receiver, self._site, self._cursors = key, receiver, site, cursors
        self._retry_s = self._asked_to_wait_s = self._reviewed_s = 0.0
        self._name = f"the {receiver.kind} at {cursors.get(self._key).server}"

    def step(self, reader: JournalReader, now_s: float) -> float:
        """Send at most one new message. Return how long to wait before the next step."""
        cursor = self._reviewed(self._cursors.get(self._key), now_s)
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
        now = moved or cursor
        if cursor.error and not now.owed and now.rejected == cursor.rejected:
            log.info("%s answers again", self._name)
        self._retry_s = 0.0
        problem = f"not every recipient is reached: {now.owed[0].error}" if now.owed else ""
        self._cursors.put(self._key, dataclasses.replace(now, error=problem))
        return 0.0 if moved else POLL_S

    def _reviewed(self, cursor: Cursor, now_s: float) -> Cursor:
        """With a note for the status, if the receiver has chosen what is not there."""
        receiver = self._receiver
        if not (isinstance(receiver, NotifySettings) and receiver.chooses):
            return cursor
        if 0 <= now_s - self._reviewed_s < _REVIEW_EVERY_S or not self._site.present().streams:
            return cursor
        self._reviewed_s = now_s
        return dataclasses.replace(cursor, note=unmatched(receiver, self._site))

    def run(self, stopping: threading.Event) -> None:
        """Once told to stop, still send what is waiting, unless the receiver fails or wants a pause."""
        with JournalReader(self._site.state) as reader:
            while True:
                last = stopping.is_set()
                pause_s = self.step(reader, time.time())
                if last and pause_s:
                    return
                if stopping.wait(pause_s) and self._asked_to_wait_s:
                    return


def main(given: dict[str, Any], stopping: threading.Event) -> None:
    job = NotifierJob.of_json(given)
    site, cursors = job.site(), CursorFile(job.state)
    tasks = [Courier(key, receiver, site, cursors).run for key, receiver in by_key(job.receivers).items()]
    tasks += [Heartbeat(job.heartbeat, site).run] if job.heartbeat else []
    threads = [threading.Thread(target=task, args=(stopping,), daemon=True) for task in tasks]
    for thread in threads:
        thread.start()
    while not stopping.wait(1.0):
        if not all(thread.is_alive() for thread in threads):
            sys.exit(1)  # the thread has printed its traceback; the daemon starts this process again
    for thread in threads:
        thread.join()
