"""Saved evidence, fitted to today's table of views. So a new view, or another tick, needs no new format."""

import numpy as np

from steinwatch_fusion.state.snapshot import State

_BY_AVERAGE = ("averages", "yardsticks", "episodes", "facts")  # their tables are ... x V x K


def fitted(saved: State, blank: State) -> State:
    """`blank` is of as many streams. An average that was not saved starts from nothing."""
    places = {name: place for place, name in enumerate(saved["rows"])}
    sources = np.array([places.get(name, -1) for name in blank["rows"]])
    known, new = sources >= 0, blank | saved | {"rows": blank["rows"]}
    moved = {source: place for place, source in enumerate(sources.tolist()) if source >= 0}
    for part in _BY_AVERAGE:
        new[part] = {
            name: np.where(known[:, None], array[..., sources, :], blank[part][name])
            if array.ndim > 1
            else array
            for name, array in saved[part].items()
        }
    new["episodes"]["telling"] = np.array(
        [moved.get(v, -1) for v in saved["episodes"]["telling"].tolist()], np.int64
    )
    new["precedents"] = {
        "all": [
            each | {"reach": each["reach"][:, sources] * known, "lead": moved.get(each["lead"], 0)}
            for each in saved["precedents"]["all"]
        ]
    }
    return new
