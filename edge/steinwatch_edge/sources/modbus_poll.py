"""A Modbus source's requests, as far as its devices have turned out to take them."""

import time
from typing import Any, NamedTuple

from steinwatch_edge.sources.base import Fault
from steinwatch_edge.sources.modbus_line import BadAddress, Line, LineDown, NoAnswer, Tcp, Uart
from steinwatch_edge.sources.registers import Order, Request, Value, plan

# Some devices meet an unknown address with silence, and asking each time would cost their other values. So
# after its first, second and later misses in a row, a request waits this many times as long as it took.
_SKIPPED_FOR = (0, 4, 16, 60)
# A refusal may have been a passing one, so split requests are joined again: after this many polls, and
# after twice as many each time that they have to be split anew.
_REJOIN_AFTER = (2, 1024)


class Raw(NamedTuple):
    number: float
    exponent: int | None = None


class _Miss(NamedTuple):
    retry_s: float
    misses: int
    fault: Fault


class Poll:
    def __init__(
        self,
        line: Line,
        place: Tcp | Uart,
        values: dict[str, Value],
        unit_id: int,
        order: Order,
        timeout_s: float,
    ) -> None:
        self.line, self._place = line, place
        self._values, self._unit_id, self._order, self._timeout_s = values, unit_id, order, timeout_s
        self._requests = plan(values, unit_id)
        self._exponents = {
            name: _exponent(value) for name, value in values.items() if value.exponent is not None
        }
        self._unanswered: dict[tuple[int, str], _Miss] = {}
        self._patience, self._polls_apart = _REJOIN_AFTER[0], 0
        self._last_exponents: dict[str, float] = {}
        self._answering: set[int] = set()  # units, in this poll
        self._down: LineDown | None = None  # likewise

    def read(self) -> dict[str, Raw | Fault | None]:
        found: dict[str, Raw | Fault | None] = {}
        self._answering, self._down = set(), None
        # What timed out goes last, so that it cannot hide the other values of its unit.
        waiting = sorted(self._requests, key=lambda request: self._unanswered.get(_key(request), (0.0,))[0])
        with self.line.turn:
            while waiting:
                outcome = self._ask(request := waiting.pop(0))
                if isinstance(outcome, BadAddress) and (halves := request.halves()):
                    self._requests = [each for each in self._requests if each is not request] + halves
                    waiting = halves + waiting
                elif isinstance(outcome, Fault):
                    found |= dict.fromkeys(request.values, outcome)
                else:
                    found |= {name: self._raw(name, request, outcome) for name in request.values}
            found |= self._with_far_exponents(found)
        self._rejoin({name for name, raw in found.items() if not isinstance(raw, Fault)})
        return found

    def _raw(self, name: str, request: Request, words: list[int]) -> Raw:
        number, exponent = request.decode(self._values[name], words, self._order), self._exponents.get(name)
        if exponent and request.covers(exponent):
            return Raw(number, int(request.decode(exponent, words, self._order)))
        return Raw(number)

    def _with_far_exponents(self, found: dict[str, Raw | Fault | None]) -> dict[str, Raw | Fault | None]:
        """They are read last. If one has changed since the poll before, the value may belong to either."""
        lacking = {
            name: raw
            for name in self._exponents
            if isinstance(raw := found[name], Raw) and raw.exponent is None
        }
        whole: dict[str, Raw | Fault | None] = {}
        for request in plan({name: self._exponents[name] for name in lacking}, self._unit_id):
            outcome = self._ask(request)
            for name, value in request.values.items():
                if isinstance(outcome, Fault):
                    whole[name] = outcome
                    continue
                exponent = request.decode(value, outcome, self._order)
                steady = self._last_exponents.get(name, exponent) == exponent
                whole[name] = Raw(lacking[name].number, int(exponent)) if steady else None
                self._last_exponents[name] = exponent
        return whole

    def _rejoin(self, good: set[str]) -> None:
        apart = [request for request in self._requests if request.values.keys() <= good]
        joined = plan({name: value for each in apart for name, value in each.values.items()}, self._unit_id)
        if set(map(_key, joined)) == set(map(_key, apart)):
            self._polls_apart = 0
        elif self._polls_apart < self._patience:
            self._polls_apart += 1
        else:
            self._requests = [each for each in self._requests if each not in apart] + joined
            self._patience, self._polls_apart = min(2 * self._patience, _REJOIN_AFTER[1]), 0

    def _ask(self, request: Request) -> list[int] | Fault:
        key, unit = _key(request), request.unit_id
        before, began_s = self._unanswered.get(key), time.monotonic()
        if self._down:
            return self._down
        if before and began_s < before.retry_s:
            return before.fault
        try:
            contents = self.line.ask(self._place, request, self._timeout_s)
        except NoAnswer as fault:
            miss = _Miss(now_s := time.monotonic(), 1, fault)
            if before and unit in self._answering:
                skipped_s = _SKIPPED_FOR[min(before.misses, len(_SKIPPED_FOR) - 1)] * (now_s - began_s)
                advice = 'check the address, or try pause = "100ms" or more'
                problem = f"unit {unit} ignores {request}, though it answers others; {advice}"
                miss = _Miss(now_s + skipped_s, before.misses + 1, BadAddress(problem))
            self._unanswered[key] = miss
            return miss.fault
        except Fault as fault:
            self._down = fault if isinstance(fault, LineDown) else None
            return fault
        self._answering.add(unit)
        self._unanswered.pop(key, None)
        return contents


def _key(request: Request) -> tuple[int, str]:
    return request.unit_id, str(request)


def _exponent(value: Value) -> Value:
    address: dict[str, Any] = {value.table: value.exponent}
    return Value(**address, type="int16", order=value.order, unit_id=value.unit_id)
