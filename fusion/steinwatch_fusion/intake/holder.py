"""Which process holds a node's name, so that two nodes with one name never feed one stream.

A message is the holder's if it has the holder's boot. A status is also if `ping_ns - age_ns` is the
same, which marks one run of an agent as it works through the boots in its spool. Any other sender is a
rival: a restart, or a second node. Only time tells which.

| the rival | is admitted |
| --- | --- |
| comes after a holder that has finished | at once |
| is new, and neither it nor the holder sends statuses, so it could not send again | at once |
| has been heard side by side with the holder for `_OVERLAP_NS`: a twin | after `_TWIN_WAITS_NS` of silence |
| any other | after `_RESTART_WAITS_NS` of silence |
"""

from dataclasses import dataclass
from enum import Enum, auto

from steinwatch_common import limits, wire
from steinwatch_common.units import NS_PER_S
from steinwatch_fusion.state.snapshot import State

_RESTART_WAITS_NS = 5 * limits.STATUS_EVERY_NS // 2  # two statuses have failed to come
_OVERLAP_NS = 3 * NS_PER_S  # longer than a stopped process's last messages stay on their way
_TWIN_WAITS_NS = 60 * NS_PER_S  # the holder can restart, or lose its link for a while, and keep its name
_MOST_OTHERS = 16


class Verdict(Enum):
    ADMIT = auto()
    WAIT = auto()
    TWIN = auto()


ADMIT = Verdict.ADMIT  # looking a member up is slow, and nearly every message gets this one


@dataclass(slots=True)
class _Rival:
    first_ns: int
    heard_ns: int
    twin: bool = False


class Holder:
    __slots__ = ("_replaced_ns", "_rivals", "_run", "_sends_statuses", "boot", "heard_ns")

    def __init__(self) -> None:
        self.boot: str | None = None
        self._run: int | None = None
        self._sends_statuses = False
        self.heard_ns: int | None = None
        self._rivals: dict[str, _Rival] = {}  # by boot
        self._replaced_ns: dict[str, int] = {}  # by boot

    def judge(self, message: wire.Uplink, finished: bool, now_ns: int) -> Verdict:
        if message.boot == self.boot and type(message) is not wire.Status:
            self.heard_ns = now_ns
            return ADMIT
        boot, status = message.boot, message if type(message) is wire.Status else None
        run = status.ping_ns - status.age_ns if status and status.age_ns else None
        if boot != self.boot:
            if not status and boot in self._replaced_ns and now_ns < self._replaced_ns[boot] + _OVERLAP_NS:
                return Verdict.ADMIT  # it was overtaken on its way
            if self.boot is not None and (run is None or run != self._run):
                verdict = self._judge_rival(boot, bool(status), finished, now_ns)
                if verdict is not Verdict.ADMIT:
                    return verdict
            self._hand_to(boot, now_ns)
        if status:
            self._run, self._sends_statuses = run, True
        self.heard_ns = now_ns
        return Verdict.ADMIT

    def is_shared(self, now_ns: int) -> bool:
        """Whether a twin has been heard of late."""
        return any(r.twin and now_ns < r.heard_ns + _TWIN_WAITS_NS for r in self._rivals.values())

    def _judge_rival(self, boot: str, is_status: bool, finished: bool, now_ns: int) -> Verdict:
        rival = self._rivals[boot] = self._rivals.pop(boot, _Rival(now_ns, now_ns))
        if len(self._rivals) > _MOST_OTHERS:
            del self._rivals[next(iter(self._rivals))]
        rival.heard_ns = now_ns
        if self.heard_ns is None:  # fusion has restarted, and the holder needs time to come back
            self.heard_ns = now_ns
        rival.twin |= self.heard_ns >= rival.first_ns + _OVERLAP_NS
        silent_ns = now_ns - self.heard_ns
        if rival.twin:
            return Verdict.ADMIT if silent_ns >= _TWIN_WAITS_NS else Verdict.TWIN
        if is_status or self._sends_statuses:
            free = finished or silent_ns >= _RESTART_WAITS_NS
        else:  # with no pulse to go by, the sign of a second node is a boot that returns
            free = boot not in self._replaced_ns or silent_ns >= _TWIN_WAITS_NS
        return Verdict.ADMIT if free else Verdict.WAIT

    def _hand_to(self, boot: str, now_ns: int) -> None:
        if self.boot is not None:
            self._replaced_ns[self.boot] = now_ns
        self._replaced_ns.pop(boot, None)
        if len(self._replaced_ns) > _MOST_OTHERS:
            del self._replaced_ns[next(iter(self._replaced_ns))]
        self._rivals.pop(boot, None)
        self.boot, self._run, self._sends_statuses = boot, None, False

    def state(self) -> State | None:
        """Only a name that is in dispute needs its holder remembered."""
        if not self._rivals:
            return None
        twins = {boot: rival.heard_ns for boot, rival in self._rivals.items() if rival.twin}
        if not twins or (self.heard_ns is not None and not self.is_shared(self.heard_ns)):
            return None
        return {"boot": self.boot, "run": self._run, "statuses": self._sends_statuses, "twins": twins}

    @classmethod
    def restored(cls, state: State | None) -> "Holder":
        holder = cls()
        if state:
            holder.boot, holder._run, holder._sends_statuses = state["boot"], state["run"], state["statuses"]
            holder._rivals = {boot: _Rival(ns, ns, twin=True) for boot, ns in state["twins"].items()}
        return holder
