"""The life of incidents. A rarity beyond the budget is a finding, and this says what comes of it.

    a stream is   when                                              it becomes   and there is
    FREE          a finding is muted, too small or routine          EXCUSED      a change, with the reason
                  an open incident explains a finding               OPEN         nothing: it has joined
                  there is any other finding                        OPEN         an alarm
    EXCUSED       its excuse no longer holds                        OPEN         an alarm
    OPEN          it steps again, or goes three times as far        OPEN         another alarm
                  it had only joined, and outlasts the others       OPEN         its own alarm
    either        it has been quiet, away from its old level        STANDING
                  it has been quiet, at its old level               FREE         a recovery, after the last
    STANDING      a finding is a move toward its old level          RETURNING
                  there is any other finding                        as from FREE
    RETURNING     it has been quiet                                 as from OPEN
                  it has stopped on the way                         OPEN         an alarm

Under `resume`, only an incident that has lasted ends with a recovery.
"""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from steinwatch_common.errors import SteinwatchError
from steinwatch_fusion.baseline.records import Floats, Mask
from steinwatch_fusion.evidence.evidence import CHECK_ROWS, Evidence
from steinwatch_fusion.evidence.precedents import CALLED_NORMAL, DAILY, KEPT_ALARMS, WEEKLY, Precedent, Verdict
from steinwatch_fusion.incidents.attribution import Move
from steinwatch_fusion.incidents.causes import Cause, Causes
from steinwatch_fusion.incidents.events import Event, Notice, Recovery
from steinwatch_fusion.incidents.findings import Findings, Moment, Watched, what_matters, why_it_does_not
from steinwatch_fusion.incidents.history import History, means
from steinwatch_fusion.state.columns import PerStream
from steinwatch_fusion.state.snapshot import State

_QUIET_DAYS, _QUIET_ROWS = 1 / 12, (40, 300)  # before a stream is free; a fault may come and go
_HELD_QUIET_ROWS = 32  # and under `hold`, which waits for the old level instead
_SETTLING_ROWS = 100  # after an alarm. A real change is seldom one clean step: it ramps, rings and spreads
_FOLLOWS_WITHIN = 100
_NEARLY = 1.0  # below the budget, in rarity, a stream is not yet quiet
_GROWN = 3.0  # times the size that was announced, for a second alarm; a first estimate is rough
_STILL_MOVING = 1.25  # times as far as at the last look, for a stream to be on its way back
_QUICK_ROWS = 16  # a view of this span shows what a stream does now


class Phase(IntEnum):
    FREE = 0
    EXCUSED = 1
    OPEN = 2
    STANDING = 3
    RETURNING = 4


@dataclass
class Incident:
    tick: int  # of its alarm
    row: int
    age: int  # of the change, at the alarm
    named: list[int]  # the streams that its alarm named, and that are not back
    joined: list[int] = field(default_factory=list)
    last_row: int = 0  # in which any of them was off

    @property
    def columns(self) -> list[int]:
        return self.named + self.joined


class Incidents(PerStream):
    phase: NDArray[np.int64]
    since: Floats  # the row of its latest alarm, change or joining
    last_rare: Floats  # the latest row in which a view was nearly rare
    last_sudden: Floats  # and in which the bank or the jumps were
    level: Floats  # where it was before, in its own units
    shift: Floats  # how far it has moved from there
    stepped: Mask  # the forecasts found that, and so it may show in no other view
    announced: Floats  # 2 x V x K: how far its views went while the incident was young

    def __init__(self, evidence: Evidence, causes: Causes, findings: Findings, history: History, arl: float, hold: bool) -> None:
        super().__init__(
            phase=0,
            **dict.fromkeys(("since", "last_rare", "last_sudden"), -np.inf),
            level=0.0,
            shift=0.0,
            stepped=False,
            announced=np.zeros((2, len(evidence.table.rows)), np.float32),
        )
        self.open: list[Incident] = []
        self.latest: Move | None = None  # of the latest finding
        self._evidence, self._causes, self._findings, self._history = evidence, causes, findings, history
        self.budget, self._hold, self._table = math.log(arl), hold, evidence.table
        self._quiet = _HELD_QUIET_ROWS if hold else float(np.clip(_QUIET_DAYS * self._table.day, *_QUIET_ROWS))
        self._quick = (self._table.span <= _QUICK_ROWS) & self._table.is_mean & ~self._table.sudden

    def triggers(self, watched: Watched) -> Floats:
        """V x K: the rarity beyond which `take` must be called."""
        armed = (self.phase == Phase.FREE) | (self.phase == Phase.STANDING)
        armed = np.where(self._table.sudden, watched.row - self.last_sudden > _SETTLING_ROWS, armed)
        return np.where(armed & watched.nameable, self.budget, np.inf)

    def is_busy(self) -> bool:
        """Whether `check` is due every `CHECK_ROWS`."""
        return bool(((self.phase != Phase.FREE) & ((self.phase != Phase.STANDING) | self._hold)).any())

    def moved(self) -> Mask:
        moved = np.zeros(self.streams, bool)
        moved[[column for incident in self.open for column in incident.named]] = True
        return moved

    def take(self, watched: Watched, triggers: Floats) -> list[Event]:
        """Decide on each rarity that is past its trigger, the bank's first, and then the rarest."""
        events: list[Event] = []
        rarities = self._evidence.averages.rarities[0]
        while (rare := rarities > triggers).any():
            first = np.where(rare & self._table.sudden if (rare & self._table.sudden).any() else rare, rarities, -np.inf)
            average, column = map(int, np.unravel_index(first.argmax(), first.shape))
            events += self._decide(watched, self._find(watched, average, column))
            triggers = np.maximum(triggers, self.triggers(watched))
            triggers[average, column] = np.inf
        return events

    def check(self, watched: Watched) -> list[Event]:
        """Take in the rows since the last check: who is quiet, who has grown, and which incidents are over."""
        evidence, row, involved = self._evidence, watched.row, self.phase != Phase.FREE
        near = (evidence.averages.rarities[1] > self.budget - _NEARLY) & involved
        self.last_rare[near.any(axis=0)] = row
        self.last_sudden[(near & self._table.sudden).any(axis=0) & (row - self.last_sudden <= _SETTLING_ROWS)] = row
        events = self._reconsider(watched) if near.any() else []
        self._follow_precedents()
        quiet = involved & (row - self.last_rare >= self._quiet) & ~evidence.episodes.open()
        away = evidence.episodes.displaced()
        away |= self._still_shifted(quiet & ~away)
        off = away | near.any(axis=0)
        for incident in self.open:
            if incident.last_row - incident.row <= _SETTLING_ROWS and off[incident.named].any():
                incident.last_row = row
        stands = quiet & away & (self.phase != Phase.STANDING)
        self.phase[stands] = Phase.STANDING
        self._leave(stands, lambda incident, k: incident is not self._first_of(k) and self._has_passed(incident, k))
        return events + self.free(quiet & ~away, watched.moment)

    def free(self, chosen: Mask, moment: Moment) -> list[Event]:
        """Take these streams out of their incidents. Return the recoveries of those that this ends."""
        if chosen.any():
            super().forget(chosen)
            for precedent in self._evidence.precedents.all:
                precedent.is_open &= not chosen[precedent.column]
        self._leave(chosen, lambda _, __: True)
        over = [incident for incident in self.open if not incident.named]
        self.open = [incident for incident in self.open if incident.named]
        return [Recovery(*moment, each.tick) for each in over if self._hold or each.last_row - each.row > _SETTLING_ROWS]

    def unmute(self, chosen: Mask, moment: Moment) -> list[Event]:
        """What is still wrong is found anew."""
        return self.free(chosen & ~self._in_incidents(), moment)

    def judge(self, tick: int, verdict: Verdict | None, moment: Moment) -> list[Event]:
        """Take a person's word on an alarm, or with None take it back."""
        self._follow_precedents()
        precedents = self._evidence.precedents.of_alarm(tick)
        if verdict and not precedents:
            raise SteinwatchError(
                f"that incident can no longer be called {'a ' * (verdict == 'fault')}{verdict}: its streams have "
                f"been learned anew since, or their group has had {KEPT_ALARMS} more"
            )
        was_normal = np.isin(np.arange(self.streams), [each.column for each in precedents if each.verdict == "normal"])
        self._evidence.judge(precedents, verdict)
        if verdict != "normal":
            return self.free(was_normal & ~self._in_incidents(), moment)
        ended = [incident for incident in self.open if incident.tick == tick]
        self.open = [incident for incident in self.open if incident.tick != tick]
        self.phase[(self.phase == Phase.OPEN) & ~self._in_incidents()] = Phase.EXCUSED
        return [Recovery(*moment, tick) for _ in ended if self._hold]

    def state(self) -> State:
        return {**super().state(), "open": [dataclasses.asdict(incident) for incident in self.open]}

    def restore(self, state: State) -> None:
        super().restore(state)
        self.open = [Incident(**each | {key: list(each[key]) for key in ("named", "joined")}) for each in state["open"]]

    def _find(self, watched: Watched, average: int, column: int) -> Cause:
        blamable = watched.nameable & (~watched.muted | (np.arange(self.streams) == column))
        unheard = watched.stated[column].min_shift is not None and not self._in_incidents()[column]
        cause = self._causes.find(average, column, blamable, since_start=unheard)
        self.latest = cause.move
        return cause

    def _decide(self, watched: Watched, cause: Cause, *, grown: bool = False) -> list[Event]:
        move, leader = cause.move, cause.move.columns[0]
        if not grown and (phase := self._known_phase(watched.row, cause)):
            self._enter(watched.row, cause, phase)
            if own := self._first_of(leader):
                own.joined += [k for k in (cause.witness,) if k not in own.columns]
            return []
        if reason := why_it_does_not(watched, move) or self._why_routine(watched, cause):
            told = self.phase[leader] == Phase.EXCUSED and not self._table.sudden[cause.average, 0]
            self._enter(watched.row, cause, Phase.EXCUSED)
            return [] if told else [self._findings.change(watched, cause, reason), *self._clock_notice(watched, leader, reason)]
        cause = cause._replace(move=what_matters(watched, move))
        incident = None if grown else self._explaining(watched, cause)
        entered = self._enter(watched.row, cause, Phase.OPEN, watched.nameable & move.crowd)
        if incident:
            incident.joined += [column for column in entered if column not in incident.columns]
            return []
        return [self._alarm(watched, cause, entered)]

    def _known_phase(self, row: int, cause: Cause) -> Phase | None:
        """What becomes of a stream in an incident, if this finding says nothing new of it."""
        evidence, move, leader = self._evidence, cause.move, cause.move.columns[0]
        phase, sudden = Phase(self.phase[leader]), self._table.sudden[cause.average, 0]
        if phase == Phase.FREE:
            return None
        at = cause.average, cause.witness
        toward = move.shifts[0] * self.shift[leader] < 0 and abs(move.shifts[0]) < _GROWN * abs(self.shift[leader])
        if evidence.episodes.displaced()[leader] and not sudden and evidence.episodes.offsets[at]:
            toward = (evidence.averages.values[at] - evidence.centre()[at]) * evidence.episodes.offsets[at] < 0
        if toward and (sudden or phase == Phase.STANDING):
            return Phase.RETURNING if phase == Phase.STANDING else phase
        heard = Phase.OPEN if self._heard()[leader] or (phase == Phase.STANDING and self._in_incidents()[leader]) else None
        if sudden:
            return phase if heard and row - self.last_sudden[leader] <= _SETTLING_ROWS else None
        if phase == Phase.STANDING:  # a slow view has caught up with a faint step
            slow = self._table.span[cause.average, 0] > _QUICK_ROWS and move.swings is None and not evidence.episodes.displaced()[leader]
            return heard if slow and move.shifts[0] * self.shift[leader] >= 0 else None
        return heard and phase

    def _why_routine(self, watched: Watched, cause: Cause) -> str | None:
        evidence, column = self._evidence, cause.witness
        reach, rare = evidence.reach(now=True)[..., column], evidence.averages.rarities[0, :, column] > self.budget
        if not evidence.episodes.displaced()[column] and evidence.precedents.is_called_normal(column, reach, rare):
            return CALLED_NORMAL
        began = evidence.episodes.began_day[column] if evidence.episodes.open()[column] else watched.day
        return evidence.precedents.why_routine(column, float(began), reach, rare)

    def _clock_notice(self, watched: Watched, column: int, reason: str) -> list[Event]:
        if reason not in (DAILY, WEEKLY) or self._evidence.is_routine(column):
            return []
        message = f"A move of {watched.names[column]} is routine from now on, since {reason}. If it is a fault, acknowledge its last alarm with --fault."
        return [Notice(*watched.moment, message)]

    def _explaining(self, watched: Watched, cause: Cause) -> Incident | None:
        """The incident that began at the same time, or one of whose streams accounts for this."""
        row, move, leader = watched.row, cause.move, cause.move.columns[0]
        for incident in reversed(self.open):
            if leader in incident.named and self.phase[leader] != Phase.STANDING:
                continue  # it has stepped again
            rare = [k for k in incident.named if self.phase[k] != Phase.STANDING and k != leader]
            since = row - incident.row
            together = 2 * abs(since + incident.age - move.age) <= move.age + incident.age
            if rare and (together or since == 0 or (move.crowd and row - self.last_sudden[rare].max() <= _SETTLING_ROWS)):
                return incident
            active = [k for k in incident.columns if rare and k != leader and row - self.last_rare[k] <= _FOLLOWS_WITHIN]
            if self._causes.follows(leader, active) or self._causes.is_misled(cause, [k for k in incident.named if k != leader]):
                return incident
        return None

    def _alarm(self, watched: Watched, cause: Cause, entered: list[int]) -> Event:
        evidence, (tick, _), named = self._evidence, watched.moment, cause.move.columns
        reach, rarities = evidence.reach(now=True), evidence.averages.rarities[0]
        alarm = self._findings.alarm(watched, cause, evidence.precedents.recurrence(named[0], reach[..., named[0]]))
        joined = [column for column in entered if column not in named]
        self.open.append(Incident(tick, watched.row, cause.move.age, list(named), joined))
        for column in dict.fromkeys([*named, cause.witness]):
            lead, own = int(rarities[:, column].argmax()), reach[..., column].copy()
            evidence.precedents.note(Precedent(column, watched.day, 0, own, lead, int(own[:, lead].argmax()), tick, is_open=True))
        return alarm

    def _enter(self, row: int, cause: Cause, phase: Phase, crowd: Mask | bool = False) -> list[int]:
        """Put a finding's streams in this phase, and return them."""
        move, sudden = cause.move, bool(self._table.sudden[cause.average, 0])
        columns = np.array(move.columns)
        chosen = (self.phase == Phase.FREE) & crowd
        chosen[[*columns, cause.witness]] = True
        new = self.phase[columns] == Phase.FREE
        self.level[columns[new]] = np.array(move.levels)[new]
        self.stepped[columns[new]] = (sudden and phase != Phase.EXCUSED) & (self._hold | self._causes.is_off_level(move))[new]
        self.shift[columns[new]] = np.array(move.shifts)[new] * (move.swings is None)
        fresh = chosen & (self.phase != phase) & ((phase == Phase.OPEN) | (self.phase != Phase.OPEN))
        self.phase[fresh], self.since[fresh], self.last_rare[chosen] = phase, row, row
        self.announced[..., fresh] = self._evidence.reach(now=True)[..., fresh]
        self.last_sudden[chosen & sudden] = row
        return list(map(int, np.flatnonzero(chosen)))

    def _reconsider(self, watched: Watched) -> list[Event]:
        """The streams that raise no trigger: has an excuse run out, or a fault grown or been left alone?"""
        evidence, age, phase = self._evidence, watched.row - self.since, self.phase
        rarities, reach = evidence.averages.rarities[0], evidence.reach(now=True)
        rare = (rarities > self.budget) & ~self._table.sudden & watched.nameable
        grown = rare & self._quick & (reach > _GROWN * self.announced).any(axis=0) & (phase == Phase.OPEN) & (age > CHECK_ROWS)
        if grown.any():
            grown &= self._outgrows(reach)
        looked_at = (phase == Phase.RETURNING) & (age >= 2 * CHECK_ROWS)
        moving = (rare & self._quick & (reach > _STILL_MOVING * self.announced).any(axis=0)).any(axis=0)
        stopped = looked_at & ~moving & evidence.episodes.displaced()
        follows = ((phase == Phase.OPEN) & (age <= _SETTLING_ROWS)) | (looked_at & moving)
        self.announced[..., follows] = np.maximum(self.announced, evidence.reach())[..., follows]
        self.since[looked_at & moving] = watched.row
        unheard = (phase == Phase.EXCUSED) | ((phase == Phase.OPEN) & ~self._heard())
        due, events = grown | (rare & (unheard | stopped)), list[Event]()
        while due.any():
            average, column = map(int, np.unravel_index(np.where(due, rarities, -np.inf).argmax(), due.shape))
            cause, has_grown = self._find(watched, average, column), bool(grown[:, column].any() or stopped[column])
            events += self._decide(watched, cause, grown=has_grown)
            if has_grown:  # one alarm tells of all that have grown
                told = grown.any(axis=0) | stopped
                self.since[told], self.announced[..., told], due[:, told] = watched.row, evidence.reach()[..., told], False
            due[:, [column, *cause.move.columns]] = False
        return events

    def _outgrows(self, reach: Floats) -> Mask:
        """V x K: far beyond all that the stream's incidents have had, in widths of each view's yardsticks."""
        widths = np.where(self._quick, self._evidence.yardsticks.widths(), np.nan)
        sizes = np.nan_to_num(self.announced.max(axis=0) / widths).max(axis=0)
        largest = sizes.copy()
        for incident in self.open:
            largest[incident.columns] = np.maximum(largest[incident.columns], sizes[incident.columns].max())
        return np.asarray(reach.max(axis=0) / widths > _GROWN * largest)

    def _follow_precedents(self) -> None:
        """An alarm's precedent takes in how far the views go, as long as that is the same incident."""
        evidence, reach = self._evidence, None
        latest = {each.column: each for each in evidence.precedents.all if each.tick is not None}
        for column in np.flatnonzero((self.phase == Phase.OPEN) | (self.phase == Phase.EXCUSED)).tolist():
            if (own := latest.get(column)) and own.is_open:
                reach = evidence.reach() if reach is None else reach
                # What was called normal may go on, but not grow.
                frozen = self._quick[:, 0] & (own.verdict == "normal")
                own.reach = np.where(frozen, own.reach, np.maximum(own.reach, reach[..., column]))

    def _still_shifted(self, asked: Mask) -> Mask:
        """The streams of each incident whose steps, together, are nearer their new level than the old."""
        shifted = np.zeros(self.streams, bool)
        for incident in self.open if asked.any() else ():
            stepped = [column for column in incident.named if self.stepped[column] and self.shift[column]]
            if stepped and asked[incident.columns].any():
                rows = int(np.clip(4 * incident.age, _HELD_QUIET_ROWS, _SETTLING_ROWS))
                recent = self._history.values.latest(rows)[:, stepped] - self.level[stepped]
                now, then = np.array([means(recent), self.shift[stepped]]) / self._history.deviations[stepped]
                # A stream that sends nothing is not known to be back.
                shifted[incident.columns] |= bool(abs(now @ then) > then @ then / 2 or not np.isfinite(recent).any())
        return shifted

    def _has_passed(self, incident: Incident, column: int) -> bool:
        """Whether a later incident of a standing stream has left its band where it was."""
        return bool(self._evidence.episodes.displaced()[column] and self._evidence.episodes.moved_row[column] < incident.row)

    def _first_of(self, column: int) -> Incident | None:
        return next((incident for incident in self.open if column in incident.columns), None)

    def _heard(self) -> Mask:
        """The streams that an alarm has named, or whose incident is still going on."""
        heard = self.moved()
        for incident in self.open:
            heard[incident.joined] |= (self.phase[incident.named] != Phase.STANDING).any()
        return heard

    def _in_incidents(self) -> Mask:
        found = np.zeros(self.streams, bool)
        found[[column for incident in self.open for column in incident.columns]] = True
        return found

    def _leave(self, chosen: Mask, may: Callable[[Incident, int], bool]) -> None:
        for incident in reversed(self.open) if chosen.any() else ():
            incident.named = [k for k in incident.named if not (chosen[k] and may(incident, k))]
            incident.joined = [k for k in incident.joined if not (chosen[k] and may(incident, k))]
