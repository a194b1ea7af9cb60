"""What other budgets would have made of the same evidence. No rarity depends on the budget."""

from collections.abc import Callable, Sequence

import numpy as np

from steinwatch_fusion.baseline.records import Floats, Mask
from steinwatch_fusion.evidence.evidence import CHECK_ROWS, IDLE_ROWS, Evidence
from steinwatch_fusion.evidence.yardsticks import NEVER_RARE
from steinwatch_fusion.incidents.events import Alarm, Event
from steinwatch_fusion.incidents.findings import Moment, Watched
from steinwatch_fusion.incidents.incidents import Incidents


class Trials:
    """One machine of incidents for each factor on the budget. None of them changes the evidence."""

    def __init__(
        self, evidence: Evidence, factors: Sequence[float], make: Callable[[float], Incidents]
    ) -> None:
        self.alarms: list[tuple[float, Alarm]] = []  # with their factors, until they are taken away
        self._evidence, self._machines = evidence, {factor: make(factor) for factor in factors}
        self._highest = np.zeros((len(factors), len(evidence.table.rows), 0))  # since each one's last check
        self._triggers: list[Floats] = []

    def resize(self, streams: int) -> None:
        more = streams - self._highest.shape[2]
        self._highest = np.pad(self._highest, ((0, 0), (0, 0), (0, more)), constant_values=NEVER_RARE)
        for machine in self._machines.values():
            machine.add(more)
            machine.positions.add(more)

    def is_busy(self) -> bool:
        return any(machine.is_busy() for machine in self._machines.values())

    def track(self, watched: Watched, signals: Floats, triggers: Floats, scores: Floats) -> int:
        """As `Evidence.track`, but it also stops where one of these budgets has a finding."""
        highest = self._evidence.averages.rarities[1]
        self._triggers = [machine.triggers(watched) for machine in self._machines.values()]
        before, highest[:] = highest.copy(), NEVER_RARE
        rows = self._evidence.track(signals, np.min([triggers, *self._triggers], axis=0), scores)
        np.maximum(self._highest, highest, out=self._highest)
        np.maximum(highest, before, out=highest)
        return rows

    def decide(self, watched: Watched) -> None:
        """After each `track`."""
        now, highest = self._evidence.averages.rarities
        episode = self._evidence.episodes.open().any()
        for (factor, machine), triggers, own in zip(
            self._machines.items(), self._triggers, self._highest, strict=True
        ):
            events: list[Event] = machine.take(watched, triggers) if (now > triggers).any() else []
            if watched.row % (CHECK_ROWS if episode or machine.is_busy() else IDLE_ROWS) == 0:
                before, highest[:] = highest.copy(), own
                events += machine.check(watched) if machine.phase.any() else []
                highest[:], own[:] = before, NEVER_RARE
            self.alarms += [(factor, event) for event in events if isinstance(event, Alarm)]

    def free(self, chosen: Mask, moment: Moment) -> None:
        for machine in self._machines.values():
            machine.free(chosen, moment)
