"""Each machine's score over the last week, and the level by which the overview ranks it."""

import math
import time
from pathlib import Path

import numpy as np

from steinwatch_fusion.baseline.facts import DAY_S, WEEK_DAYS
from steinwatch_fusion.journal.summaries import Floats
from steinwatch_fusion.state.control import read_status
from steinwatch_fusion.status.web.history import Points, highest_scores, listed
from steinwatch_fusion.status.web.subjects import Json, machines

_MOST_POINTS = 150  # which makes each about an hour


def trends(state: Path) -> Json:
    status, now_s = read_status(state), time.time()
    span = now_s - WEEK_DAYS * DAY_S, now_s
    points, names = Points.over(span, _MOST_POINTS), [stream["name"] for stream in status["streams"]]
    scores, columns = highest_scores(state, names, points), {name: k for k, name in enumerate(names)}
    day, found = math.ceil(DAY_S / points.step_s), []
    for machine, members in machines(status).items():
        own = scores[:, [columns[name] for name in members]]
        highest, levels = np.fmax.reduce(own, axis=1), [_level(each) for each in own[-day:].T]
        level = _level(highest[-day:])
        found.append(
            {
                machine.kind: machine.name,
                "scores": listed(highest.round(1)),
                "level": None if math.isinf(level) else round(level, 1),
                "stream": members[int(np.argmax(levels))],
            }
        )
    return points.told() | {"span": span, "machines": found}


def _level(scores: Floats) -> float:
    """What half of these hours reached. Wear lifts that, and a start or one wild reading does not."""
    known = np.sort(scores[~np.isnan(scores)])
    return float(known[(len(known) - 1) // 2]) if len(known) else -math.inf
