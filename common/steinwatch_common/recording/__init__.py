"""One streaming reader for recorded tables of readings, in pure Python.

A reading travels: source -> cells -> header, table -> sample -> layout (timing, ids) -> rows -> order.
"""

from steinwatch_common.recording.options import ReadOptions
from steinwatch_common.recording.reader import Recording, open_recording
from steinwatch_common.recording.rows import Row

__all__ = ["ReadOptions", "Recording", "Row", "open_recording"]
