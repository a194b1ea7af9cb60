"""The views, and their averages as the rows of one table."""

import numpy as np

from steinwatch_fusion.evidence.view import View
from steinwatch_fusion.evidence.views.bank import Bank
from steinwatch_fusion.evidence.views.duration import Duration
from steinwatch_fusion.evidence.views.jump import Jump
from steinwatch_fusion.evidence.views.level import Level
from steinwatch_fusion.evidence.views.noise import Noise
from steinwatch_fusion.evidence.views.relation import Relation
from steinwatch_fusion.evidence.views.schedule import Schedule
from steinwatch_fusion.evidence.views.step import Step
from steinwatch_fusion.evidence.views.swing import Swing
from steinwatch_fusion.evidence.views.wear import Wear

# A view comes after its base. Saved state follows this order, so a change to it is a new format.
VIEWS: tuple[type[View], ...] = (
    Bank,
    Jump,
    Level,
    Step,
    Swing,
    Duration,
    Relation,
    Wear,
    Noise,
    Schedule,
)


class Table:
    """Each array has one entry for each of the V averages, as a column where that suits V x K arrays."""

    def __init__(self, kinds: tuple[type[View], ...], day: float) -> None:
        self.day, self.views = day, [kind(day) for kind in kinds]
        self.with_signal = [view for view in self.views if not view.base]
        self.rows = [(view, average) for view in self.views for average in view.averages(day)]
        self.places = {(view.name, each.scale): v for v, (view, each) in enumerate(self.rows)}
        self.span = np.array([[max(each.scale, each.span)] for _, each in self.rows])
        self.share = np.array([[view.share] for view, _ in self.rows])
        self.least_rows = np.array([[max(view.least_days * day, view.least_rows)] for view, _ in self.rows])
        self.rises_only = np.array([[view.rises_only] for view, _ in self.rows])
        self.calibrated = np.array([[view.calibrated] for view, _ in self.rows])
        self.misfits = np.array([[view.misfits] for view, _ in self.rows])
        self.matures = np.array([view.matures for view, _ in self.rows])
        self.bounded = np.array([[view.bounded] for view, _ in self.rows])
        self.symmetric = np.array([[view.symmetric] for view, _ in self.rows])
        self.shrunk = np.array([view.shrunk for view, _ in self.rows])
        self.sudden = np.array([[view.about == "forecast"] for view, _ in self.rows])
        self.is_mean = np.array([[each.between is None] for _, each in self.rows])
        self.kernel_rows = np.array([self._kernel_row(v) for v in range(len(self.rows))], float)

    def _kernel_row(self, place: int) -> tuple[float, ...]:
        """The scale; the signal's place or -1; those of a difference's two means; and two flags."""
        view, average = self.rows[place]
        if not average.between:
            return average.scale, self.with_signal.index(view), 0, 0, False, view.calibrated
        quick, slow = (self.places[view.base or view.name, scale] for scale in average.between)
        return average.scale, -1, quick, slow, average.absolute, view.calibrated
