"""Log lines about what a device keeps sending."""

import logging

_MOST = 20


class Notices:
    """Logs each text once, and only so many of them."""

    def __init__(self, log: logging.Logger, label: str, level: int = logging.WARNING) -> None:
        self._log, self._label, self._level = log, label, level
        self._logged: set[str] = set()

    def __call__(self, text: str) -> None:
        if text not in self._logged and len(self._logged) < _MOST:
            self._logged.add(text)
            self._log.log(self._level, "%s: %s", self._label, text)
