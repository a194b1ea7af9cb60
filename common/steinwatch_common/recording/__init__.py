"""One streaming reader for recorded tables of readings, in pure Python.

A reading travels: source (formats, archives, conversion, encoding) -> table (prefix, cells, header) or
fields -> sample -> layout (timing, ids, sensors) -> rows -> order.
"""

from steinwatch_common.recording.batches import Row
from steinwatch_common.recording.options import ReadOptions
from steinwatch_common.recording.reader import Recording, open_recording

__all__ = ["ReadOptions", "Recording", "Row", "open_recording"]
