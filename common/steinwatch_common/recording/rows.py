"""Records into rows of readings, and the streams that they belong to."""

import operator
import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence

from steinwatch_common.errors import SteinwatchError
from steinwatch_common.recording import limits, naming
from steinwatch_common.recording.batches import Batch, ReadNumbers, Records, RegularLines, RegularRows, Row
from steinwatch_common.recording.faults import Faults
from steinwatch_common.recording.layout import Layout
from steinwatch_common.recording.numbers import is_number
from steinwatch_common.recording.options import ReadOptions
from steinwatch_common.recording.table import AnyTable
from steinwatch_common.recording.values import Values
from steinwatch_common.units import NS_PER_S, format_duration

Picker = Callable[[Sequence[str]], tuple[str, ...]]

_HOUR_NS = 3600 * NS_PER_S


def picker(places: Sequence[int]) -> Picker:
    if len(places) > 1:
        return operator.itemgetter(*places)
    return (lambda cells, place=places[0]: (cells[place],)) if places else lambda cells: ()  # type: ignore[misc]


class _Series:
    """The rows of one id; in a wide table, all rows. A column sleeps until it holds its first number."""

    __slots__ = ("asleep", "count", "label", "pick", "pick_asleep", "places", "previous_ns", "streams")

    def __init__(self, label: str) -> None:
        self.label = label
        self.places: list[int] = []
        self.streams: tuple[int, ...] = ()
        self.asleep: list[int] = []
        self.pick = self.pick_asleep = picker([])
        self.previous_ns: int | None = None
        self.count = 0


class Parser:
    """Streams keep their places from one pass to the next."""

    def __init__(self, table: AnyTable, layout: Layout, values: Values, options: ReadOptions) -> None:
        self._table, self._clock, self._values = table, layout.clock, values
        self._ids = [column.index for column in layout.ids]
        self._watched = [column.index for column in layout.values]
        self._single = len(layout.values) == 1
        self._width = len(table.names)
        self._new_columns_are_tags = layout.is_influx and "_value" in table.names
        self._exported = table.names == ["time", "stream", "value"]
        self._column, self._ignore = _Choice(options.column), _Choice(options.ignore)
        self._by_key: dict[tuple[str, ...], _Series] = {}
        self._by_label: dict[str, _Series] = {}
        self.streams: list[str] = []
        self._taken: set[str] = set()
        self.rows = self.steps_back = self.steps_forward = self.repeats = 0
        if not self._ids:
            numeric = {column.index for column in layout.values if column.kind == "number"}
            whole = self._series(())
            self._wake(whole, [place for place in whole.asleep if place in numeric])

    def known_names(self) -> list[str]:
        """Everything that --column or --ignore could name."""
        names = self._table.names
        ids = [label for label in self._by_label if label]
        return [*names, *ids, *(self._name(label, place) for label in ids for place in self._watched)]

    def without_numbers(self) -> list[str]:
        if not self._ids:
            written = self._table.header.names
            unnamed = {k for k, name in enumerate(written) if not name}
            return [self._table.names[k] for k in self._by_label[""].asleep if k not in unnamed]
        return [series.label for series in self._by_label.values() if series.asleep and not series.places]

    def lookalike_ids(self) -> list[str]:
        """The first two ids that differ only in their case or in a mark at one end."""
        seen: dict[str, str] = {}
        for label in self._by_label:
            loose = re.sub(r"[.,\s]+(?=/|$)", "", unicodedata.normalize("NFKC", label).casefold())
            if seen.setdefault(loose, label) != label:
                return [seen[loose], label]
        return []

    def batches(self, faults: Faults, follow: bool, read_numbers: ReadNumbers | None) -> Iterator[Batch]:
        """One pass, in the file's order."""
        self.rows = self.steps_back = self.steps_forward = self.repeats = 0
        for series in self._by_label.values():
            series.previous_ns, series.count = None, 0
        for records in self._table.batches(faults, follow):
            if len(self._table.names) > self._width:
                self._widen()
            regular = (
                self._parse_regular(records, read_numbers) if isinstance(records, RegularLines) else None
            )
            if rows := regular or self._parse(records, faults):
                yield rows

    def _parse_regular(self, lines: RegularLines, read_numbers: ReadNumbers | None) -> RegularRows | None:
        """What `_parse` would give, a column at a time. None if any row needs a closer look."""
        key_of, count, width = picker(self._ids), len(lines), len(self._table.names)
        series = self._by_key.get(key := key_of(lines[0][1]))
        if not (series and series.places) or (key and not self._clock) or key_of(lines[-1][1]) != key:
            return None
        values = self._values.read_lines(lines, series.places, read_numbers) if read_numbers else None
        if values is not None:
            width = 1 + max([0, *self._ids, *series.asleep, *(self._clock.columns if self._clock else ())])
        cells = lines.cells() if values is None else lines.first_cells(width)
        same_id = all(cells[k::width].count(cells[k]) == count for k in self._ids)
        if not same_id or any(is_number(cell) for k in series.asleep for cell in set(cells[k::width])):
            return None
        if values is None:
            picked = [""] * (count * len(series.places))
            for n, place in enumerate(series.places):
                picked[n :: len(series.places)] = cells[place::width]
            if (values := self._values.read_plain(picked)) is None:
                return None
        times_ns = self._regular_times(cells, width, series) if self._clock else [None] * count
        if times_ns is None:
            return None
        self.rows += count
        return RegularRows(range(self.rows - count, self.rows), times_ns, series.streams, values)

    def _regular_times(self, cells: list[str], width: int, series: _Series) -> list[int] | None:
        assert self._clock is not None
        if len(self._clock.columns) == 1:
            texts = cells[self._clock.columns[0] :: width]
        else:
            texts = [self._clock.text(cells[start : start + width]) for start in range(0, len(cells), width)]
        if series.previous_ns is None or not (times_ns := self._clock.read_all(texts, series.previous_ns)):
            return None
        if times_ns[0] < series.previous_ns or times_ns != sorted(times_ns):
            return None
        forward = len({series.previous_ns, *times_ns}) - 1
        self.steps_forward += forward
        self.repeats += len(times_ns) - forward
        series.previous_ns = times_ns[-1]
        return times_ns

    def _parse(self, records: Records, faults: Faults) -> list[Row]:
        rows: list[Row] = []
        key_of, clock, read, by_key = picker(self._ids), self._clock, self._values.read, self._by_key
        time_ns = None
        for row, (line, cells) in enumerate(records, self.rows):
            if not cells:
                faults.lose(row, line, "the cells do not match the columns", "split the file there")
                continue
            key = key_of(cells)
            series = by_key.get(key) or self._series(key)
            if clock is not None:
                time_ns = clock.read(cells, series.previous_ns)
                if (
                    time_ns is None
                    and (time_ns := self._without_time(row, line, cells, series, faults)) is None
                ):
                    continue
                if series.previous_ns is not None and time_ns > series.previous_ns:
                    self.steps_forward += 1
                elif series.previous_ns is not None:
                    self._not_forward(series.previous_ns - time_ns, line, faults)
                series.previous_ns = time_ns
            elif key:  # with no time at all, every stream's nth reading is in tick n
                time_ns, series.count = series.count * NS_PER_S, series.count + 1
            if series.asleep and any(series.pick_asleep(cells)):
                number = self._values.number
                self._wake(
                    series, [k for k in series.asleep if number(cells[k].strip(), k, line) is not None]
                )
            rows.append((row, time_ns, series.streams, read(series.pick(cells), series.places, line, faults)))
        self.rows += len(records)
        return rows

    def _without_time(
        self, row: int, line: int, cells: list[str], series: _Series, faults: Faults
    ) -> int | None:
        text = self._clock.text(cells).strip() if self._clock else ""
        if not (text or self._ids or series.previous_ns is None):
            faults.add(
                "rows without a time", line, "there is no time, so the row takes that of the one before"
            )
            return series.previous_ns
        faults.lose(row, line, f"{text[:40]!r} is not a time", "give --time-format, or --time-column none")
        return None

    def _not_forward(self, back_ns: int, line: int, faults: Faults) -> None:
        if not back_ns:
            self.repeats += 1
            return
        self.steps_back += 1
        if self._clock and not self._clock.newest_first:
            autumn = self._clock.kind == "date" and _HOUR_NS / 2 <= back_ns <= _HOUR_NS
            hint = "; if daylight saving ended there, give --timezone" if autumn else ""
            back = back_ns // NS_PER_S if self._clock.kind == "count" else format_duration(back_ns / NS_PER_S)
            faults.add("steps back in time", line, f"the time goes back by {back}{hint}")

    def _series(self, key: tuple[str, ...]) -> _Series:
        label = unicodedata.normalize("NFC", "/".join(filter(None, map(str.strip, key))))
        if self._exported:  # `steinwatch export` guards names against spreadsheets
            label = label.removeprefix("'")
        if label not in self._by_label:
            if len(self._by_label) >= limits.COLUMNS:
                raise SteinwatchError(
                    f"{self._table.source.name} seems to have over {limits.COLUMNS:,} ids; give the right "
                    "--id-column, or --id-column none"
                )
            self._by_label[label] = _Series(label)
            self._offer(self._by_label[label], self._watched)
        self._by_key[key] = self._by_label[label]
        return self._by_label[label]

    def _name(self, label: str, place: int) -> str:
        column = self._table.names[place]
        # `state` is a value too, beside which a thermostat has further columns.
        valued = naming.plain(column) in naming.VALUE_NAMES or not self._table.header.line
        if label and (column in ("value", "_value", "state") or (valued and self._single)):
            return label
        return f"{label}/{column}" if label else column

    def _offer(self, series: _Series, places: Sequence[int]) -> None:
        for place in places:
            names = (self._table.names[place], series.label, self._name(series.label, place))
            if not self._ignore.has(names, self._table.names) and (
                not self._column.given or self._column.has(names, self._table.names)
            ):
                series.asleep.append(place)
        series.pick_asleep = picker(series.asleep)

    def _wake(self, series: _Series, places: list[int]) -> None:
        if not places:
            return
        limits.check_width(len(self.streams) + len(places), self._table.source.name, "streams")
        woken = set(places)
        series.asleep = [place for place in series.asleep if place not in woken]
        series.places = series.places + places
        series.streams += tuple(range(len(self.streams), len(self.streams) + len(places)))
        series.pick, series.pick_asleep = picker(series.places), picker(series.asleep)
        for place in places:
            name = self._name(series.label, place)
            self._table.source.check_decoded(name)
            self.streams.append(naming.distinct([*self.streams, name])[-1] if name in self._taken else name)
            self._taken.add(self.streams[-1])

    def _widen(self) -> None:
        """A later header has brought new columns."""
        added = list(range(self._width, len(self._table.names)))
        self._width = len(self._table.names)
        if self._new_columns_are_tags:
            self._ids[-1:-1] = added
            return
        self._watched += added
        for series in self._by_label.values():
            self._offer(series, added)


class _Choice:
    """The names given to --column or --ignore. One that is no column's exact name may be spelled loosely."""

    def __init__(self, given: Sequence[str]) -> None:
        self.given = set(given)
        self._loose: set[str] | None = None

    def has(self, names: Sequence[str], columns: Sequence[str]) -> bool:
        if self._loose is None:
            self._loose = set(map(naming.plain, self.given.difference(columns)))
        return bool(self.given) and any(
            name in self.given or naming.plain(name) in self._loose for name in names
        )
