"""The page in headless Chromium, against a real daemon."""

import os
import signal

import pytest
from selenium.webdriver import ActionChains
from selenium.webdriver.common.by import By

from steinwatch_fusion.journal.reader import JournalReader
from support.operating import MARKUP, TOKEN, Fusion
from support.operating_browser import emulate, open_browser
from support.processes import wait_until

OTHER_PAGE = """<form method=post action="TARGET" enctype=text/plain></form><script>
const send = (more) => fetch("TARGET", {method: "POST", body: "{}", ...more});
Promise.allSettled([send({mode: "no-cors"}), send({headers: {"Content-Type": "application/json"}})])
  .then(() => document.forms[0].submit());
</script>"""


class Page:
    def __init__(self, browser):
        self.browser = browser

    def find(self, selector):
        return self.browser.find_element(By.CSS_SELECTOR, selector)

    def texts(self, selector):
        script = "return [...document.querySelectorAll(arguments[0])].filter(e => e.checkVisibility())"
        return self.browser.execute_script(f"{script}.map(e => e.textContent)", selector)

    def wait_for(self, selector, words=""):
        wait_until(
            lambda: any(words in text for text in self.texts(selector)),
            what=lambda: f"{words!r} in {selector} of:\n{self.find('body').text}",
        )

    def fits(self, width):
        return self.browser.execute_script("return document.documentElement.scrollWidth") <= width

    def errors(self):
        return [entry["message"] for entry in self.browser.get_log("browser") if entry["level"] == "SEVERE"]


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
        page.wait_for(".strip", "js-srrs")
        assert len(page.texts(".strip .series")) == len(page.texts(".strip .threshold")) == 3

        fusion.plant.problems = {"pump": {"probe": f"{MARKUP}\u202e"}}
        alarm = fusion.raise_alarm(f"{MARKUP}/{MARKUP}")
        card = f"#incident-{alarm['id']}"
        page.wait_for("#headline", "open incident")
        page.wait_for(f"{card} figcaption", f"{MARKUP}/{MARKUP}")
        assert page.find(f"{card} .series").get_attribute("d").count("L") > 20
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
        page.find("#relearn-confirm").click()
        page.wait_for("#learning")
        assert not page.texts("dialog")
        assert page.errors() == []
        loaded = page.browser.execute_script(
            "return performance.getEntriesByType('resource').map(e => e.name)"
        )
        assert loaded and all(url.startswith(fusion.url) for url in loaded)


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
        emulate(page.browser)
        heatmap = page.find("#heatmap")
        ActionChains(page.browser).move_to_element_with_offset(
            heatmap, 20 - heatmap.size["width"] // 2, 0
        ).perform()
        page.wait_for("#pointed", "node-49/s13: ")
        assert page.errors() == []
