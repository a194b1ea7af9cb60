"""The readings around an incident, thinned to what a plot can show."""

import math
import time
from pathlib import Path
from typing import Any

from steinwatch_common.units import NS_PER_S
from steinwatch_fusion.journal.incidents import span_s
from steinwatch_fusion.journal.reader import JournalReader
from steinwatch_fusion.state.control import read_status

STREAMS = 4
BUCKETS = 300
_LEAST_CONTEXT_TICKS = 60
_STRAGGLERS_S = 10.0

_Point = tuple[float, float]  # value, time: in this order, so that min and max compare values


def read_excerpt(state: Path, incident: int) -> dict[str, Any] | None:
    """The streams that moved most, from well before the change to somewhat after the alarm."""
    tick_s = read_status(state)["tick_s"]
    with JournalReader(state) as reader:
        alarm = reader.event(incident)
        if alarm is None or alarm["event"] != "alarm":
            return None
        began_s, found_s = span_s(alarm)
        context_s = max(found_s - began_s, _LEAST_CONTEXT_TICKS * tick_s)
        start_s, end_s = began_s - 2 * context_s, found_s + context_s
        moved = alarm["streams"][:STREAMS]
        # Each bucket keeps its lowest and its highest reading, so that thinning hides no spike.
        buckets: dict[str, dict[int, tuple[_Point, _Point]]] = {stream["name"]: {} for stream in moved}
        span_ns = int(start_s * NS_PER_S), int(end_s * NS_PER_S)
        for time_ns, name, value in reader.readings(list(buckets), *span_ns) if moved else ():
            if value is not None and math.isfinite(value):
                point = value, time_ns / NS_PER_S
                index = int((point[1] - start_s) / (end_s - start_s) * BUCKETS)
                low, high = buckets[name].get(index, (point, point))
                buckets[name][index] = min(low, point), max(high, point)
    streams = [{**stream, "points": _in_time_order(buckets[stream["name"]])} for stream in moved]
    # Counted from when the alarm was raised, as replayed readings may bear any time.
    settled = time.time() > alarm["raised_s"] + context_s + _STRAGGLERS_S
    return {"streams": streams, "settled": settled}


def _in_time_order(buckets: dict[int, tuple[_Point, _Point]]) -> list[tuple[float, float]]:
    return sorted({(time_s, value) for pair in buckets.values() for value, time_s in pair})
