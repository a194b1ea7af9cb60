"""A figure as a table of points, and how it is written as CSV and drawn."""

import csv
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Row = dict[str, Any]

_AXES = {
    "affected": "streams affected, of 20",
    "arl": "mean ticks to a false alarm",
    "delay": "mean delay in ticks",
    "displacement": "how far the sources are from where they were expected",
    "mse": "mean squared error",
    "norm": "norm of the shift",
    "streams": "streams, K",
    "threshold": "threshold, b",
}

# As in the paper, James-Stein is blue and maximum likelihood gold. These hues also suit colour-blind readers.
_JS, _ML, _PALE = "#0072b2", "#e69f00", "#56b4e9"
_STYLES = {
    "js-wl-cusum": (_JS, "o", "-"),
    "js-srrs": (_JS, "s", "--"),
    "ml-wl-cusum": (_ML, "o", "-"),
    "ml-srrs": (_ML, "s", "--"),
    "glr": ("#555555", "^", "-"),
    "adaptive": ("#009e73", "D", "-"),
    "js-wl-cusum (target Z)": (_PALE, "D", "-"),
    "ls-wl-cusum (target Z)": ("#d55e00", "v", "-"),
    "maximum likelihood": (_ML, "", "-"),
    "James-Stein": (_PALE, "", "-"),
    "positive-part James-Stein": (_JS, "", "-"),
}
_THEORY = {"approximation": "-.", "bound": ":"}


@dataclass(frozen=True)
class Figure:
    """`x`, `y`, `series` and `panels` name columns. A column's standard error is in `<name>_se`."""

    title: str
    rows: Sequence[Row]
    x: str
    y: str = "delay"
    series: str = "detector"
    panels: str | None = None
    highest: float | None = (
        None  # where to cut the y axis, so that one slow detector does not flatten the rest
    )

    def write_csv(self, path: Path) -> None:
        with path.open("w", newline="", encoding="utf-8") as file:
            writer = csv.DictWriter(file, list(self.rows[0]), lineterminator="\n")
            writer.writeheader()
            for row in self.rows:
                writer.writerow({key: f"{v:.5g}" if isinstance(v, float) else v for key, v in row.items()})

    def draw(self, path: Path) -> None:
        from matplotlib.figure import Figure as Canvas

        panels = _grouped(self.rows, self.panels)
        canvas = Canvas(figsize=(3.4 + 4.4 * len(panels), 4.4), layout="constrained")
        canvas.suptitle(self.title)
        every = canvas.subplots(1, len(panels), squeeze=False)[0]
        for axes, (value, rows) in zip(every, panels.items(), strict=True):
            self._draw_panel(axes, rows)
            axes.set_title(f"K = {value}" if self.panels else "", fontsize="medium")
        every[-1].legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, handlelength=3)
        canvas.savefig(path, dpi=110, metadata={"Software": None})

    def _draw_panel(self, axes: "Axes", rows: Sequence[Row]) -> None:
        for name, points in _grouped(rows, self.series).items():
            colour, marker, line = _STYLES[name]
            columns = {key: [point[key] for point in points] for key in points[0]}
            x, y = columns[self.x], columns[self.y]
            axes.plot(x, y, color=colour, marker=marker, linestyle=line, markersize=4, label=name)
            errors = columns[f"{self.y}_se"], columns.get(f"{self.x}_se")
            axes.errorbar(x, y, *errors, fmt="none", ecolor=colour, elinewidth=1)
            for key, line in _THEORY.items():
                if key in columns:
                    axes.plot(x, columns[key], color=colour, linestyle=line, label=f"its {key}")
        if self.x == "arl":
            axes.set_xscale("log")
        elif all(isinstance(row[self.x], int) for row in rows):
            axes.locator_params(axis="x", integer=True, steps=[1, 2, 5, 10])
        axes.set(xlabel=_AXES[self.x], ylabel=_AXES[self.y])
        axes.set_ylim(0, min(1.05 * axes.get_ylim()[1], self.highest or float("inf")))
        axes.grid(alpha=0.25)
        axes.spines[["top", "right"]].set_visible(False)


def _grouped(rows: Sequence[Row], column: str | None) -> dict[Any, list[Row]]:
    groups: dict[Any, list[Row]] = {}
    for row in rows:
        groups.setdefault(row[column] if column else None, []).append(row)
    return groups
