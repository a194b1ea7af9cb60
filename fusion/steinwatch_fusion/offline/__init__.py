"""The monitor on a recording: rows -> ticks -> monitor -> report and plot."""
