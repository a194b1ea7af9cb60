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

# The bank comes first, and a view after its base.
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

SLOW, QUICK, SUDDEN = range(3)

_QUICK_ROWS = 16  # a mean of this span shows what a stream does now


class Table:
    """Each array has one entry for each of the V averages, as a column where that suits V x K arrays."""

    def __init__(self, kinds: tuple[type[View], ...], day: float) -> None:
        self.day, self.kinds, self.views = day, kinds, [kind() for kind in kinds]
        self.with_signal = [view for view in self.views if not view.base]
        self.rows = [(view, average) for view in self.views for average in view.averages(day)]
        self.places = {(view.name, each.scale): v for v, (view, each) in enumerate(self.rows)}
        self.names = [f"{view.name} {each.scale:g} {each.between or ''}".strip() for view, each in self.rows]
        views = [view for view, _ in self.rows]
        self.of_view = {
            view: slice(views.index(view), views.index(view) + views.count(view)) for view in views
        }
        self.span = np.array([[max(each.scale, each.span)] for _, each in self.rows])
        self.is_mean = np.array([[each.between is None] for _, each in self.rows])
        self.share = np.array([[view.share + each.share] for view, each in self.rows])
        self.over_noise = np.array([[view.over_noise] for view in views])
        self.about = np.array([view.about for view in views])
        self.sudden = np.array([[view.about == "forecast"] for view in views])
        self.is_level = np.array([[view.about == "level"] for view in views]) & self.is_mean
        self.has_unit = np.array([[view.about in ("level", "relation")] for view in views]) & ~self.over_noise
        self.quick = (self.span <= _QUICK_ROWS) & self.is_mean & ~self.sudden
        self.single = self.quick & (self.span == 1)
        self.pace = np.where(self.sudden, SUDDEN, np.where(self.span <= _QUICK_ROWS, QUICK, SLOW))[:, 0]
        self.least_rows = np.array([max(view.least_days * day, view.least_rows) for view in views])
        self.symmetric = np.array([view.about == "relation" and not view.rises_only for view in views])
        self.bounded = np.array([view.bounded for view in views])
        self.exact = np.array([view.exact for view in views])
        self.early = np.array([view.early for view in views])
        self.kernel_rows = np.array([self._kernel_row(v) for v in range(len(self.rows))], float)
        self.shape = self.kernel_rows[:, -1:]

    def _kernel_row(self, place: int) -> tuple[float, ...]:
        """See `twin.track`."""
        view, average = self.rows[place]
        signal = self.with_signal.index(view) if average.between is None else -1
        quick, slow = (self.places.get((view.base or "", scale), 0) for scale in average.between or (0, 0))
        return average.scale, signal, quick, slow, average.absolute, self.sudden[place, 0], view.shape(1)
