"""A freezer and a pump through an operator's year: real agents, fusion, its dashboard's server and receivers.

The readings are a recording of the last hours, played a stretch at a time.
"""

import json
import re
import signal
import time

from steinwatch_fusion.demo.machines import Machines
from steinwatch_fusion.journal.reader import JournalReader
from steinwatch_fusion.state.control import read_status
from support.network import feed, one_line_error
from support.operating import MARKUP, Fusion, Receiver, call
from support.processes import EDGE, STEINWATCH, json_lines, run, wait_until

TOP = 'group_by = "node"\nnodes = ["freezer", "pump"]\nlateness = "1min"\noutage_after = "1h"'
DETECTION = 'train_ticks = 1800\nafter_alarm = "hold"'
STREAMS = """
[[stream]]
match = "freezer/air"
unit = "°C"
above = -14
for = "20s"
[[stream]]
match = "pump/vibration"
unit = "mm/s"
direction = "up"
[[stream]]
match = "pump/pressure"
min_shift = 1.0
[[stream]]
match = "freezer/signal"
ignore = true
[[stream]]
match = "cold*/air"
unit = "K"
"""
PAST_S = 4 * 3600


class Site:
    def __init__(self, fusion, processes):
        self.fusion, self.machines, self.shifts = fusion, Machines(), {}
        self.start_s, self.rows, self._seen = int(time.time()) // 3600 * 3600 - PAST_S, [], 0
        address = ("--fusion", f"127.0.0.1:{fusion.port}", "--source", "stdin")
        self.agents = {
            node: processes.start(EDGE, "run", "--node", node, *address, stdin=-1)
            for node in ("freezer", "pump")
        }

    def play(self, seconds, **shifts):
        """Return what was found in these seconds. `shifts` are added to the pump's sensors."""
        first = len(self.rows)
        for _ in range(seconds):
            plant = self.machines.step()
            pump = {sensor: value + shifts.get(sensor, 0) for sensor, value in plant["pump2"].items()}
            freezer = plant["freezer"] | {"signal": len(self.rows) // 1000 * 7}
            self.rows.append({"freezer": freezer, "pump": pump})
        for start in range(first, len(self.rows), 100):
            for node, agent in self.agents.items():
                part = enumerate(self.rows[start : start + 100], self.start_s + start)
                feed(agent, [{"time": time_s, **row[node]} for time_s, row in part])
        last_s = self.start_s + len(self.rows) - 2  # the newest tick stays open
        wait_until(lambda: (self.status()["tick"] or 0) >= last_s, what=self.fusion.process.log)
        return self.news()

    def news(self):
        events = self.events("alarm", "change", "recovery", after=self._seen)
        self._seen = events[-1]["id"] if events else self._seen
        return events

    def events(self, *kinds, after=0):
        with JournalReader(self.fusion.state) as reader:
            return reader.events(after=after, kinds=kinds)

    def notices(self, words):
        return [event for event in self.events("notice") if words in event["message"]]

    def status(self):
        return read_status(self.fusion.state)

    def states(self):
        return {stream["name"]: stream["state"] for stream in self.status()["streams"]}

    def command(self, *args):
        return json_lines(call(*args, "--config", self.fusion.config, "--json"))

    def press(self, action, **body):
        headers = {"Content-Type": "application/json"}
        answer = self.fusion.request(f"/api/{action}", "POST", json.dumps(body), headers)
        assert answer.status == 200, answer.body

    def page(self, path):
        return json.loads(self.fusion.request(f"/api/{path}").body)

    def edit(self, old, new):
        text = self.fusion.config.read_text()
        assert old in text
        self.fusion.config.write_text(text.replace(old, new))


def led_by(events, kind="alarm"):
    return [event["streams"][0]["name"] for event in events if event["event"] == kind]


def only(events, kind, /, **fields):
    (event,) = [each for each in events if each["event"] == kind and fields.items() <= each.items()]
    return event


def test_a_year_with_a_freezer_and_a_pump(tmp_path, processes):
    with Receiver() as phone, Receiver() as webhook:
        urls = phone.url.replace("http", "ntfy") + "/plant?mode=private", webhook.url
        tables = STREAMS + "".join(f'[[notify]]\nurl = "{url}"\n' for url in urls)
        with Fusion(tmp_path, tables, tick_s=1.0, detection=DETECTION, top=TOP) as fusion:
            site = Site(fusion, processes)
            assert [line["sent"] for line in site.command("notify", "--test")] == [True, True]
            what_matters(site, tmp_path)
            calling_normal(site)
            muting(site)
            relearning(site)
            mistakes(site)
            new_settings(site)
            looking_back(site)
            retiring(site, phone)
            hearing(site, phone, webhook)
            restoring(site, tmp_path, processes)


def what_matters(site, folder):
    assert not led_by(site.play(3000))
    assert site.states()["freezer/signal"] == "ignored" and len(site.notices("cold*/air")) == 1
    for slight, stream in (({"pressure": 0.3}, "pump/pressure"), ({"vibration": -0.8}, "pump/vibration")):
        found = site.play(40, **slight) + site.play(200)
        assert stream in led_by(found, "change") and not led_by(found)

    site.machines.door_open = True
    found = site.play(200)
    site.machines.door_open = False
    limit = only(found, "alarm", kind="limit")
    assert [limit["streams"][0][key] for key in ("name", "expected", "unit")] == ["freezer/air", -14, "°C"]
    assert limit["tick"] - limit["change_tick"] == 20
    found += site.play(900)
    assert only(found, "recovery", alarm_tick=limit["tick"])

    (recording := folder / "export.csv").write_text(call("export", "--state", site.fusion.state))
    again = json_lines(call("detect", recording, "--config", site.fusion.config, "--json"))
    assert [e["time"] for e in again if e["event"] == "alarm"] == [e["time"] for e in site.events("alarm")]


def calling_normal(site):
    def flush(size):
        return site.play(30, flow=size) + site.play(300)

    alarm = only(flush(8), "alarm")
    assert site.command("ack", alarm["id"], "--normal", "--note", MARKUP)[0]["normal"]
    site.fusion.kill()
    site.fusion.start()
    assert not led_by(flush(8))
    assert led_by(flush(24)) == ["pump/flow"]
    site.press(f"incidents/{alarm['id']}/ack", normal=False)
    assert led_by(flush(8)) == ["pump/flow"]
    assert [event["normal"] for event in site.events("ack")] == [True, False]
    assert site.command("ack", site.events("alarm")[-1]["id"], "--fault")[0]["fault"]


def muting(site):
    site.command("mute", "freezer", "--for", "2h", "--note", MARKUP)
    site.press("mute", pattern="pump", duration="1h", at_s=int(time.time()) + 86400)
    site.fusion.kill()
    site.fusion.start()
    assert [mute["in_force"] for mute in site.command("status")[0]["mutes"]] == [True, False]
    site.machines.door_open = True
    found = site.play(100) + site.play(30, vibration=2) + site.play(200)
    assert led_by(found) == ["pump/vibration"] and only(found, "change", kind="limit")
    site.command("unmute", "freezer")
    limit = only(site.play(10), "alarm", kind="limit")
    site.machines.door_open = False
    assert only(site.play(900), "recovery", alarm_tick=limit["tick"])
    assert [len(site.events(kind)) for kind in ("mute", "unmute")] == [2, 1]


def relearning(site):
    """A new sensor reads higher than the old one, for good."""
    alarm = only(site.play(60, bearing=3), "alarm")
    site.command("relearn", "--stream", "pump/bearing")
    site.press("relearn", group="freezer")
    assert only(site.play(10, bearing=3), "recovery", alarm_tick=alarm["tick"])
    assert [site.states()[f"pump/{name}"] for name in ("bearing", "flow")] == ["learning", "ok"]
    site.machines.door_open = True
    assert only(site.play(200, bearing=3), "alarm", kind="limit") and site.states()["freezer/air"] != "ok"
    site.machines.door_open = False
    assert not led_by(site.play(2000, bearing=3))
    assert set(site.states().values()) == {"ok", "ignored"}


def mistakes(site):
    before = site.events("mute", "unmute", "ack", "notice")
    for command, cause in (
        ("mute frezer --for 1h", "did you mean 'freezer'"),
        ("mute freezer --for soon", "'soon' is not a duration"),
        ("ack 99999 --normal", "no incident 99999"),
    ):
        assert cause in one_line_error(run(STEINWATCH, *command.split(), "--state", site.fusion.state))
    assert site.events("mute", "unmute", "ack", "notice") == before


def new_settings(site):
    site.edit("arl = 1e9", "arl = 1e")
    site.fusion.process.send_signal(signal.SIGHUP)
    wait_until(lambda: site.notices("refused, and the old one runs on"))
    site.edit("arl = 1e\n", "arl = 1e10\n")
    site.edit("above = -14", "above = -13")
    site.fusion.process.send_signal(signal.SIGHUP)
    wait_until(lambda: site.status()["arl"] == 1e10)
    assert led_by(site.play(30, bearing=3, vibration=2) + site.play(200, bearing=3)) == ["pump/vibration"]


def looking_back(site):
    chart = site.page("history?stream=freezer/air")
    assert (chart["unit"], chart["limits"], len(chart["mutes"])) == ("°C", {"above": -13}, 1)
    assert max(filter(None, chart["most"])) == max(row["freezer"]["air"] for row in site.rows)
    assert -18.5 < max(filter(None, chart["high"][:300])) < -15  # the open door was not expected
    limits = site.page("journal?incidents=9&words=freezer+limit")["incidents"]
    assert len(limits) == 3 and {each["id"] for each in limits} < {each["id"] for each in chart["incidents"]}
    assert len(site.page("journal?incidents=9&words=freezer+limit&changes=true")["incidents"]) == 4
    (noted,) = site.page("journal?incidents=9&words=onerror")["incidents"]
    assert noted["acknowledged"]["note"] == MARKUP

    since_s = int(time.time()) - 3 * 3600
    flows = [each["value"] for each in site.command("export", "--stream", "p*/flow", "--since", "3h")]
    assert abs(len(flows) - (site.start_s + len(site.rows) - since_s)) < 60
    assert flows[-9:] == [row["pump"]["flow"] for row in site.rows[-9:]]


def retiring(site, phone):
    site.edit('outage_after = "1h"', 'outage_after = "1s"')
    site.command("reload")
    site.agents["pump"].terminate()
    wait_until(lambda: any(body["title"] == "Node pump is down" for body in phone.taken()))
    assert re.search(r"\npump +silent", call("status", "--state", site.fusion.state))
    assert len(site.command("forget", "pump")[0]["streams"]) == 5
    site.fusion.kill()
    site.edit("tick = 1.0", "tick = 2.0")
    site.edit("train_ticks = 1800", "train_ticks = 900")
    site.edit('outage_after = "1s"', 'outage_after = "1h"')
    site.fusion.start()
    assert set(site.states()) == {f"freezer/{name}" for name in ("air", "evaporator", "current", "signal")}
    assert site.status()["learning"] is None, "the new tick is learned from the journal"
    assert b"pump" not in site.fusion.request("/metrics").body
    assert len(site.command("export", "--stream", "pump/flow")) == len(site.rows)


def hearing(site, phone, webhook):
    site.press("test")
    for receiver in (phone, webhook):
        wait_until(lambda r=receiver: sum("This is a test" in str(body) for body in r.taken()) == 2)
    told = {body["id"]: body for body in webhook.taken() if body["event"] != "test"}
    assert list(told) == [event["id"] for event in site.events("alarm", "recovery")]
    assert all(body["content"] for body in told.values())
    titles = [body["title"] for body in phone.taken()]
    assert sum(title.startswith("Alarm: ") for title in titles) >= len(site.events("alarm"))
    assert any(title.startswith("Alarm: freezer/air at") and title.endswith("°C") for title in titles)
    assert len([event for event in site.events("outage") if event["condition"] == "down"]) == 1


def restoring(site, folder, processes):
    site.command("backup", copy := folder / "copy")
    site.press("backup")
    assert len(site.notices("backed up to")) == 2
    site.fusion.kill()
    assert call("alarms", "--state", site.fusion.state / "dashboard-backup") == call(
        "alarms", "--state", copy
    )
    options = ("--config", site.fusion.config, "--state", copy)
    processes.start(STEINWATCH, "fusion", *options).wait_for_log("listening on")
    status = read_status(copy)
    assert status["learning"] is None and status["counters"]["alarms"] == len(site.events("alarm"))
