"""A request each minute while fusion is watching, so that an outside service can tell when it is not."""

import logging
import threading
import time

from steinwatch_fusion.notify.errors import DeliveryError
from steinwatch_fusion.notify.post import fetch
from steinwatch_fusion.notify.site import Site

EVERY_S = 60.0
RETRY_S = 10.0
_LOOK_EVERY_S = 1.0
# Readings come in and are dealt with. Learning and a mute are meant, and should wake nobody.
_ALIVE = ("watching", "learning", "muted")

log = logging.getLogger(__name__)


class Heartbeat:
    def __init__(self, url: str, site: Site) -> None:
        self._url, self._site, self._failing = url, site, False

    def step(self, now_s: float) -> float:
        """Return how long to wait before the next step."""
        if self._site.present().condition(now_s) not in _ALIVE:
            return _LOOK_EVERY_S
        try:
            fetch(self._url)
        except DeliveryError as error:
            if not self._failing:
                log.warning("cannot send the heartbeat: %s; trying until it works", error)
            self._failing = True
            return max(RETRY_S, error.retry_after_s)
        if self._failing:
            log.info("the heartbeat is taken again")
        self._failing = False
        return EVERY_S

    def run(self, stopping: threading.Event) -> None:
        while not stopping.wait(self.step(time.time())):
            pass
