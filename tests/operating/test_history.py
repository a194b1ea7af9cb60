"""A stream's chart, from the summaries and the journal's rows, against the readings themselves."""

import contextlib
import json
import shutil

import numpy as np
import pytest

from steinwatch_common.database import seal, used_bytes
from steinwatch_common.packed import pack_columns, pack_values
from steinwatch_fusion.daemon.summarizer import Summarizer
from steinwatch_fusion.journal.schema import unpack_reading
from steinwatch_fusion.journal.summaries import (
    SUMMARIES,
    SUMMARIES_FILE,
    Batch,
    SummaryWriter,
    read_scores,
    read_summaries,
    reading_summaries,
)
from steinwatch_fusion.status.web import history
from steinwatch_fusion.status.web.history import MOST_POINTS, Points, highest_scores, read_history
from support.equipment import watcher
from support.needs import ROOT
from support.streams import names_for

START_S, ROWS, SPIKE, GAP = 1_700_000_123, 40_000, 23_456, slice(30_000, 31_000)
TIMES = START_S + np.arange(ROWS, dtype=float)
WHOLE = (START_S, START_S + ROWS)
FLOW = 101_325 + np.random.default_rng(0).standard_normal(ROWS)
FLOW[SPIKE], FLOW[GAP] = 101_400, np.nan
MIDDLE = 101_325 + np.sin(TIMES / 900)


@pytest.fixture
def journal(events):
    """The stream is in column 41, behind streams that joined earlier."""
    for column in range(42):
        events.journal.add_stream(column, 0, f"pump/s{column}" if column < 41 else "pump/flow")
    for time_s, value in zip(TIMES.tolist(), FLOW.tolist(), strict=True):
        events.journal.add_row(0, int(time_s) * 10**9, None, pack_columns([7, 41]), pack_values([0.0, value]))
    events.journal.commit()
    return events


@contextlib.contextmanager
def writing(journal, journal_id=None):
    with contextlib.closing(SUMMARIES.open(journal.state / SUMMARIES_FILE)) as db:
        yield SummaryWriter(db, journal_id or journal.journal.journal_id), db


def summarize(journal, rows=slice(0, ROWS), journal_id=None):
    """With a tick of 4 s, which makes fewer rows to write."""
    with writing(journal, journal_id) as (writer, _):
        read, middle = (np.outer(each[rows], np.arange(42) == 41) for each in (FLOW, MIDDLE))
        scores = np.where(read == 0, np.nan, read - 101_320)
        writer.write(Batch(4.0, 42).add(TIMES[rows], read, 2 * read, middle - 3, middle + 3, scores))


def chart(journal, span=WHOLE, **options):
    found = read_history(journal.state, "pump/flow", span, 1.0, **options)
    json.dumps(found, allow_nan=False)
    return found | {key: np.array(found[key], float) for key in ("least", "most", "low", "high")}


def by_point(found, values, fold):
    points = np.floor((TIMES - found["first_s"]) / found["step_s"] + 0.5).astype(int)
    inside, folded = (points >= 0) & (points < len(found["least"])), np.full(len(found["least"]), np.nan)
    fold.at(folded, points[inside], values[inside])
    return folded


def assert_exact(found, values=FLOW):
    assert not found["sampled"] and MOST_POINTS // 2 <= len(found["least"]) <= MOST_POINTS + 1
    np.testing.assert_array_equal(found["least"], by_point(found, values, np.fmin))
    np.testing.assert_array_equal(found["most"], by_point(found, values, np.fmax))


@pytest.mark.slow
def test_every_stretch_shows_its_extremes_and_band_across_a_restart(journal, monkeypatch):
    summarize(journal, slice(0, SPIKE + 2))
    summarize(journal, slice(SPIKE + 2, ROWS))
    for seconds in (60, 900, 3_000, 7_000, 30_000, 400_000, 30 * 86400):
        # Wide points cannot come from the rows.
        monkeypatch.setattr(history, "_MOST_ROWS", 60_000 if seconds < 30_000 else 0)
        found = chart(journal, (START_S + SPIKE - seconds / 2, START_S + SPIKE + seconds / 2))
        assert_exact(found)
        assert np.nanmax(found["most"]) == 101_400
        read = ~np.isnan(found["least"])
        for key, edge, fold in (("low", -3, np.fmin), ("high", 3, np.fmax)):
            exact = by_point(found, MIDDLE + edge, fold)
            np.testing.assert_allclose(found[key][read], exact[read], rtol=0, atol=4 / 900)
    assert_exact(found := chart(journal, as_watched=True), 2 * FLOW)
    scores = highest_scores(journal.state, ["pump/none", "pump/flow"], Points.over(WHOLE))
    assert np.isnan(scores[:, 0]).all()
    np.testing.assert_allclose(scores[:, 1], by_point(found, FLOW - 101_320, np.fmax), rtol=2**-10)


@pytest.mark.slow
def test_without_summaries_the_rows_are_drawn_and_a_sample_is_called_one(journal, monkeypatch, caplog):
    monkeypatch.setattr(history, "_MOST_ROWS", 2 * ROWS)
    summarize(journal, journal_id="an earlier journal, with other columns")
    assert_exact(found := chart(journal))
    assert np.isnan(found["low"]).all()
    (journal.state / SUMMARIES_FILE).write_bytes(b"damaged" * 1000)
    Summarizer(journal.state, journal.journal).close()
    assert "will lack their expected band" in caplog.text
    assert_exact(chart(journal, as_watched=True))
    monkeypatch.setattr(history, "_MOST_ROWS", 5_000)
    found = chart(journal)
    assert found["sampled"] and np.isfinite(found["least"]).mean() > 0.95
    assert read_history(journal.state, "pump/none", WHOLE, 1.0) is None


def test_the_band_of_a_machine_that_switches_stands_at_its_readings_and_not_a_tick_later(journal):
    on = np.arange(3000) // 20 % 2
    values = np.outer(10 * on, np.ones(42)) + np.random.default_rng(0).normal(0, 0.1, (3000, 42))
    monitor = watcher(names_for(values), 4.0)
    with contextlib.closing(Summarizer(journal.state, journal.journal)) as summarizer:
        for rows in np.split(np.arange(3000), [2900, 2920, 2921, 2940]):
            times_s = START_S + 4.0 * rows
            monitor.run(rows, values[rows], times_s)
            summarizer.add(4.0, times_s, values[rows], monitor.trace)
    found = chart(journal, (START_S + 4 * 2800, START_S + 4 * 2990), as_watched=True)
    shown = np.isfinite(found["least"] + found["low"])
    assert shown.sum() >= 150 and np.abs((found["low"] + found["high"]) / 2 - found["least"])[shown].max() < 1


def test_a_band_is_not_drawn_before_the_summaries_begin(journal):
    summarize(journal, slice(20_000, ROWS))
    assert_exact(found := chart(journal, (START_S + 19_600, START_S + 20_400)))
    assert np.isnan(found["low"][:396]).all() and np.isfinite(found["low"][400:]).all()


@pytest.mark.slow
def test_trimming_keeps_to_the_size_and_the_old_days_keep_a_wider_band(journal):
    summarize(journal)
    with writing(journal) as (writer, db):
        assert used_bytes(db) > 20e6
        for _ in range(4):  # each gives back a part of the disk
            writer.trim(START_S + 1_000, 2_000_000)
        assert used_bytes(db) <= 2e6
        assert not read_summaries(
            db, journal.journal.journal_id, 41, 3, range(START_S // 64, START_S // 64 + 9)
        )[1].any()
    assert (journal.state / SUMMARIES_FILE).stat().st_size < 4e6
    assert_exact(found := chart(journal, (START_S + 5_000, START_S + 5_900)))
    assert (found["low"] <= by_point(found, MIDDLE - 3, np.fmin)).all()
    assert (found["high"] - found["low"] < 6.5).all()


def test_a_column_is_not_found_in_the_bytes_of_two_others():
    row = seal(pack_columns([256, 0, 1]) + pack_values([1.5, 2.5, 3.5]))  # 1 is also bytes 1 to 4
    assert [unpack_reading(row, column) for column in (256, 0, 1)] == [1.5, 2.5, 3.5]
    assert np.isnan(unpack_reading(row, 65536))


@pytest.mark.parametrize(("version", "score"), [(1, np.nan), (2, 12.5)])
def test_the_kept_samples_open_and_take_scores(tmp_path, version, score):
    def stored():
        with reading_summaries(file) as db:
            fields, own = read_summaries(db, "sample", 1, 1, range(250, 251))
            assert own.all() and fields.tolist() == [[1, -7, 1, -7, 0, -8]]
            return read_scores(db, "sample", [1], 1, range(250, 251)).item()

    file = shutil.copy(ROOT / f"tests/samples/summaries-{version}.sqlite", tmp_path / SUMMARIES_FILE)
    np.testing.assert_equal(stored(), score)
    with contextlib.closing(SUMMARIES.open(file)) as db:
        np.testing.assert_equal(stored(), score)
        SummaryWriter(db, "sample").write(
            Batch(4.0, 2).add(np.array([1000.0]), *np.full((4, 1, 2), 2.0), np.full((1, 2), 20.0))
        )
    assert stored() == 20
