"""The page in headless Chromium, against a real daemon."""

import json
import os
import signal
import time
from datetime import datetime, timedelta
from urllib.parse import parse_qsl

import numpy as np
import pandas
import pytest
from selenium.webdriver import ActionChains, Keys

from steinwatch_common.text import iso_time
from steinwatch_fusion.journal.reader import JournalReader
from steinwatch_fusion.status.users import add_user
from support.operating import MARKUP, TOKEN, Fusion, call
from support.operating_browser import Page, emulate, open_browser
from support.past import DAY_S, pump_at
from support.processes import wait_until

pytestmark = pytest.mark.slow

OTHER_PAGE = """<form method=post action="TARGET" enctype=text/plain></form><script>
const send = (more) => fetch("TARGET", {method: "POST", body: "{}", ...more});
Promise.allSettled([send({mode: "no-cors"}), send({headers: {"Content-Type": "application/json"}})])
  .then(() => document.forms[0].submit());
</script>"""


@pytest.fixture(scope="module")
def browser():
    with open_browser() as driver:
        yield driver


@pytest.fixture
def page(browser):
    emulate(browser)
    yield Page(browser)
    browser.get("about:blank")
    browser.get_log("browser")


def test_from_learning_to_an_incident_and_back(tmp_path, page):
    with Fusion(tmp_path, detection="train_ticks = 100", tick_s=0.02) as fusion:
        page.browser.get(fusion.url)
        page.wait_for("#headline", "No node is sending")
        fusion.feed({"pump": ["a", "b", "c"], MARKUP: [MARKUP]}, ticks=120)
        page.wait_for("#detail", "Watching 4 streams from 2 nodes")
        page.find("#detectors-card summary").click()
        page.wait_for(".strip", "js-srrs")
        assert len(page.texts(".strip .series")) == len(page.texts(".strip .threshold")) == 3

        fusion.plant.problems = {"pump": {"probe": f"{MARKUP}\u202e"}}
        alarm = fusion.raise_alarm(f"{MARKUP}/{MARKUP}")
        card = f"#incident-{alarm['id']}"
        page.wait_for("#headline", "open incident")
        page.wait_for(f"{card} figcaption", MARKUP)
        assert f"{MARKUP}: Read" in page.chart(card)
        page.wait_for("#nodes .problem", f"probe: {MARKUP}\\u{{202e}}")
        page.wait_for("#log", MARKUP)
        assert "open incident" in page.browser.title

        page.find(f"{card} input").send_keys(MARKUP)
        page.find(f"{card} button").click()
        page.wait_for(card, "Acknowledged at")
        with JournalReader(fusion.state) as reader:
            assert reader.event(alarm["id"])["acknowledged"]["note"] == MARKUP
        assert not page.texts("main img")

        fusion.stop_plant()
        page.find("#relearn").click()
        page.find("#dialog-confirm").click()
        page.wait_for("#learning")
        page.find("#reload").click()
        page.find("#dialog-confirm").click()
        page.wait_for("#log", "reloaded the config")
        page.wait_for("#nodes", "Forget")
        page.find('[aria-label="Forget pump"]').click()
        page.find("#dialog-confirm").click()
        page.wait_for("#log", "forgot the node pump")
        assert not page.texts("dialog")
        assert page.errors() == []
        loaded = page.browser.execute_script(
            "return performance.getEntriesByType('resource').map(e => e.name)"
        )
        assert loaded and all(url.startswith(fusion.url) for url in loaded)


def test_muting_calling_normal_and_upkeep_from_the_page(tmp_path, page, receiver):
    def confirm(**fields):
        for name, text in fields.items():
            page.find(f"dialog [name={name}]").clear()
            page.find(f"dialog [name={name}]").send_keys(text)
        page.find("#dialog-confirm").click()

    def history():
        return json.loads(fusion.request("/api/history?stream=pump/b&last=60").body)

    tables = f'[[notify]]\nurl = "{receiver.url}"\n[[stream]]\nmatch = "fan/a"\nunit = "rpm"\nbelow = 50'
    with Fusion(
        tmp_path, tables, detection="train_ticks = 100", tick_s=0.02, top='group_by = "node"'
    ) as fusion:
        fusion.feed({"pump": ["a", "b", "c"], "fan": ["a"]}, ticks=120)
        page.browser.get(fusion.url)
        page.wait_for("#detail", "Watching 4 streams")
        page.press("Mute")
        confirm(pattern="fna")
        page.wait_for("#dialog-error", "did you mean 'fan'")
        confirm(pattern="fan", duration="soon")
        page.wait_for("#dialog-error", "not a duration")
        page.browser.execute_script(
            "document.querySelector('[name=at]').value = arguments[0]",
            (datetime.now() + timedelta(days=2)).isoformat(timespec="minutes"),
        )
        confirm(duration="1h", note=MARKUP)
        page.wait_for("#mutes", "fan/a will be muted from")
        assert MARKUP in page.find("#mutes").text and not page.texts("main img")
        page.browser.get_log("browser")  # the two refusals

        card = f"#incident-{fusion.raise_alarm('pump/a')['id']}"
        page.wait_for(f"{card} figcaption", "a")
        page.press("Call it normal", card)
        page.wait_for(card, "Called normal at")
        page.press("Take that back", card)
        page.wait_for(card, "Acknowledged at")
        wait_until(lambda: len(fusion.process.events("ack")) == 2)
        assert [event["normal"] for event in fusion.process.events("ack")] == [True, False]

        page.press("b", "#tiles")
        page.wait_for("#subject-name", "pump/b")
        low = wait_until(lambda: [edge for edge in history()["low"] if edge is not None])
        assert -10 < low[0] < -1 and not page.texts("#mutes li")
        page.press("Mute")
        confirm()
        page.wait_for("#subject-state", "muted")
        fusion.plant.shifts["pump/b"] = 20
        change = wait_until(lambda: fusion.process.events("change"))[-1]
        page.find("#changes").click()
        page.wait_for("#incidents summary", f"Change {change['id']} in pump")
        page.find("#changes").click()
        wait_until(lambda: not page.texts(f"#incident-{change['id']}"))
        page.press("Unmute", "#mutes")
        confirm()
        wait_until(lambda: not page.texts("#mutes li"))
        (shaded,) = history()["mutes"]
        assert 0 < shaded["until_s"] - shaded["from_s"] < 60
        fusion.stop_plant()
        page.press("Relearn")
        confirm()
        wait_until(lambda: "learning pump/b afresh" in fusion.process.output())

        page.browser.execute_cdp_cmd(
            "Page.setDownloadBehavior", {"behavior": "allow", "downloadPath": str(tmp_path)}
        )
        page.press("CSV")
        wait_until((saved := tmp_path / "pump-b.csv").exists)
        assert call("export", "--state", fusion.state, "--stream", "pump/b").startswith(saved.read_text())
        assert saved.read_text().count("pump/b") > 120
        page.press("Overview")
        page.wait_for("#incidents summary", "a below its limit of 50\xa0rpm")
        page.press("Back up")
        confirm()
        page.wait_for("#log", "backed up to")
        page.press("Test the receivers")
        confirm()
        wait_until(lambda: any(body["event"] == "test" for body in receiver.taken()))
        page.wait_for("#receivers", "The webhook at")
        assert page.errors() == []


def test_the_page_asks_for_the_token_and_says_when_fusion_is_gone(tmp_path, page):
    with Fusion(tmp_path, f'[web]\ntoken = "{TOKEN}"') as fusion:
        page.browser.get(fusion.url)
        page.wait_for("#headline", "Sign in")
        page.find("#token").send_keys("wrong é\n")
        page.wait_for("#detail", "not the right one")
        page.browser.get(f"{fusion.url}#token={TOKEN}")
        page.wait_for("#headline", "No node is sending")
        assert TOKEN not in page.browser.current_url
        page.browser.refresh()
        page.wait_for("#headline", "No node is sending")

        os.kill(fusion.process.pid, signal.SIGSTOP)
        try:
            page.wait_for("#headline", "Fusion is not responding")
        finally:
            fusion.kill()
        page.wait_for("#headline", "No contact with fusion")
        assert "out of date" in page.find("#detail").text and not page.find("#relearn").is_enabled()
        fusion.start()
        page.wait_for("#headline", "No node is sending")
        assert page.find("#relearn").is_enabled()


def test_a_link_leads_through_the_sign_in_to_an_incident_that_only_an_operator_can_answer(tmp_path, page):
    def sign_in(name):
        page.wait_for("#headline", "Sign in")
        page.find("#by-password [name=name]").send_keys(name)
        page.find("#password").send_keys("correct horse\n")
        page.wait_for("#incidents summary", f"{MARKUP} above its limit of 8\xa0°C")

    tables = f"""[[stream]]\nmatch = "room/air"\nlabel = '{MARKUP}'\nunit = "°C"\nabove = 8"""
    with Fusion(tmp_path, tables, detection="train_ticks = 100000") as fusion:
        fusion.feed({"room": ["air", "fan"]})
        fusion.plant.shifts["room/air"] = 10
        alarm = fusion.raise_alarm("room/air")
        for name, role in (("vera", "viewer"), ("otto", "operator")):
            add_user(fusion.state, name, role, "correct horse")
        page.browser.get(f"{fusion.url}#incident={alarm['id']}")
        sign_in("vera")
        assert "alarms above 8" in page.chart("#panels") and page.texts("#panels .title a") == [MARKUP, "fan"]
        assert not page.texts("main img") and not {"Acknowledge", "Mark…"} & set(page.texts("button"))
        page.press("Sign out")
        sign_in("otto")
        page.press("Acknowledge")
        page.wait_for("#incidents", "by otto")
        page.press("Overview")
        page.wait_for("#headline", "room is not back to normal")
        page.wait_for(".tile[data-tone=alarm]", MARKUP)
        assert all("401" in error for error in page.errors())


def test_a_machine_that_wears_ranks_first_and_its_page_shows_where(tmp_path, page):
    """The flow of one pump in three sinks by a little each day, while every reading stays plausible."""
    now_s = int(time.time())
    times_s = np.arange(now_s - 60 * DAY_S, now_s, 1800)
    columns = {"time": [iso_time(each) for each in times_s.tolist()]}
    for seed, name in enumerate(("a", "b", "c")):
        current, flow, pressure = pump_at(times_s - times_s[0], seed).T
        wear = 0.004 * (name == "b") * (14 + (times_s - now_s) / DAY_S).clip(0)
        own = {"current": current, "flow": flow * (1 - wear), "pressure": pressure, "run": 1 * (current > 1)}
        columns |= {f"{name}/{sensor}": values for sensor, values in own.items()}
    pandas.DataFrame(columns).to_csv(history := tmp_path / "history.csv", index=False)
    tables = '[[stream]]\nmatch = "*/flow"\nlabel = "Outflow"\n[[stream]]\nmatch = "*/run"\nkind = "state"'
    with Fusion(tmp_path, tables, detection="", top='group_by = "node"', tick_s=1800) as fusion:
        call("import", history, "--state", fusion.state)
        page.browser.get(fusion.url)
        wait_until(lambda: len(page.texts(".machine .trend")) == 3)
        worn = max(json.loads(fusion.request("/api/trends").body)["machines"], key=lambda each: each["level"])
        assert worn["stream"] == "b/flow"
        assert page.texts("a.machine b")[0] == "b"

        page.press("b", "#machines")
        wait_until(lambda: len(page.texts("#history .chart:has(svg)")) == 5)
        assert page.texts("#panels .title a") == ["current", "Outflow", "pressure", "run"]
        assert page.texts("#panels figure:last-child .ytick") == ["off", "on"]
        chart = page.find("#panels .chart")
        drag = ActionChains(page.browser).move_to_element(chart).click_and_hold()
        drag.move_by_offset(50, 0).move_by_offset(50, 0).release().perform()
        wait_until(lambda: "from=" in page.browser.current_url)
        span = dict(parse_qsl(page.browser.current_url.partition("#")[2]))
        assert (
            3 < (now_s - float(span["from"])) / DAY_S < 4
            and 0.6 < (float(span["to"]) - float(span["from"])) / DAY_S < 1.2
        )
        ranges = (
            "return [...document.querySelectorAll('#history .chart')].map(e => e.layout.xaxis.range.join())"
        )
        wait_until(lambda: len(set(page.browser.execute_script(ranges))) == 1)
        ActionChains(page.browser).move_to_element(chart).perform()
        page.wait_for("#panels figure:nth-child(2) .readout", ", expected")
        page.browser.back()
        page.wait_for("#ranges [aria-pressed=true]", "7 d")
        assert page.errors() == []


def test_another_origins_page_cannot_act(tmp_path, page, receiver):
    with Fusion(tmp_path) as fusion:
        assert fusion.request("/healthz").status == 200
        receiver.page = OTHER_PAGE.replace("TARGET", f"{fusion.url}api/relearn").encode()
        page.browser.get(receiver.url)
        page.wait_for("body", "only from the dashboard's own page")
        with JournalReader(fusion.state) as reader:
            assert reader.events(kinds=["notice"]) == []


def test_a_large_network_stays_usable_on_a_phone(tmp_path, page):
    def network(nodes):
        return {f"node-{n}": [f"s{s}" for s in range(20)] for n in range(nodes)}

    with Fusion(tmp_path, tick_s=0.5) as fusion:
        fusion.feed(network(50), ticks=1)
        emulate(page.browser, 360, 740, phone=True, dark=True)
        page.browser.get(fusion.url)
        for nodes in (50, 500):
            fusion.plant.nodes = network(nodes)
            page.wait_for("#pointed", f"{20 * nodes:,} streams")
            assert page.fits(360) and page.find("#heatmap").size["height"] < 740
            assert len(page.texts("#nodes tbody tr")) == 10 and len(page.texts("#movers tbody tr")) == 5
            assert len(page.texts("*")) < 1000
        fusion.stop_plant()

        page.find("#node-filter").send_keys("node-49")
        assert {name[:7] for name in page.texts("#nodes td:first-child")} == {"node-49"}
        page.find("#stream-filter").send_keys("node-49/s13")
        page.wait_for("#pointed", "1 stream of")
        assert page.texts(".tile .name") == ["s13"]
        page.find("#stream-filter").send_keys(Keys.BACKSPACE * 4)
        emulate(page.browser)
        page.wait_for("#pointed", "220 streams of")
        heatmap = page.find("#heatmap")
        corner = (10 - heatmap.size[side] // 2 for side in ("width", "height"))
        ActionChains(page.browser).move_to_element_with_offset(heatmap, *corner).perform()
        page.wait_for("#pointed", "node-49/s0: ")
        ActionChains(page.browser).click().perform()
        page.wait_for("#subject-name", "node-49/s0")
        assert page.errors() == []


def test_groups_lead_to_streams_and_their_incidents_on_a_phone(tmp_path, page):
    north, south = (f"cold-store-{side}-of-the-loading-dock" for side in ("north", "south"))
    sensors = [f"evaporator-{n}-outlet-temperature-after-the-valve" for n in (1, 2)]
    stream, unit = f"{south}/{sensors[1]}", "<b>°C-above-the-loading-dock"
    with Fusion(tmp_path, f'[[stream]]\nmatch = "cold*"\nunit = "{unit}"', top='group_by = "node"') as fusion:
        fusion.feed({north: sensors, south: sensors, MARKUP: ["a&b=#c"]})
        emulate(page.browser, 360, 740, phone=True)
        page.browser.get(fusion.url)
        page.wait_for(".machine", f"{south}normal2 streams")
        assert page.browser.title == "Steinwatch"
        assert len(page.texts(".tile .name")) == 5 and page.fits(360)
        cut = """return [...document.querySelectorAll('.tile, .machine, #nodes-card .scroll')]
            .some(e => e.scrollWidth > e.clientWidth)"""
        assert not page.browser.execute_script(cut)
        assert sum(text.endswith(unit) for text in page.texts(".tile b")) == 4
        page.wait_for("#log li", "joined")  # the journal is fetched after the status
        notes = page.texts("#log-card li")
        assert len(notes) == len(set(notes)) > 3

        alarm = fusion.raise_alarm(stream)
        fusion.plant.problems = {north: {sensors[0]: "no answer"}}
        page.wait_for(".machine", f"{north}sensor faulty")
        page.wait_for(".tile[data-tone=alarm]", sensors[1])
        assert not page.browser.execute_script(cut)
        assert page.texts(".machine .badge") == ["incident", "sensor faulty", "normal"]
        assert f"open incident, {north}/{sensors[0]} faulty" in page.browser.title

        page.press(north, "#machines")
        page.wait_for("#incidents-empty", "None so far")
        wait_until(lambda: len(page.texts("#panels .chart:has(svg)")) == 2)
        page.press("Overview")
        page.wait_for(".tile[data-tone=alarm]")
        page.find(".tile[data-tone=alarm]").click()
        page.wait_for("#subject-state", "incident")
        page.press("All")
        assert page.chart("#panels").endswith(unit) and page.fits(360)
        page.find(f"#incident-{alarm['id']} input").send_keys("Door ajar\n")
        page.wait_for(f"#incident-{alarm['id']}", "Acknowledged at")
        page.press("Overview")
        page.find("#incident-search").send_keys("north")
        page.wait_for("#incidents-empty", "None has all")
        page.find("#incident-search").send_keys(Keys.BACKSPACE * 5, "south DOOR")
        page.wait_for("#incidents summary", f"Incident {alarm['id']} in {south}")
        page.press("a&b=#c", "#tiles")
        page.wait_for("#subject-name", f"{MARKUP}/a&b=#c")
        assert not page.texts("main img") and page.errors() == []
