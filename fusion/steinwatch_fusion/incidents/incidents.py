"""The life of incidents. A rarity beyond the budget is a finding, and this says what comes of it.

    a stream is   when                                           it becomes   and there is
    FREE          a finding has an excuse                        EXCUSED      a change, with the reason
                  an incident explains a finding                 OPEN         nothing: it has joined
                  there is any other finding                     OPEN         an alarm
                  a crowd of streams has moved a little          STANDING     nothing: it has joined
    EXCUSED       its excuse no longer holds                     OPEN         an alarm
    OPEN          it is far rarer or larger than was told        OPEN         another alarm
                  it had only joined, and outlasts the others    OPEN         its own alarm
    STANDING      a finding is a move toward its old level       RETURNING
                  there is any other finding                     as from FREE
    RETURNING     it has stopped on the way, or gone past        as from FREE
    any           it has been quiet, away from its old level     STANDING
                  it has been quiet, at its old level            FREE         a recovery, after the last

Under `resume`, only an incident that has lasted ends with a recovery.
"""

import math

import numpy as np
from numpy.typing import NDArray

from steinwatch_common.errors import SteinwatchError
from steinwatch_fusion.baseline.learned import LONG_SPAN
from steinwatch_fusion.baseline.records import Floats, Mask
from steinwatch_fusion.evidence.evidence import CHECK_ROWS, Evidence
from steinwatch_fusion.evidence.precedents import CALLED_NORMAL, KEPT_ALARMS, Verdict
from steinwatch_fusion.evidence.table import QUICK, SLOW, SUDDEN
from steinwatch_fusion.incidents import excuses
from steinwatch_fusion.incidents.causes import Cause, Causes
from steinwatch_fusion.incidents.events import Event, Recovery
from steinwatch_fusion.incidents.findings import MUTED, Findings, Moment, Watched
from steinwatch_fusion.incidents.positions import Positions
from steinwatch_fusion.incidents.register import Incident, Register
from steinwatch_fusion.incidents.told import NEARLY, SETTLING_ROWS, Told
from steinwatch_fusion.state.columns import PerStream
from steinwatch_fusion.state.snapshot import State

_QUIET_DAYS, _QUIET_ROWS = 1 / 12, (40, 300)  # before a stream is free; a fault may come and go
_HELD_QUIET_ROWS = 32  # and under `hold`, which waits for the old level instead
_FORECASTS_FOLLOW = 1500  # rows after a finding, in which the forecasts may still be on their way back
_REFUSALS = {
    "normal": "that incident can no longer be called normal",
    "fault": "that incident can no longer be called a fault",
    None: "what was learned from that incident can only be taken back with steinwatch relearn",
}


FREE, EXCUSED, OPEN, STANDING, RETURNING = range(5)


class Incidents(PerStream):
    phase: NDArray[np.int64]
    last_rare: Floats  # the latest row in which a view was nearly rare

    def __init__(
        self,
        evidence: Evidence,
        causes: Causes,
        positions: Positions,
        findings: Findings,
        arl: float,
        *,
        hold: bool,
        tried: bool = False,
    ) -> None:
        """The alarms of a budget that is only `tried` become no precedents."""
        super().__init__(phase=0, last_rare=-np.inf)
        self._evidence, self._causes, self.positions, self._findings = evidence, causes, positions, findings
        self._budget, self._hold, self._table = math.log(arl), hold, evidence.table
        self._quiet = _HELD_QUIET_ROWS if hold else int(np.clip(_QUIET_DAYS * self._table.day, *_QUIET_ROWS))
        self.open, self.told, self._tried = Register(), Told(self._table, self._budget, self._quiet), tried

    def triggers(self, watched: Watched) -> Floats:
        """V x K: the rarity beyond which `take` must be called. `check` looks at streams without one."""
        if not self.phase.any():
            return np.where(watched.nameable, self._budget, np.inf)[None].repeat(len(self._table.rows), 0)
        phase, bars = self.phase, self.told.bars(watched.row)
        bars[:SUDDEN, (phase == EXCUSED) | (phase == RETURNING)] = np.inf
        bars[:SUDDEN, phase == STANDING] = bars[:, phase == FREE] = self._budget
        return np.where(watched.nameable, bars[self._table.pace], np.inf)

    def is_busy(self) -> bool:
        """Whether `check` is due every `CHECK_ROWS`."""
        return bool(self.phase.any() and (self._hold or self.phase[self.phase != STANDING].any()))

    def forecasts_fit_from(self) -> Floats:
        """The row until which each stream's forecasts may still be on their way back from a large move."""
        return np.where(self.positions.went_far(), self.told.found_row + _FORECASTS_FOLLOW, -np.inf)

    def take(self, watched: Watched, triggers: Floats) -> list[Event]:
        """Decide on each rarity that is past its trigger, the rarest first."""
        events, rarities = list[Event](), self._evidence.averages.rarities[0]
        while (rare := rarities > triggers).any():
            average, column = _rarest(rarities, rare)
            events += self._decide(watched, self._find(watched, average, column))
            triggers = np.maximum(triggers, self.triggers(watched))
            triggers[average, column] = np.inf
        return events

    def check(self, watched: Watched) -> list[Event]:
        """Take in the rows since the last check: what is quiet or has grown, and which incidents end."""
        evidence, row, involved = self._evidence, watched.row, self.phase != FREE
        highest = evidence.averages.rarities[1] * involved
        # The way back surprises the forecasts too, and may begin an episode. Neither holds up a recovery.
        returning = self.phase == RETURNING
        near = (highest * ~(self._table.sudden & returning)).max(axis=0) > max(self._budget - NEARLY, 0)
        self.last_rare[near] = row
        self.told.follow(row, highest)
        if not self._tried:
            evidence.follow_alarms((self.phase == OPEN) | (self.phase == EXCUSED))
        events = (self._reconsider(watched) if near.any() else []) + self._add_up(watched)
        quiet = involved & (row - self.last_rare >= self._quiet) & (returning | ~evidence.episodes.open())
        away = evidence.episodes.displaced()
        for incident in self.open:
            if (quiet & ~away)[incident.columns].any():
                away[incident.columns] |= self.positions.has_stayed(incident.named, incident.age)
            incident.lasted |= (
                bool((away | near)[incident.named].any()) and row - incident.row > SETTLING_ROWS
            )
        self._stand(quiet & away & (self.phase != STANDING))
        return events + self.free(quiet & ~away, watched.moment)

    def free(self, chosen: Mask, moment: Moment) -> list[Event]:
        """Take these streams out of their incidents. Return the recoveries of those that this ends."""
        if chosen.any():
            self.phase[chosen] = FREE
            self.told.end(chosen)
            self._evidence.precedents.close(chosen & (not self._tried))
            for incident in self.open:
                incident.leave(chosen)
        return [Recovery(*moment, each.tick) for each in self.open.take_ended() if self._hold or each.lasted]

    def unmute(self, chosen: Mask, moment: Moment) -> list[Event]:
        """What is still wrong is found anew."""
        self.told.found_row[chosen] = -np.inf
        return self.free(chosen & ~self.open.members(self.streams), moment)

    def judge(self, tick: int, verdict: Verdict | None, moment: Moment) -> list[Event]:
        """Take a person's word on an alarm, or with None take it back."""
        self._evidence.follow_alarms(self.phase == OPEN)
        if not (precedents := self._evidence.precedents.of_alarm(tick)):
            raise SteinwatchError(
                f"{_REFUSALS[verdict]}: its streams have been learned anew since, or their group has had "
                f"{KEPT_ALARMS} more alarms"
            )
        was_normal = self._mask([each.column for each in precedents if each.verdict == "normal"])
        self._evidence.judge(precedents, verdict)
        if verdict != "normal":
            return self.unmute(was_normal, moment)
        ended = [incident for incident in self.open if incident.tick == tick]
        self.open[:] = [incident for incident in self.open if incident.tick != tick]
        self.phase[(self.phase == OPEN) & ~self.open.members(self.streams)] = EXCUSED
        return [Recovery(*moment, tick) for each in ended if self._hold or each.lasted]

    def add(self, streams: int) -> None:
        super().add(streams)
        self.told.add(streams)

    def state(self) -> State:
        return {**super().state(), "open": self.open.state(), "told": self.told.state()}

    def restore(self, state: State) -> None:
        super().restore(state)
        self.open.restore(state["open"])
        self.told.restore(state["told"])

    def _find(self, watched: Watched, average: int, column: int) -> Cause:
        about = self._table.rows[average][0].about
        ringing = (about == "forecast") & self.told.active(watched.row, SUDDEN) & (self.phase != FREE)
        ringing |= (about == "level") & self.open.named(self.streams) & (self.phase == OPEN)
        blamable = (watched.nameable & ~watched.muted & ~ringing) | self._mask([column])
        # Small moves add up, until one has been announced.
        adds_up = watched.stated[column].min_shift is not None and not self.open.first_of(column)
        return self._causes.find(average, column, blamable, watched.bank_ages, since_start=adds_up)

    def _decide(self, watched: Watched, cause: Cause, *, grown: bool = False) -> list[Event]:
        row, leader = watched.row, cause.move.columns[0]
        if not grown and (phase := self._phase_if_no_news(watched, cause)) is not None:
            columns = self._enter(row, cause, phase, news=False) if phase != FREE else []
            if own := self.open.first_of(leader):
                own.join(columns)
            return []
        reason = excuses.excuse(watched, cause, self._evidence, self._budget)
        if not reason and excuses.is_marked_normal(watched, cause, self._evidence):
            self._remember(watched, cause)
            reason = CALLED_NORMAL
        if reason:
            known = self.phase[leader] == EXCUSED or (self.phase[leader] == OPEN and reason != MUTED)
            known &= not self._table.sudden[cause.average, 0]
            self._leave_home(row, cause, any_step=True)
            self._enter(row, cause, EXCUSED, news=False)
            notices = excuses.notices(watched, cause, self._evidence, reason)
            return [] if known else [self._findings.change(watched, cause, reason), *notices]
        cause = cause._replace(move=(move := excuses.what_matters(watched, cause.move, self._evidence)))
        explaining = None if grown or not self.open else self._latest_to_explain(row, cause)
        self._leave_home(row, cause, any_step=self._hold)
        columns = self._enter(row, cause, OPEN, news=True)
        if move.crowd:
            rest = np.flatnonzero(watched.nameable & (self.phase == FREE)).tolist()
            columns += self._enter(row, cause, STANDING, news=True, columns=rest)
        if explaining:
            explaining.join(columns)
            return []
        self.open.append(
            incident := Incident(watched.moment[0], row, move.age, list(move.columns), [], move.crowd)
        )
        incident.join(columns)
        self.positions.tell(move)
        return [self._findings.alarm(watched, cause, self._remember(watched, cause))]

    def _remember(self, watched: Watched, cause: Cause) -> int:
        """Make it a precedent, and return how many like it came before."""
        columns = [*cause.move.columns, cause.witness]
        return 0 if self._tried else self._evidence.note_alarm(watched.moment[0], watched.day, columns)

    def _phase_if_no_news(self, watched: Watched, cause: Cause) -> int | None:
        """A finding is no news if it is the way back, or more of what has been told."""
        move, leader, pace = cause.move, cause.move.columns[0], self._table.pace[cause.average]
        row, phase, own = watched.row, int(self.phase[leader]), self.open.first_of(leader)
        since = row - self.told.found_row[leader]
        stands, of_bank = phase in (STANDING, RETURNING), self._table.exact[cause.average]
        # For a while the bank holds on to what it has found, and credits it to whichever stream leans most.
        # On a known baseline it starts again instead.
        holds_on = move.age > since or self.told.active(row, SUDDEN).any()
        is_faint = of_bank and self._causes.rarity_alone(move) < self._budget
        if is_faint and holds_on and (phase != FREE or not watched.bank_ages):
            return phase
        may_return = phase != FREE or (of_bank and since <= _FORECASTS_FOLLOW)
        crowd = own.columns if own and own.crowd else []
        if is_faint and self._evidence.may_come_back():  # they have moved together, and so return together
            may_return, crowd = True, list(range(self.streams))
        if may_return and self.positions.is_way_back(
            row, cause, crowd, away=bool(own), again=phase == RETURNING
        ):
            return RETURNING if stands else phase or EXCUSED
        if not (own and (stands or self._heard()[leader])):
            return None
        began_before = pace != SLOW and 2 * move.age >= since and phase != RETURNING
        if began_before or self.positions.is_same_move(cause):
            return phase if pace == SUDDEN else OPEN
        has_trigger = stands or pace == SUDDEN or (leader == cause.witness and since > SETTLING_ROWS)
        return None if has_trigger else phase

    def _latest_to_explain(self, row: int, cause: Cause) -> Incident | None:
        leader = cause.move.columns[0]
        size, related = self._evidence.sizes(now=True)[leader], self._causes.related_to(leader)
        return next(
            (each for each in self.open[::-1] if self._explains(each, row, cause, size, related)), None
        )

    def _explains(self, incident: Incident, row: int, cause: Cause, size: float, related: Mask) -> bool:
        """Whether a finding began with this incident, or its streams account for the finding."""
        move, leader, since = cause.move, cause.move.columns[0], row - incident.row
        if leader in incident.named and self.phase[leader] == OPEN:
            return False
        if self.told.is_dwarfed(incident, size) and since > CHECK_ROWS:
            return False
        others = self._mask(incident.columns) & ~self._mask([leader])
        is_open = (self.phase == OPEN) & ~self._mask([leader])
        if is_open[incident.named].any():
            # The bank may take long to find what a quick view has shown, but a jump is new in its very tick.
            is_jump = self._table.sudden[cause.average, 0] and not self._table.exact[cause.average]
            pace = SUDDEN if is_jump else min(self._table.pace[cause.average], QUICK)
            active = others & self.told.active(row, pace)
            doubt = min((move.age + incident.age) / 2, self._causes.doubt_of_start(move))
            together = since == 0 or abs(since + incident.age - move.age) <= doubt
            # Once most of the group is upset, an incident that has spread takes in the rest.
            upset = self.told.active(row, SUDDEN) | (len(incident.columns) > 1)
            most = active.any() and 2 * (upset & is_open).sum() > self.streams
            if together or most or (related & active).any():
                return True
        return self._causes.is_misled(cause, others & self._mask(incident.named), self.phase == STANDING)

    def _leave_home(self, row: int, cause: Cause, *, any_step: bool) -> None:
        """Also note where the other streams were, since they may turn out to have moved too."""
        move, since = cause.move, row - self.told.found_row
        chosen = self._mask([*move.columns, cause.witness]) | move.crowd | (since > _FORECASTS_FOLLOW)
        has_left = move.crowd and since.min() <= LONG_SPAN  # the bank finds it again until the span ends
        self.positions.leave_home(chosen & (self.phase == FREE), cause, any_step=any_step, has_left=has_left)

    def _enter(
        self, row: int, cause: Cause, phase: int, *, news: bool, columns: list[int] | None = None
    ) -> list[int]:
        """Put a finding's streams, or these, in this phase."""
        columns = [*cause.move.columns, cause.witness] if columns is None else columns
        chosen = self._mask(columns)
        changed = chosen & (news | (self.phase != phase) & (self.phase != OPEN))
        self.phase[changed], self.last_rare[chosen] = phase, row
        self.told.note(changed, row, self.positions.sizes(now=True))
        if self._table.sudden[cause.average, 0]:
            self.told.found_row[chosen | cause.move.crowd & (self.phase != FREE)] = row
        return columns

    def _reconsider(self, watched: Watched) -> list[Event]:
        """The streams that have no trigger: has an excuse run out, or a fault grown or been left alone?"""
        row, table, positions, is_open = watched.row, self._table, self.positions, self.phase == OPEN
        rarities, events = self._evidence.averages.rarities[0], list[Event]()
        rare = (rarities > self._budget) & ~table.sudden & watched.nameable
        highest = self._evidence.averages.rarities[1][table.pace != SLOW].max(axis=0)
        far = is_open & watched.nameable & (highest > self._budget)
        grown = self.told.grown(row, positions, is_open, far, self.open)
        if grown.any() and not (rare & grown & table.quick).any():  # only the bank has seen it
            column = int((highest * grown).argmax())
            events += self._decide(watched, self._whole_move(row, column, float(highest[column])), grown=True)
        # A routine move lingers in the slow swings, and only its means say that it has gone on too long.
        excused = (self.phase == EXCUSED) & (table.is_mean | ~self._evidence.routine())
        fading = (table.pace == SLOW)[:, None] & (rarities < self.told.peaks[SLOW] - NEARLY)
        unheard = excused | (is_open & ~self._heard() & ~fading)
        returning = (self.phase == RETURNING) & (row >= positions.next_look)
        due = rare & (unheard | (grown & table.quick) | (returning & table.is_mean))
        while due.any():
            average, column = _rarest(rarities, due)
            cause = self._find(watched, average, column)
            events += self._decide(watched, cause, grown=bool(grown[column]))
            due[:, grown & grown[column]] = False  # one alarm tells of all that have grown
            due[:, [column, *cause.move.columns]] = False
        return events

    def _add_up(self, watched: Watched) -> list[Event]:
        """A drift that the forecasts follow is found only once, so one that was too small is kept in view."""
        events = list[Event]()
        for column in np.flatnonzero((self.phase == EXCUSED) & ~watched.muted).tolist():
            if (least := watched.stated[column].min_shift) and self.positions.has_stayed([column]):
                self.last_rare[column] = watched.row
                cause = self._whole_move(watched.row, column, self._budget)
                events += self._decide(watched, cause) if abs(cause.move.shifts[0]) >= least else []
        return events

    def _whole_move(self, row: int, column: int, rarity: float) -> Cause:
        move = self.positions.whole_move(column, int(row - self.told.sized_row[column]))
        return Cause(self._table.places.get(("level", 1), 0), column, rarity, move)

    def _stand(self, chosen: Mask) -> None:
        """A later incident of a standing stream is over if it has left the band where it was."""
        episodes, earlier = self._evidence.episodes, self._mask([])
        self.phase[chosen] = STANDING
        self.told.end(chosen)
        for incident in self.open if chosen.any() else ():
            incident.leave(chosen & earlier & episodes.displaced() & (episodes.moved_row < incident.row))
            earlier[incident.columns] = True

    def _heard(self) -> Mask:
        """The streams that an alarm has named, or whose incident is still going on."""
        heard = self.open.named(self.streams)
        for incident in self.open:
            heard[incident.joined] |= (self.phase[incident.named] != STANDING).any()
        return heard

    def _mask(self, columns: list[int]) -> Mask:
        mask = np.zeros(self.streams, bool)
        mask[columns] = True
        return mask


def _rarest(rarities: Floats, among: Mask) -> tuple[int, int]:
    average, column = np.unravel_index(np.where(among, rarities, -np.inf).argmax(), rarities.shape)
    return int(average), int(column)
