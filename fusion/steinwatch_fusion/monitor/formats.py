"""A pipeline's saved state, brought up from each earlier format."""

from functools import partial

import numpy as np

from steinwatch_fusion.baseline.formats import stages_with_names
from steinwatch_fusion.baseline.predictors import Predictors
from steinwatch_fusion.incidents.incidents import OPEN
from steinwatch_fusion.monitor.ranges import from_ranges
from steinwatch_fusion.state.migration import migrated
from steinwatch_fusion.state.snapshot import State

FORMAT = 3


def upgraded(state: State, blank: State, tick_s: float | None) -> State:
    """`blank` is the state of a new pipeline with as many streams, for the parts that a format lacked."""
    steps = [partial(_with_names, blank=blank), partial(_with_evidence, blank=blank, tick_s=tick_s)]
    return migrated(state, steps, "the monitor's state")


def _with_names(old: State, blank: State) -> State:
    """As format 2, but with no experience: the bank goes on watching, and the other views learn beside it."""
    new, model, bank = (
        {key: blank[key] for key in ("last_time_s", "muted", "limits")},
        old["model"],
        old["lookout"],
    )
    new |= {key: old[key] for key in ("streams", "admitted", "last_tick", "uses_saved")}
    training, health = False, blank["health"] | old["health"]
    if "counters" in model:
        rows, _, _, span_end = model["counters"]
        model = stages_with_names(model) | {"rows": rows, "span_end": span_end}
        model |= dict(zip(("first_row", "ready_row", "given"), model["columns"], strict=True))
        training = not (model["ready_row"] <= rows).any()
        conditions = model["predictors"]["records"]["condition"]
        health |= {"spell": conditions.copy(), "began": np.full(len(conditions), float(rows))}
    new["model"], new["notes"] = model, blank["notes"] | {"standing": old["notes"]}
    new["health"] = health | {"summary_row": model["rows"] + health["summary_row"]}
    new["bank"] = {key: bank[key] for key in bank if key not in ("aim", "aimed")} | {
        "targets": dict(zip(("target", "point", "shift"), bank["aim"], strict=True)),
        "targeted_row": bank["aimed"][0],
        "targeted_streams": bank["aimed"][1],
        "training": training,
    }
    opened, tick, level, shift = np.full(old["admitted"], np.nan), *np.zeros((3, old["admitted"]))
    named = np.zeros(old["admitted"], bool)
    if incident := old["tracker"]["open"]:
        columns, involved = incident["columns"], incident["involved"]
        level[columns], shift[columns], named[columns] = incident["levels"], incident["shifts"], True
        opened[involved], tick[involved] = incident["row"], incident["tick"]
    tracker = {"opened": opened, "tick": tick, "named": named, "level": level, "shift": shift}
    return new | {"judge": {"history": old["tracker"]["history"], "tracker": tracker}}


def _with_evidence(old: State, blank: State, tick_s: float | None) -> State:
    new = blank | {key: old[key] for key in blank if key in old and key != "experience"}
    if "experience" in old:
        new["experience"] = from_ranges(old["experience"], tick_s)
    else:
        new["experience"]["overlap"]["factor"] = old["bank"]["correction"]
    streams = old["admitted"]
    new["bank"] = blank["bank"] | old["bank"]
    new["history"] = blank["history"] | old["judge"]["history"] | {"deviations": np.ones(streams)}
    if "predictors" in old["model"]:
        (predictors := Predictors()).restore(old["model"]["predictors"])
        new["history"]["deviations"] = predictors.deviations()
    _reopen(old["judge"]["tracker"], new, old["model"]["rows"])
    return new


def _reopen(tracker: State, new: State, row: int) -> None:
    """The incidents that were announced go on, and a held one still ends with its recovery."""
    involved = ~np.isnan(tracker["opened"]) & ~(
        tracker.get("hushed", np.False_) | tracker.get("released", False)
    )
    named = [(int(tracker["tick"][k]), k) for k in np.flatnonzero(involved & tracker["named"]).tolist()]
    named += [(tick, column) for tick, column in tracker.get("overtaken", ())]
    incidents = new["incidents"]
    incidents["phase"][involved] = OPEN
    incidents["told"]["sized_row"][involved] = incidents["last_rare"][involved] = row
    incidents["told"]["found_row"][involved] = row
    new["positions"] |= {
        "home": tracker["level"],
        "shift": tracker["shift"],
        "stepped": tracker["shift"] != 0,
    }
    new["positions"]["deviation"] = new["history"]["deviations"]
    for tick in sorted({tick for tick, _ in named}):
        own = [column for at, column in named if at == tick]
        joined = [k for k in np.flatnonzero(involved & (tracker["tick"] == tick)).tolist() if k not in own]
        incidents["open"].append({"tick": tick, "row": row, "age": 1, "named": own, "joined": joined})
        reach = np.zeros((2, len(new["experience"]["evidence"]["rows"])))
        blank = {"day": 0.0, "days": 0.0, "reach": reach, "lead": 0, "side": 1, "tick": tick, "is_open": True}
        new["experience"]["evidence"]["precedents"]["all"] += [blank | {"column": column} for column in own]
