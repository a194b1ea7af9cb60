"""The errors of a marked fault, or of a very young stream's step, teach nothing of its scale or shape."""

import numpy as np

from steinwatch_fusion.baseline.learned import LearnedModel
from steinwatch_fusion.baseline.records import Floats, Mask
from steinwatch_fusion.state.columns import PerStream

_SHAPE = ("centre", "spread", "second", "fourth", "tail")


class Scales(PerStream):
    kept: Floats  # the variance and the shape, after the last span without a step

    def __init__(self) -> None:
        super().__init__(kept=np.full(1 + len(_SHAPE), np.nan))

    def review(self, model: LearnedModel, shifted: Mask) -> None:
        fields = [model.predictors.records["variance"], *(model.normalizers.records[name] for name in _SHAPE)]
        for field, kept in zip(fields, self.kept, strict=True) if shifted.any() else ():
            np.copyto(field, kept, where=shifted & ~np.isnan(kept))
        self.kept = np.array(fields)
