"""The time that a message gives for its own readings."""

import math
import time
from datetime import UTC, datetime, timedelta

from steinwatch_common.line_protocol import NS_PER_UNIT, unit_by_size
from steinwatch_common.units import NS_PER_S
from steinwatch_edge.sources.base import Fault
from steinwatch_edge.sources.values import excerpt, to_number

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_CLOCK_SLACK_NS = 60 * NS_PER_S  # the times come from another machine's clock
_YEAR_2001_NS = 978_307_200 * NS_PER_S


def parse_time_ns(value: object, unit: str | None = None) -> int:
    """Of ISO 8601 with a zone, or of a Unix time, whose size shows its `unit` if none is given."""
    value = value[:64] if isinstance(value, str) else value
    number = value if type(value) is int else to_number(value)
    if isinstance(number, int | float):
        if not math.isfinite(number):
            raise Fault("the time is not a finite number", excerpt(value))
        whole, fraction = divmod(number, 1)
        per_unit = NS_PER_UNIT[unit or unit_by_size(number)]
        return int(whole) * per_unit + round(fraction * per_unit / 1000) * 1000
    try:
        moment = datetime.fromisoformat(str(value).strip())
    except ValueError:
        raise Fault("the time is neither Unix seconds nor ISO 8601", excerpt(value)) from None
    if moment.tzinfo is None:
        raise Fault("the time has no zone; end it with Z or an offset such as +02:00", excerpt(value))
    return (moment - _EPOCH) // timedelta(microseconds=1) * 1000


def is_ahead(moment_ns: int) -> bool:
    return moment_ns > time.time_ns() + _CLOCK_SLACK_NS


def live_time_ns(value: object, unit: str | None = None) -> int:
    """As `parse_time_ns`, from a device whose clock may never have been set."""
    try:
        moment_ns = parse_time_ns(value, unit)
        if moment_ns < _YEAR_2001_NS or is_ahead(moment_ns):
            when = "before 2001" if moment_ns < _YEAR_2001_NS else "in the future by this node's clock"
            check = f"the clocks, and that its precision is {unit}" if unit else "the clocks"
            raise Fault(f"the time is {when}; check {check}", excerpt(value))
    except Fault as fault:
        raise Fault(f"{fault.problem}, or set time = false to stamp on arrival", fault.detail) from None
    return moment_ns
