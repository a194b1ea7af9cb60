"""The sensors' units and kinds, which ride on the statuses until fusion has answered one."""

from collections.abc import Mapping
from itertools import islice

from steinwatch_common import limits
from steinwatch_common.units import NS_PER_S

Description = dict[str, str]  # empty takes back what an earlier run has said

_REPEAT_NS = 60 * NS_PER_S  # fusion may have been told to forget the node


class Descriptions:
    def __init__(self) -> None:
        self._all: dict[str, Description] = {}
        self._sent_ns: dict[str, int | None] = {}  # of those not confirmed: since when each status has it
        self._repeat_ns = 0
        self.have_news = False

    def update(self, news: Mapping[str, Description]) -> None:
        self._all |= news
        self._sent_ns |= dict.fromkeys(news)
        self.have_news |= any(news.values())

    def start_over(self) -> None:
        self._sent_ns = dict.fromkeys(self._all)

    def for_status(self, now_ns: int) -> dict[str, Description] | None:
        self.have_news = False
        if now_ns >= self._repeat_ns:
            self._repeat_ns = now_ns + _REPEAT_NS
            self._sent_ns |= {name: None for name, said in self._all.items() if said}
        names = list(islice(self._sent_ns, limits.SENSORS_PER_STATUS))
        self._sent_ns |= {name: now_ns for name in names if self._sent_ns[name] is None}
        return {name: self._all[name] for name in names} or None

    def confirm(self, ping_ns: int) -> None:
        """Fusion has answered the status of this time."""
        self._sent_ns = {name: ns for name, ns in self._sent_ns.items() if ns is None or ns > ping_ns}
