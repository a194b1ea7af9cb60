"""Debian's headless Chromium, able to reach nothing but loopback."""

import os
import shutil

from support.needs import need
from support.processes import wait_until

_FLAGS = (
    "--headless=new",
    "--window-size=1280,900",
    "--disable-gpu",
    "--disable-dev-shm-usage",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-first-run",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
)


def open_browser():
    binary, driver = shutil.which("chromium"), shutil.which("chromedriver")
    need(binary and driver, "Debian's chromium and chromium-driver")
    os.environ.update(SE_OFFLINE="true", SE_AVOID_STATS="true")
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = binary
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    # Chromium does not start its sandbox as root.
    for flag in (*_FLAGS, *(["--no-sandbox"] if os.geteuid() == 0 else [])):
        options.add_argument(flag)
    return webdriver.Chrome(options, webdriver.ChromeService(driver))


def emulate(browser, width=1280, height=900, *, phone=False, dark=False, scale=1):
    metrics = {"width": width, "height": height, "deviceScaleFactor": scale, "mobile": phone}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
    browser.execute_cdp_cmd("Emulation.setTouchEmulationEnabled", {"enabled": phone})
    scheme = {"name": "prefers-color-scheme", "value": "dark" if dark else "light"}
    browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"features": [scheme]})


class Page:
    def __init__(self, browser):
        self.browser = browser

    def find(self, selector):
        return self.browser.find_element("css selector", selector)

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

    def press(self, label, within="body"):
        """Click the one visible button or link that begins with this text."""
        script = """return [...document.querySelector(arguments[0]).querySelectorAll("a, button")]
            .filter(e => e.checkVisibility() && e.textContent.startsWith(arguments[1]))"""
        (found,) = wait_until(lambda: self.browser.execute_script(script, within, label), what=lambda: label)
        found.click()

    def chart(self, within):
        """What a screen reader is told of a chart, once it has readings."""
        script = "return [...document.querySelectorAll(arguments[0])].map(e => e.ariaLabel ?? '').join()"
        selector = f"{within} .chart:has(svg)"
        return wait_until(lambda: "Read" in (said := self.browser.execute_script(script, selector)) and said)
