"""What each column is for: the time, an id, a sensor, or nothing to watch."""

from collections import Counter
from collections.abc import Sequence

from steinwatch_common.config import suggest
from steinwatch_common.errors import SteinwatchError
from steinwatch_common.recording import ids as id_rules
from steinwatch_common.recording import naming
from steinwatch_common.recording.clocks import Clock
from steinwatch_common.recording.options import ReadOptions
from steinwatch_common.recording.sample import Column, Sample
from steinwatch_common.recording.sensors import may_be_detail, numbers_rows, why_not
from steinwatch_common.recording.timing import counter_clock, find_clock

_FEWEST_REPEATS = 100


class Layout:
    def __init__(self, sample: Sample, options: ReadOptions) -> None:
        self._sample = sample
        self._wanted = self._matching(options.column)
        self._ignored = self._matching(options.ignore)
        self._bookkeeping = id_rules.influx_bookkeeping(sample.columns)
        self.unwatched: dict[Column, str] = dict.fromkeys(self._bookkeeping, "InfluxDB's own")
        self.is_influx = bool(self._bookkeeping)
        self.clock: Clock | None = None
        self.ids = self._given(options.id_column, "--id-column") or []
        given_time = self._given(options.time_column, "--time-column")
        if given_time != []:
            self.clock = find_clock(sample, given_time or self._free(), options, given=bool(given_time))
        if not options.id_column:
            self.ids = self._find_ids(may_count=given_time is None)
        if self.ids and self.clock is None and given_time is None:
            self.clock = self._counting_clock()
        times = self.times()
        self.values = [column for column in self._free(wanted=True) if self._is_watched(column, times)]

    def _matching(self, names: Sequence[str]) -> set[Column]:
        columns = self._sample.columns
        every = [column.name for column in columns]
        return {columns[k] for name in names for k in naming.same_names(name, every)}

    def _given(self, names: Sequence[str], flag: str) -> list[Column] | None:
        every = [column.name for column in self._sample.columns]
        if not names or (list(names) == ["none"] and "none" not in every):
            return [] if names else None
        for name in names:
            if not naming.same_names(name, every):
                raise SteinwatchError(f"{flag}: there is no column {name!r}; {suggest(name, every[:40])}")
        return [self._sample.columns[naming.same_names(name, every)[0]] for name in names]

    def _free(self, *, wanted: bool = False) -> list[Column]:
        """The columns that have no role yet. Those given as --column can only be watched."""
        taken = {*self.ids, *self._bookkeeping, *(() if wanted else self._wanted)}
        taken.update(self._sample.columns[k] for k in (self.clock.columns if self.clock else ()))
        return [column for column in self._sample.columns if column not in taken]

    def times(self) -> list[int | None]:
        """The sample's times."""
        times: list[int | None] = []
        for cells in self._sample.rows if self.clock else ():
            assert self.clock is not None
            times.append(self.clock.read(cells, times[-1] if times else None))
        return times

    def _find_ids(self, *, may_count: bool) -> list[Column]:
        sample, free = self._sample, self._free()
        if self.is_influx:
            return id_rules.influx_ids(sample, self._free(wanted=True))
        values = [column for column in self._wanted if column.plain in naming.VALUE_NAMES]
        found = id_rules.named_ids(sample, free + values)
        free = [column for column in free if column not in found and column not in self._ignored]
        if self.clock:
            return found + id_rules.structural_ids(sample, found, free + values, self.times())
        # With no time, a counter that repeats or starts again shows the ids as well.
        counters = [c for c in free if c.whole and (naming.COUNTER_WORDS & set(c.words) or c.index < 2)]
        for counter in counters if may_count else ():
            others = [column for column in free + values if column is not counter]
            more = id_rules.structural_ids(sample, found, others, counter.numbers)
            if more and numbers_rows(sample, counter, found + more):
                return found + more
        return found

    def _counting_clock(self) -> Clock | None:
        for column in self._free():
            if column.whole and numbers_rows(self._sample, column, self.ids):
                return counter_clock(column)
            if column.kind == "text" and naming.names_time(column.name):
                raise SteinwatchError(
                    f"the times in {column.name!r}, such as {max(column.cells)!r}, cannot be read, and a "
                    "long table needs them; give --time-format with a pattern such as '%d/%m/%Y %H:%M'"
                )
        return None

    def _is_watched(self, column: Column, times: Sequence[int | None]) -> bool:
        if column in self._ignored:
            return False
        if column not in self._wanted and (reason := why_not(self._sample, column, self.ids, times)):
            self.unwatched[column] = reason
            return False
        return True

    def fixed_by_id(self) -> list[Column]:
        """Columns that seem to describe a sensor, such as its floor, and never change for it."""
        if not self.ids or len(self._sample.pairs(self.ids)) < _FEWEST_REPEATS:
            return []
        return [
            column
            for column in self.values
            if column.kind == "number"
            and column not in self._wanted
            and column.plain not in naming.VALUE_NAMES
            and column.distinct > 1
            and id_rules.is_fixed(self._sample, column, self.ids)
        ]

    def details(self) -> list[Column]:
        """Columns that seem to describe the logger, such as its height, and never change."""
        found = [c for c in self.values if c not in self._wanted and may_be_detail(c)]
        return found if len(found) < len(self.values) else []

    def describe(self) -> list[str]:
        notes = [
            f"time: {self.clock.description}" if self.clock else "time: none found, so rows are in order"
        ]
        if self.ids:
            names = " and ".join(repr(column.name) for column in self.ids)
            notes.append(f"a long table, whose streams are named by {names} (--id-column changes it)")
        reasons = Counter(self.unwatched.values())
        groups = [
            f"{naming.listing(c.name for c, why in self.unwatched.items() if why == reason)} ({reason})"
            for reason in reasons
        ]
        return [*notes, f"not watched: {'; '.join(groups)}"] if groups else notes
