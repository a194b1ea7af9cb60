"""After a restart: what the journal has told, set against what the monitor now holds.

With the same release and settings the two agree. Otherwise the steps that were taken again may find an
alarm that nobody has heard of, or lose one that awaits its recovery.
"""

import contextlib
from collections.abc import Sequence

from steinwatch_common.errors import SteinwatchError
from steinwatch_fusion.incidents.events import Alarm, Event, Recovery
from steinwatch_fusion.journal.incidents import incident_key, span_s
from steinwatch_fusion.journal.writer import Journal
from steinwatch_fusion.monitor.fleet import Fleet, held_in
from steinwatch_fusion.monitor.orders import obey
from steinwatch_fusion.monitor.settings import MonitorSettings
from steinwatch_fusion.state.snapshot import State

_MOST_EVENTS = 20_000  # more than the steps since a checkpoint can raise
_SAME_MOVE_TICKS = 20  # by which one move may be dated differently under other settings


def holding(settings: MonitorSettings) -> State:
    """Whose alarms await a recovery. A checkpoint keeps this, since the settings may change."""
    holds = {name: settings.of_group(name).after_alarm == "hold" for name in (None, *settings.tables)}
    return {"default": holds.pop(None), "groups": holds}


def judge_again(journal: Journal, fleet: Fleet, learned: list[Event]) -> None:
    """The past readings have raised their alarms again. What was called normal, or a fault, is still so."""
    slack_s = _SAME_MOVE_TICKS * (fleet.tick_s or 0)
    told = journal.events(limit=_MOST_EVENTS, kinds=("alarm",), newest_first=True)
    judged = [
        (word, old["streams"][0]["name"], *span_s(old))
        for old in told
        for word in ("normal", "fault")
        if (old["acknowledged"] or {}).get(word)
    ]
    for alarm in _alarms(learned):
        if alarm.kind == "limit" or alarm.time_s is None or alarm.change_time_s is None:
            continue
        names, first_s, last_s = [stream.name for stream in alarm.streams], alarm.change_time_s, alarm.time_s
        for word, name, began_s, found_s in judged:
            if name in names and began_s - slack_s <= last_s and first_s <= found_s + slack_s:
                with contextlib.suppress(SteinwatchError):  # too many have come since
                    obey(fleet, {"do": f"call {word}", "stream": names[0], "tick": alarm.tick, word: True})
                break


class Told:
    def __init__(self, saved_fleet: State, was_holding: State, fleet: Fleet) -> None:
        self._fleet, self._held, self._was_holding = fleet, held_in(saved_fleet), was_holding
        last = saved_fleet["last"]
        self._first: int | None = last and last["tick"]
        self._last = self._first

    def cover(self, ticks: Sequence[int]) -> None:
        """Take the ticks of a step since the checkpoint."""
        if len(ticks):
            self._first = int(ticks[0]) - 1 if self._first is None else self._first
            self._last = int(ticks[-1])

    def untold(self, journal: Journal, replayed: list[Event], learned: list[Event], tick: int) -> list[Event]:
        """Recoveries for the incidents that are gone, and the alarms that are news.

        An alarm among the readings that were `learned` from is news only if it still holds.
        """
        events = journal.events(limit=_MOST_EVENTS, kinds=("alarm", "recovery"), newest_first=True)
        events = [event for event in events if "origin" not in event]  # see passes.py
        first, last = self._first or 0, self._last or 0
        since = [event for event in events if event["event"] == "alarm" and first < event["tick"] <= last]
        awaiting = self._held | {incident_key(alarm) for alarm in since if self._was_held(alarm)}
        awaiting -= {incident_key(event) for event in events if event["event"] == "recovery"}
        held = self._fleet.held
        news = {_key(alarm): alarm for alarm in _alarms(replayed + learned) if _key(alarm) in held - awaiting}
        named = {each["name"] for alarm in since if alarm.get("kind") != "limit" for each in alarm["streams"]}
        told = set(map(incident_key, since))
        for alarm in _alarms(replayed):
            holds = alarm.kind == "limit" or self._fleet.settings.of_group(alarm.group).after_alarm == "hold"
            if not (holds or _key(alarm) in told or any(stream.name in named for stream in alarm.streams)):
                news[_key(alarm)] = alarm
        moment = self._fleet.last or (tick, None)
        gone = sorted(awaiting - held, key=str)
        return [
            *(Recovery(*moment, at, group, "detection has started anew") for at, group in gone),
            *news.values(),
        ]

    def _was_held(self, alarm: State) -> bool:
        holds = self._was_holding["groups"].get(alarm.get("group"), self._was_holding["default"])
        return bool(holds) or alarm.get("kind") == "limit"


def _alarms(events: list[Event]) -> list[Alarm]:
    return [event for event in events if isinstance(event, Alarm)]


def _key(alarm: Alarm) -> tuple[int, str | None]:
    return alarm.tick, alarm.group
