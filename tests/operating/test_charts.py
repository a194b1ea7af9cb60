"""What the overview and a page's charts are given, from a journal and summaries written by hand."""

import contextlib
import math
import time

import numpy as np
import pytest

from steinwatch_common.packed import pack_columns, pack_values
from steinwatch_common.text import iso_time
from steinwatch_fusion.journal.summaries import SUMMARIES, SUMMARIES_FILE, Batch, SummaryWriter
from steinwatch_fusion.state.control import write_status
from steinwatch_fusion.status.search import Query
from steinwatch_fusion.status.web import views
from steinwatch_fusion.status.web.charts import Stretch, charts
from steinwatch_fusion.status.web.subjects import Subject
from steinwatch_fusion.status.web.trends import trends

HOUR_S, TICK_S = 3600, 900
GROUPS = {"a/flow": "starts", "b/flow": "wears", "b/heat": "wears", "c/air": None}


@pytest.fixture
def site(events):
    """For a week, one machine has a wild reading every eight hours, and another's heat grows rarer."""
    now_s = events.now_s = int(time.time())
    times_s = np.arange(now_s - 7 * 24 * HOUR_S, now_s, TICK_S, dtype=float)
    scores = np.full((len(times_s), len(GROUPS)), 8.0)
    scores[::32, 0], scores[:, 2], scores[:, 3] = 30, np.linspace(8, 15, len(times_s)), np.nan
    for column, name in enumerate(GROUPS):
        events.journal.add_stream(column, 0, name)
    for time_s in (int(times_s[0]), now_s):
        events.journal.add_row(0, time_s * 10**9, None, pack_columns([0]), pack_values([1.0]))
    events.journal.commit()
    with contextlib.closing(SUMMARIES.open(events.state / SUMMARIES_FILE)) as db:
        batch = Batch(TICK_S, len(GROUPS)).add(times_s, *np.ones((4, *scores.shape)), scores)
        SummaryWriter(db, events.journal.journal_id).write(batch)
    streams = [{"name": name, "group": group} for name, group in GROUPS.items()]
    streams[2]["label"] = "Bearing"
    write_status(events.state, {"tick_s": TICK_S, "streams": streams})
    return events


def test_wear_lifts_a_machines_level_and_single_wild_readings_do_not(site):
    starts, wears, unwatched = trends(site.state)["machines"]
    assert (starts["group"], starts["level"], max(filter(None, starts["scores"]))) == ("starts", 8, 30)
    assert wears["stream"] == "b/heat" and math.isclose(wears["level"], 14.5, abs_tol=0.15)
    assert (unwatched["node"], unwatched["level"], set(unwatched["scores"])) == ("c", None, {None})


def test_of_too_many_streams_the_most_unusual_are_drawn_and_all_count_to_the_score(site):
    site.alarm(site.now_s - HOUR_S, "a/flow")
    site.alarm(site.now_s - HOUR_S, "b/flow", "change")
    page = charts(site.state, Subject("group", "wears"), Stretch(), 1)
    assert ([each["name"] for each in page["streams"]], page["left_out"]) == (["b/heat"], 1)
    assert (page["incidents"], page["changes"]) == ([], [site.now_s - HOUR_S])


def test_an_incidents_page_leads_with_its_stream_and_reaches_to_its_end(site):
    alarm = site.alarm(found_s := site.now_s - 100 * HOUR_S, "b/flow", kind="limit")

    def page():
        return charts(site.state, Subject("incident", str(alarm["id"])), Stretch(), 9)

    assert [each["name"] for each in page()["streams"]] == ["b/flow", "b/heat"]
    assert page()["span"][0] < found_s and page()["span"][1] >= site.now_s
    site.add("recovery", alarm_tick=found_s, time=iso_time(found_s + 31 * HOUR_S))
    assert found_s + 31 * HOUR_S < page()["span"][1] < found_s + 50 * HOUR_S


def test_incidents_are_found_by_a_label_and_by_the_node_of_streams_in_no_group(site):
    bearing, air = (site.alarm(100, name)["id"] for name in ("b/heat", "c/air"))

    def found(words="", node=None):
        return [each["id"] for each in views.found_incidents(site.state, Query(words), 9, node)["incidents"]]

    assert (found("bearing"), found(node="c"), found(node="d")) == ([bearing], [air], [])
