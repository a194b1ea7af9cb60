"""A pipeline's saved state, brought up from each earlier format."""

import functools
from collections.abc import Callable

import numpy as np

from steinwatch_fusion.baseline.formats import stages_with_names
from steinwatch_fusion.state.migration import migrated
from steinwatch_fusion.state.snapshot import State

FORMAT = 3


def upgraded(state: State, blank: Callable[[int], State]) -> State:
    """`blank` gives the state of a new pipeline with so many streams, for the parts that a format lacked."""
    return migrated(state, [functools.partial(_with_ranges, blank=blank), dict], "the monitor's state")


def _with_ranges(old: State, blank: Callable[[int], State]) -> State:
    """The bank goes on watching. The ranges learn beside it, and join when they have had their training."""
    new, model, bank = blank(old["admitted"]), old["model"], old["lookout"]
    new |= {key: old[key] for key in ("streams", "admitted", "last_tick", "uses_saved")}
    training = False
    if "counters" in model:
        rows, _, _, span_end = model["counters"]
        model = stages_with_names(model) | {"rows": rows, "span_end": span_end}
        model |= dict(zip(("first_row", "ready_row", "given"), model["columns"], strict=True))
        training = not (model["ready_row"] <= rows).any()
        new["experience"]["ranges"]["rows"] = new["experience"]["routine"]["first_row"] = rows
        new["experience"]["overlap"]["factor"] = bank["correction"]
        conditions = model["predictors"]["records"]["condition"]
        new["health"] |= {"spell": conditions.copy(), "began": np.full(len(conditions), float(rows))}
    new["model"], new["review_row"] = model, model["rows"] + 1
    new["bank"] = {key: bank[key] for key in bank if key not in ("aim", "aimed")} | {
        "targets": dict(zip(("target", "point", "shift"), bank["aim"], strict=True)),
        "targeted_row": bank["aimed"][0],
        "targeted_streams": bank["aimed"][1],
        "training": training,
    }
    new["notes"]["standing"] = old["notes"]
    new["health"] |= old["health"] | {"summary_row": model["rows"] + new["health"]["summary_row"]}
    new["judge"]["history"] |= old["tracker"]["history"]
    if incident := old["tracker"]["open"]:
        tracker, columns, involved = new["judge"]["tracker"], incident["columns"], incident["involved"]
        tracker["level"][columns], tracker["shift"][columns] = incident["levels"], incident["shifts"]
        tracker["named"][columns] = True
        for key, value in (
            ("opened", incident["row"]),
            ("tick", incident["tick"]),
            ("crossed", incident["last_crossing_row"]),
            ("size", incident["size"]),
            ("quiet", max(32, 4 * incident["age"]) if incident["held"] else 100),
        ):
            tracker[key][involved] = value
    return new
