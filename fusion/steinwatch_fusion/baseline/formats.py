"""The learned stages' saved state, from format 1, which kept records by position, to format 2."""

import numpy as np

from steinwatch_fusion.baseline.records import Floats
from steinwatch_fusion.state.snapshot import State

# Each field with its length, if that is not 1.
_PREDICTOR_1 = (
    "forecasts:9 weights:9 products:45 fresh homing started count level_count recent_count pinned variance "
    "step_variance last quantum run runs hold longest idle_rows idle_ticks gap usual_gap usual_idle outliers "
    "calm withheld condition"
)
_NORMALIZER_1 = "count tail doubt wander centre spread second fourth"  # later fields served no more
_COMPONENTS_1 = ("scales", "axes", "variances", "readers", "lag_weights", "members")


def stages_with_names(stages: State) -> State:
    predictors, decorrelator = stages["predictors"], stages["decorrelator"]
    components = dict(zip(_COMPONENTS_1, decorrelator["components"], strict=True))
    return {
        **stages,
        "predictors": {**predictors, "records": _named(predictors["records"], _PREDICTOR_1)},
        "normalizers": {"records": _named(stages["normalizers"]["records"], _NORMALIZER_1)},
        "decorrelator": {**decorrelator, "components": components},
    }


def _named(table: Floats, layout: str) -> State:
    fields = [field.partition(":") for field in layout.split()]
    parts = np.split(table, np.cumsum([int(length or 1) for _, _, length in fields]), axis=1)[:-1]
    return {
        name: part if length else part[:, 0] for (name, _, length), part in zip(fields, parts, strict=True)
    }
