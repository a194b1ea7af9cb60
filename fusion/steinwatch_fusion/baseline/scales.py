"""What a stream's errors must not teach of its scale and shape is taken back at the end of the span."""

import numpy as np

from steinwatch_fusion.baseline.learned import LearnedModel
from steinwatch_fusion.baseline.records import Floats, Mask
from steinwatch_fusion.state.columns import PerStream

_SHAPE = ("centre", "spread", "second", "fourth", "tail")


class Scales(PerStream):
    kept: Floats  # the variance and the shape, as the span began

    def __init__(self) -> None:
        super().__init__(kept=np.full(1 + len(_SHAPE), np.nan))

    def review(self, model: LearnedModel, faulty: Mask, restarted: Mask) -> None:
        """A `restarted` forecast takes a shift in, so the centre of its errors must not keep it too."""
        fields = [model.predictors.records["variance"], *(model.normalizers.records[name] for name in _SHAPE)]
        if (faulty | restarted).any():
            for name, field, kept in zip(("variance", *_SHAPE), fields, self.kept, strict=True):
                np.copyto(field, kept, where=(faulty | restarted & (name == "centre")) & ~np.isnan(kept))
        self.kept = np.array(fields)
