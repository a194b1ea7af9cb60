import csv
import importlib.util
import math

import pytest
from click.testing import CliRunner

from steinwatch_common.errors import SteinwatchError
from steinwatch_fusion.commands import reproduce as command
from steinwatch_fusion.detectors import kernel_name
from steinwatch_fusion.paper.experiments import FIGURES, sparse
from steinwatch_fusion.paper.study import Study
from steinwatch_fusion.thresholds import calibrated
from steinwatch_fusion.thresholds.workers import Workers
from support.needs import need


def table(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def figures(tmp_path_factory):
    need(importlib.util.find_spec("matplotlib"), "the plot extra")
    need(kernel_name() != "numpy", "the C kernel, for speed")
    folder = tmp_path_factory.mktemp("figures")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.mktemp("cache")))
        patch.setattr(command, "_QUICK_RUNS", 50)
        patch.setattr(calibrated, "_RUNS", 100)
        CliRunner().invoke(
            command.reproduce, ["--quick", "--jobs", "1", "--out", folder], catch_exceptions=False
        )
    return folder


@pytest.mark.slow
def test_every_figure_is_a_picture_and_a_table_with_standard_errors(figures):
    for name in FIGURES:
        assert (figures / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        y = "mse" if name == "mse" else "delay"
        assert all(0 < float(row[f"{y}_se"]) < float(row[y]) / 2 for row in table(figures / f"{name}.csv"))
    for row in table(figures / "bound.csv"):
        assert float(row["delay"]) - 3 * float(row["delay_se"]) < float(row["bound"])
    delays = {
        row["detector"]: float(row["delay"])
        for row in table(figures / "streams.csv")
        if row["streams"] == "50"
    }
    assert delays["js-srrs"] < delays["glr"] < delays["ml-wl-cusum"] < delays["ml-srrs"]


def test_sparse_delays_agree_with_the_reference(shared):
    """benchmarks/paper.py holds every row to 5%, with the runs that this needs."""
    need(kernel_name() != "numpy", "the C kernel, for speed")
    ours = {(f"k={row['affected']}", row["detector"]): row for row in sparse(Study(150, 0, Workers())).rows}
    ratios = []
    for reference in table(shared / "reference" / "delays.csv"):
        if reference["experiment"] == "sparse":
            row, delay = ours[reference["setting"], reference["detector"]], float(reference["delay"])
            assert row["delay"] == pytest.approx(delay, abs=4 * row["delay_se"] + 0.02 * delay)
            ratios.append(row["delay"] / delay)
    assert len(ratios) == 30
    assert math.fsum(ratios) / 30 == pytest.approx(1, abs=0.03)


def test_a_folder_that_cannot_be_made_is_refused(tmp_path):
    (tmp_path / "file").touch()
    arguments = ["--no-plots", "--jobs", "1", "--out", tmp_path / "file" / "figures"]
    with pytest.raises(SteinwatchError, match="give --out another folder"):
        CliRunner().invoke(command.reproduce, arguments, catch_exceptions=False)
