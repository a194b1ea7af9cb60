"""Numbers that are nobody's choice: those of the calendar, the circle and floating point."""

HOUR_S, DAY_HOURS, WEEK_DAYS = 3_600, 24, 7
DAY_S = DAY_HOURS * HOUR_S
TURN = 360.0

LARGEST = 1e140  # of a reading, so that every square is finite
SMALLEST = 1 / LARGEST
ROUNDOFF = 1e-12  # of a number: what some arithmetic in double precision leaves uncertain
DUST = 1e-6  # and in single precision
NEVER = 2**62  # a row, or a count

_DAY_WITHOUT_CLOCK = 1440  # rows, as if each were a minute
SAME_TICK = 1.5  # beyond this ratio of ticks, the forecasts' weights are those of another stream


def rows_a_day(tick_s: float | None) -> float:
    return DAY_S / tick_s if tick_s else _DAY_WITHOUT_CLOCK
