"""A night with a thawing freezer, in seconds for hours: real agents, fusion, phones and dashboard."""

import json
import random
import time
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from steinwatch_common import SteinwatchError
from steinwatch_fusion.state.control import read_status
from steinwatch_fusion.status.users import add_user
from support.network import feed
from support.operating import Fusion, Receiver, call
from support.processes import EDGE, wait_until

ZONE, PASSWORD, AFTER_S = "Asia/Kathmandu", "a long night's password", 8
TABLES = """
[web]
url = "https://watch.example.test"
[[stream]]
match = "freezer*/air"
label = "Freezer air"
unit = "°C"
severity = "critical"
[[notify]]
url = "{phones}/crew?mode=private"
groups = ["freezer*"]
events = ["alarm", "ack", "recovery"]
remind_every = "2s"
[[notify]]
url = "{phones}/chief?mode=private"
severity = "critical"
after = {after_s}
[[notify]]
url = "{phones}/plumber?mode=private"
groups = ["pump"]
"""


@pytest.mark.slow
def test_a_freezer_thaws_and_the_right_people_hear_until_one_answers(tmp_path, processes):
    noise, rows = random.Random(1), iter(range(int(time.time()) - 3000, int(time.time())))

    def play(seconds, air):
        times = [next(rows) for _ in range(seconds)]
        for node, sensor, level in (("freezer2", "air", air), ("pump", "flow", 40)):
            feed(agents[node], [{"time": t, sensor: noise.gauss(level, 0.3)} for t in times])
        wait_until(lambda: (read_status(fusion.state)["tick"] or 0) >= times[-2], what=fusion.process.log)

    def phone(topic, start=""):
        return [each for each in phones.taken() if each["topic"] == topic and each["title"].startswith(start)]

    def acknowledge(name, number):
        plain = {"Content-Type": "application/json"}
        login = fusion.request("/api/login", "POST", json.dumps({"name": name, "password": PASSWORD}), plain)
        assert login.status == 200
        signed = plain | {"Cookie": login.headers["Set-Cookie"].partition(";")[0]}
        return fusion.request(f"/api/incidents/{number}/ack", "POST", '{"note": "On my way"}', signed).status

    (tmp_path / "state").mkdir()
    for name, role in (("vera", "viewer"), ("otto", "operator")):
        add_user(tmp_path / "state", name, role, PASSWORD)
    with Receiver() as phones:
        tables = TABLES.format(phones=phones.url.replace("http", "ntfy"), after_s=AFTER_S)
        top = f'group_by = "node"\ntimezone = "{ZONE}"\nheartbeat = "{phones.url}/alive"\noutage_after = "1h"'
        with Fusion(tmp_path, tables, tick_s=1.0, detection='after_alarm = "hold"', top=top) as fusion:
            address = ("--fusion", f"127.0.0.1:{fusion.port}", "--source", "stdin")
            agents = {
                n: processes.start(EDGE, "run", "--node", n, *address, stdin=-1) for n in ("freezer2", "pump")
            }
            play(1000, air=-18)
            wait_until(lambda: phones.fetched == ["/alive"])

            play(30, air=-9)
            (alarm,) = wait_until(lambda: fusion.process.events("alarm"))
            (told,) = wait_until(lambda: phone("crew", "Critical alarm: Freezer air (freezer2) at -"))
            began = datetime.fromisoformat(alarm["change_time"]).astimezone(ZoneInfo(ZONE))
            for words in ("where -18 °C was expected", f"at {began:%H:%M}", "once in"):
                assert words in told["message"]
            assert told["message"].endswith(f"\nhttps://watch.example.test/#incident={alarm['id']}")
            assert alarm["detector"] not in told["message"]
            wait_until(lambda: phone("crew", "Reminder: Freezer air (freezer2)"))

            good = fusion.config.read_text()
            fusion.config.write_text(good.replace('"2s"', '"often"'))
            with pytest.raises(
                SteinwatchError, match=r"runs on: notify\[1\].remind_every: 'often' is not a duration"
            ):
                call("reload", "--state", fusion.state)
            fusion.config.write_text(good)
            fusion.process.terminate()
            fusion.process.wait()
            fusion.start()

            wait_until(lambda: phone("chief"))
            assert time.time() >= alarm["raised_s"] + AFTER_S
            assert acknowledge("vera", alarm["id"]) == 403
            reminded = len(phone("crew", "Reminder"))
            wait_until(lambda: phone("crew", "Reminder")[reminded:])
            assert acknowledge("otto", alarm["id"]) == 200
            (answer,) = wait_until(lambda: phone("crew", "Acknowledged: Freezer air"))
            assert "by otto" in answer["message"] and "On my way" in answer["message"]

            play(900, air=-18)
            wait_until(lambda: phone("chief", "Back to normal") and phone("crew", "Back to normal"))
            crew, chief = (
                [each["title"].partition(":")[0] for each in phone(who)] for who in ("crew", "chief")
            )
            assert crew == [
                "Critical alarm",
                *["Reminder"] * (len(crew) - 3),
                "Acknowledged",
                "Back to normal",
            ]
            assert chief == ["Unanswered critical alarm", "Back to normal"] and not phone("plumber")
