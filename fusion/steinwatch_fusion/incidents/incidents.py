"""The life of incidents. A rarity beyond the budget is a finding, and this says what comes of it.

    a stream is   when                                           it becomes   and there is
    FREE          a finding has an excuse                        EXCUSED      a change, with the reason
                  an incident explains a finding                 OPEN         nothing: it has joined
                  there is any other finding                     OPEN         an alarm
                  a crowd of streams has moved a little          STANDING     nothing: it has joined
    EXCUSED       its excuse no longer holds                     OPEN         an alarm
    OPEN          it is suddenly far rarer than it has lately    OPEN         another alarm
                  been, or goes three times as far
                  it had only joined, and outlasts the others    OPEN         its own alarm
    STANDING      a finding is a move toward its old level       RETURNING
                  there is any other finding                     as from FREE
    RETURNING     it has stopped on the way, or gone past        as from FREE
    any           it has been quiet, away from its old level     STANDING
                  it has been quiet, at its old level            FREE         a recovery, after the last

Under `resume`, only an incident that has lasted ends with a recovery.
"""

import math
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from steinwatch_common.errors import SteinwatchError
from steinwatch_fusion.baseline.records import Floats, Mask
from steinwatch_fusion.evidence.evidence import CHECK_ROWS, Evidence
from steinwatch_fusion.evidence.precedents import KEPT_ALARMS, Verdict
from steinwatch_fusion.incidents import excuses
from steinwatch_fusion.incidents.causes import Cause, Causes
from steinwatch_fusion.incidents.events import Event, Recovery
from steinwatch_fusion.incidents.findings import Findings, Moment, Watched
from steinwatch_fusion.incidents.positions import Positions
from steinwatch_fusion.incidents.register import Incident, Register
from steinwatch_fusion.state.columns import PerStream
from steinwatch_fusion.state.snapshot import State

_QUIET_DAYS, _QUIET_ROWS = 1 / 12, (40, 300)  # before a stream is free; a fault may come and go
_HELD_QUIET_ROWS = 32  # and under `hold`, which waits for the old level instead
_SETTLING_ROWS = 100  # after an alarm. A real change is seldom one clean step: it ramps, rings and spreads
_NEARLY = 1.0  # below the budget, in rarity, a stream is not yet quiet
_RARER = 5.0  # than its recent peak, for a stream in an incident to have done something new
_GROWN = 3.0  # times the size that was announced, for a second alarm; a first estimate is rough
_REFUSALS = {
    "normal": "that incident can no longer be called normal",
    "fault": "that incident can no longer be called a fault",
    None: "what was learned from that incident can only be taken back with steinwatch relearn",
}


class Phase(IntEnum):
    FREE = 0
    EXCUSED = 1
    OPEN = 2
    STANDING = 3
    RETURNING = 4


class Incidents(PerStream):
    phase: NDArray[np.int64]
    since: Floats  # the row in which it came into that phase, or was announced again
    last_rare: Floats  # the latest row in which a view was nearly rare
    entered: Floats  # the row of its latest finding that was news, or that the bank or the jumps made
    peaks: Floats  # 2 x K: its highest recent rarity in the other views, and in those two
    peak_rows: Floats  # 2 x K
    announced: Floats  # its size while the incident was young: see `Evidence.sizes`

    def __init__(
        self,
        evidence: Evidence,
        causes: Causes,
        positions: Positions,
        findings: Findings,
        arl: float,
        hold: bool,
    ) -> None:
        super().__init__(
            phase=0,
            since=-np.inf,
            last_rare=-np.inf,
            entered=-np.inf,
            peaks=[0.0, 0.0],
            peak_rows=[0.0, 0.0],
            announced=0.0,
        )
        self.open, self.budget = Register(), math.log(arl)
        self._evidence, self._causes, self._positions, self._findings = evidence, causes, positions, findings
        self._hold, self._table = hold, evidence.table
        self._quiet = (
            _HELD_QUIET_ROWS if hold else float(np.clip(_QUIET_DAYS * self._table.day, *_QUIET_ROWS))
        )

    def triggers(self, watched: Watched) -> Floats:
        """V x K: the rarity beyond which `take` must be called."""
        free, settled = self.phase == Phase.FREE, watched.row - self.entered > _SETTLING_ROWS
        beyond_peaks = np.where(self.peaks > self.budget - _NEARLY, self.peaks + _RARER, self.budget)
        lasting, sudden = np.where(free, self.budget, np.where(settled, beyond_peaks, np.inf))
        lasting[self.phase == Phase.STANDING] = self.budget
        lasting[(self.phase == Phase.EXCUSED) | (self.phase == Phase.RETURNING)] = np.inf  # see `_reconsider`
        return np.where(watched.nameable, np.where(self._table.sudden, sudden, lasting), np.inf)

    def is_busy(self) -> bool:
        """Whether `check` is due every `CHECK_ROWS`."""
        return bool(((self.phase != Phase.FREE) & ((self.phase != Phase.STANDING) | self._hold)).any())

    def take(self, watched: Watched, triggers: Floats) -> list[Event]:
        """Decide on each rarity that is past its trigger: the sudden ones first, and the rarest of them."""
        events, rarities = list[Event](), self._evidence.averages.rarities[0]
        while (rare := rarities > triggers).any():
            sudden = rare & self._table.sudden
            average, column = _rarest(rarities, sudden if sudden.any() else rare)
            events += self._decide(watched, self._find(watched, average, column))
            triggers = np.maximum(triggers, self.triggers(watched))
            triggers[average, column] = np.inf
        return events

    def check(self, watched: Watched) -> list[Event]:
        """Take in the rows since the last check: who is quiet, who has grown, and which incidents are over."""
        evidence, row, involved = self._evidence, watched.row, self.phase != Phase.FREE
        near = (evidence.averages.rarities[1] > self.budget - _NEARLY) & involved
        self.last_rare[near.any(axis=0)] = row
        self._follow_peaks(row, involved)
        events = self._reconsider(watched) if near.any() else []
        events += self._add_up(watched)
        evidence.follow_alarms((self.phase == Phase.OPEN) | (self.phase == Phase.EXCUSED))
        quiet = involved & (row - self.last_rare >= self._quiet) & ~evidence.episodes.open()
        away = evidence.episodes.displaced()
        for incident in self.open:
            if (quiet & ~away)[incident.columns].any():
                away[incident.columns] |= self._positions.has_stayed(incident.named, incident.age)
            off = (away | near.any(axis=0))[incident.named].any()
            incident.lasted |= bool(off) and row - incident.row > _SETTLING_ROWS
        self._stand(quiet & away & (self.phase != Phase.STANDING))
        return events + self.free(quiet & ~away, watched.moment)

    def free(self, chosen: Mask, moment: Moment) -> list[Event]:
        """Take these streams out of their incidents. Return the recoveries of those that this ends."""
        if chosen.any():
            self.forget(chosen)
            self._evidence.precedents.close(chosen)
            for incident in self.open:
                incident.leave(chosen)
        return [Recovery(*moment, each.tick) for each in self.open.take_ended() if self._hold or each.lasted]

    def unmute(self, chosen: Mask, moment: Moment) -> list[Event]:
        """What is still wrong is found anew."""
        return self.free(chosen & ~self.open.members(self.streams), moment)

    def judge(self, tick: int, verdict: Verdict | None, moment: Moment) -> list[Event]:
        """Take a person's word on an alarm, or with None take it back."""
        self._evidence.follow_alarms(self.phase == Phase.OPEN)
        precedents = self._evidence.precedents.of_alarm(tick)
        if not precedents:
            raise SteinwatchError(
                f"{_REFUSALS[verdict]}: its streams have been learned anew since, or their group has had "
                f"{KEPT_ALARMS} more alarms"
            )
        was_normal = [each.column for each in precedents if each.verdict == "normal"]
        self._evidence.judge(precedents, verdict)
        if verdict != "normal":
            return self.unmute(np.isin(np.arange(self.streams), was_normal), moment)
        ended = [incident for incident in self.open if incident.tick == tick]
        self.open[:] = [incident for incident in self.open if incident.tick != tick]
        self.phase[(self.phase == Phase.OPEN) & ~self.open.members(self.streams)] = Phase.EXCUSED
        return [Recovery(*moment, tick) for _ in ended if self._hold]

    def state(self) -> State:
        return {**super().state(), "open": self.open.state()}

    def restore(self, state: State) -> None:
        super().restore(state)
        self.open.restore(state["open"])

    def _find(self, watched: Watched, average: int, column: int) -> Cause:
        settling = self._table.sudden[average] & self._ringing(watched.row)
        blamable = watched.nameable & ~watched.muted & ~settling
        blamable[column] = True
        # Small moves add up, until one has been announced.
        adds_up = watched.stated[column].min_shift is not None and not self.open.first_of(column)
        return self._causes.find(average, column, blamable, watched.bank_ages, since_start=adds_up)

    def _decide(self, watched: Watched, cause: Cause, *, grown: bool = False) -> list[Event]:
        row, leader = watched.row, cause.move.columns[0]
        if not grown and (phase := self._phase_if_no_news(row, cause)):
            entered = self._enter(row, cause, phase, news=False)
            if own := self.open.first_of(leader):
                own.join(entered)
            return []
        if reason := excuses.excuse(watched, cause, self._evidence, self.budget):
            told = self.phase[leader] == Phase.EXCUSED and not self._table.sudden[cause.average, 0]
            self._enter(row, cause, Phase.EXCUSED, news=False)
            notices = excuses.notices(watched, cause, self._evidence, reason)
            return [] if told else [self._findings.change(watched, cause, reason), *notices]
        cause = cause._replace(move=excuses.what_matters(watched, cause.move))
        explaining = (each for each in reversed(self.open) if not grown and self._explains(each, row, cause))
        incident, move = next(explaining, None), cause.move
        entered = self._enter(row, cause, Phase.OPEN)
        if move.crowd:
            crowd = watched.nameable & (self.phase == Phase.FREE)
            self._positions.leave_home(crowd, cause, any_step=False)
            self.phase[crowd], self.entered[crowd], self.last_rare[crowd] = Phase.STANDING, row, row
            entered += np.flatnonzero(crowd).tolist()
        if incident:
            incident.join(entered)
            return []
        self.open.append(
            incident := Incident(watched.moment[0], row, move.age, list(move.columns), [], move.crowd)
        )
        incident.join(entered)
        recurrence = self._evidence.note_alarm(incident.tick, watched.day, [*move.columns, cause.witness])
        return [self._findings.alarm(watched, cause, recurrence)]

    def _phase_if_no_news(self, row: int, cause: Cause) -> Phase | None:
        """Of a stream that is not free: the finding may be its way back, or what has been told already."""
        leader = cause.move.columns[0]
        phase, sudden = Phase(self.phase[leader]), self._table.sudden[cause.average, 0]
        stands = phase in (Phase.STANDING, Phase.RETURNING)
        if phase == Phase.FREE:
            return None
        if (sudden or stands) and self._positions.is_way_back(row, cause, again=phase == Phase.RETURNING):
            return Phase.RETURNING if stands else phase
        if stands:
            return Phase.OPEN if self.open.first_of(leader) and self._positions.is_same_move(cause) else None
        news = sudden or (leader == cause.witness and row - self.entered[leader] > _SETTLING_ROWS)
        return phase if self._heard()[leader] and not news else None

    def _explains(self, incident: Incident, row: int, cause: Cause) -> bool:
        """Whether the finding began with this incident, or one of its streams accounts for it."""
        move, leader, since = cause.move, cause.move.columns[0], row - incident.row
        others = [column for column in incident.named if column != leader]
        if leader in incident.named and self.phase[leader] == Phase.OPEN:  # it has stepped again
            return False
        if (self.phase[others] == Phase.OPEN).any():
            together = 2 * abs(since + incident.age - move.age) <= move.age + incident.age
            spreads = (
                self._table.exact[cause.average]
                and (move.crowd or incident.crowd)
                and self._ringing(row)[incident.columns].any()
            )
            active = [
                k for k in incident.columns if k != leader and row - self.last_rare[k] <= _SETTLING_ROWS
            ]
            if since == 0 or together or spreads or self._causes.may_follow(leader, active):
                return True
        return self._causes.is_misled(cause, others, self.phase == Phase.STANDING)

    def _enter(self, row: int, cause: Cause, phase: Phase, *, news: bool = True) -> list[int]:
        """Put a finding's streams in this phase, and return them."""
        columns = list(dict.fromkeys([*cause.move.columns, cause.witness]))
        chosen = np.isin(np.arange(self.streams), columns)
        self._positions.leave_home(
            chosen & (self.phase == Phase.FREE), cause, any_step=self._hold or phase == Phase.EXCUSED
        )
        fresh = chosen & (self.phase != phase) & (self.phase != Phase.OPEN)
        self.phase[fresh], self.since[fresh] = phase, row
        self.announced[fresh] = self._evidence.sizes(now=True)[fresh]
        self.last_rare[chosen] = row
        self.entered[chosen if news or self._table.sudden[cause.average, 0] else fresh] = row
        return columns

    def _reconsider(self, watched: Watched) -> list[Event]:
        """The streams that have no trigger: has an excuse run out, or a fault grown or been left alone?"""
        evidence, row, is_open = self._evidence, watched.row, self.phase == Phase.OPEN
        rarities, age = evidence.averages.rarities[0], row - self.since
        rare = (rarities > self.budget) & ~self._table.sudden & watched.nameable
        announced = self.announced.copy()
        for incident in self.open:
            announced[incident.columns] = (announced * is_open)[incident.columns].max()
        grown = (
            is_open & (age > CHECK_ROWS) & (evidence.sizes(now=True) > _GROWN * announced) & (announced > 0)
        )
        young = is_open & (age <= _SETTLING_ROWS) | grown
        self.announced[young], self.since[grown] = np.maximum(self.announced, evidence.sizes())[young], row
        unheard = (self.phase == Phase.EXCUSED) | (is_open & ~self._heard())
        returning = (self.phase == Phase.RETURNING) & (row >= self._positions.next_look)
        due = rare & (unheard | (grown & self._table.quick) | (returning & self._table.is_mean))
        events = list[Event]()
        while due.any():
            average, column = _rarest(rarities, due)
            cause = self._find(watched, average, column)
            events += self._decide(watched, cause, grown=bool(grown[column]))
            due[:, grown & grown[column]] = False  # one alarm tells of all that have grown
            due[:, [column, *cause.move.columns]] = False
        return events

    def _follow_peaks(self, row: int, involved: Mask) -> None:
        """A peak stands for as long as the stream comes near it now and then."""
        highest, sudden = self._evidence.averages.rarities[1], self._table.sudden
        latest = involved * np.array(
            [highest.max(axis=0, where=views, initial=0) for views in (~sudden, sudden)]
        )
        expired = row - self.peak_rows > max(_SETTLING_ROWS, self._quiet)
        self.peak_rows[expired | (latest >= self.peaks - _RARER)] = row
        self.peaks = np.where(expired, latest, np.maximum(self.peaks, latest))

    def _ringing(self, row: int) -> Mask:
        """The streams whose forecasts are still upset by what has been found."""
        lately = (self.peaks[1] > self.budget) & (row - self.peak_rows[1] <= _SETTLING_ROWS)
        return np.asarray(lately | (row - self.entered <= _SETTLING_ROWS))

    def _add_up(self, watched: Watched) -> list[Event]:
        """A drift that the forecasts follow is found only once, so one that was too small is kept in view."""
        events = list[Event]()
        for column in np.flatnonzero((self.phase == Phase.EXCUSED) & ~watched.muted).tolist():
            if (least := watched.stated[column].min_shift) and self._positions.has_stayed([column]):
                self.last_rare[column] = watched.row
                move = self._positions.whole_move(column, int(watched.row - self.since[column]))
                if abs(move.shifts[0]) >= least:
                    average = int((~self._table.sudden).argmax())
                    events += self._decide(watched, Cause(average, column, self.budget, move))
        return events

    def _stand(self, chosen: Mask) -> None:
        """A later incident of a standing stream is over if it has left the band where it was."""
        episodes, earlier = self._evidence.episodes, np.zeros(self.streams, bool)
        self.phase[chosen] = Phase.STANDING
        for incident in self.open if chosen.any() else ():
            incident.leave(chosen & earlier & episodes.displaced() & (episodes.moved_row < incident.row))
            earlier[incident.columns] = True

    def _heard(self) -> Mask:
        """The streams that an alarm has named, or whose incident is still going on."""
        heard = self.open.named(self.streams)
        for incident in self.open:
            heard[incident.joined] |= (self.phase[incident.named] != Phase.STANDING).any()
        return heard


def _rarest(rarities: Floats, among: Mask) -> tuple[int, int]:
    average, column = np.unravel_index(np.where(among, rarities, -np.inf).argmax(), rarities.shape)
    return int(average), int(column)
