"""Who is told, when, and in what words: choices, reminders, escalation and the heartbeat."""

import time

import pytest

from steinwatch_common.folder import lock_folder
from steinwatch_common.text import iso_time
from steinwatch_fusion.journal.reader import JournalReader
from steinwatch_fusion.notify import heartbeat, reminders, site
from steinwatch_fusion.notify.cursors import by_key, key_of
from steinwatch_fusion.notify.messages import Wording
from steinwatch_fusion.notify.news import News
from steinwatch_fusion.notify.settings import NotifySettings
from steinwatch_fusion.settings.streams import StreamTable
from steinwatch_fusion.state.control import PROGRAM
from steinwatch_fusion.status.overview import read_overview
from steinwatch_fusion.status.web import metrics
from support.operating import Delivery
from support.shown import show

HOUR_S = 3600
NIGHT_S = 1_798_855_260  # Saturday 2 January 2027, 03:01 in Berlin
TABLES = (StreamTable(match="cold*/air", label="Cold room air", severity="critical"),)
AIR = {"name": "cold2/air", "shift": 8.2, "value": -9.8, "expected": -18.0, "unit": "°C"}


@pytest.fixture
def plant(events, monkeypatch):
    monkeypatch.setattr(site, "_FRESH_S", -1)
    show(events.state)
    return site.Site(events.state, "Europe/Berlin", "https://watch.example.test/plant", TABLES)


def heard(receiver):
    return [(body["event"], body["id"], body["reminder"]) for body in receiver.taken()]


@pytest.mark.parametrize(
    ("choice", "expected"),
    [
        ({}, "air door flow pooled air-back flow-back node-down probe-down notice"),
        ({"groups": ("cold*",)}, "air door pooled air-back probe-down notice"),
        ({"streams": ("door",)}, "door pooled notice"),
        ({"streams": ("pump",)}, "flow pooled flow-back node-down notice"),
        ({"groups": ("cold2",), "streams": ("*/air", "flow")}, "air air-back notice"),
        ({"severity": "critical"}, "air air-back notice"),
    ],
)
def test_a_receiver_hears_what_it_chose_and_how_that_ended(events, receiver, plant, choice, expected):
    kinds = ("alarm", "recovery", "outage", "notice")
    delivery = Delivery(events.state, plant, url=receiver.url, events=kinds, **choice)
    both = [{"name": name, "shift": 1.0} for name in ("pump/flow", "cold2/door")]
    probe = {"node": "cold2", "stream": "cold2/never-read", "condition": "down", "message": "cannot be read"}
    named = {
        "air": events.alarm(100, "cold2/air", group="cold2", severity="critical"),
        "door": events.alarm(200, "cold2/door", group="cold2", severity="warning"),
        "flow": events.alarm(100, "pump/flow", group="pump"),
        "pooled": events.alarm(300, group="(all)", streams=both),
        "air-back": events.add("recovery", alarm_tick=100, group="cold2"),
        "flow-back": events.add("recovery", alarm_tick=100, group="pump"),
        "node-down": events.outage("pump"),
        "probe-down": events.add("outage", since=iso_time(100), **probe),
        "notice": events.add("notice", message="reloaded"),
    }
    delivery.drain()
    assert [body["id"] for body in receiver.taken()] == [named[name]["id"] for name in expected.split()]


def test_alertmanager_chooses_too_and_gets_the_severity_and_the_link(events, receiver, plant):
    delivery = Delivery(events.state, plant, kind="alertmanager", url=receiver.url, groups=("cold2",))
    events.alarm(group="pump")
    events.alarm(stream="cold2/air", group="cold2", severity="critical")
    delivery.drain()
    ((alert,),) = receiver.taken()
    assert (alert["labels"]["severity"], alert["generatorURL"]) == ("critical", plant.link(incident=2))


def test_a_choice_that_matches_nothing_shows_in_the_status(events, receiver, plant):
    Delivery(events.state, plant, url=receiver.url, groups=("cold*", "pumps")).step()
    (note,) = read_overview(events.state)["notes"]
    assert "may miss alarms: its groups = ['pumps'] matches no group" in note
    Delivery(events.state, url=receiver.url, severity="critical").step()
    assert "no [[stream]] has severity" in read_overview(events.state)["notes"][0]


def test_one_url_may_have_several_choices_and_the_first_keeps_its_place():
    tables = [NotifySettings(url="http://127.0.0.1:1", groups=(name,)) for name in ("cold", "pump")]
    assert list(by_key(tables)) == [key_of(tables[0]), f"{key_of(tables[0])}-2"]


@pytest.mark.parametrize(("answer", "fields"), [("ack", {"alarm_id": 1}), ("recovery", {"alarm_tick": 100})])
def test_reminders_outlive_restarts_and_stop_with_an_answer(events, receiver, answer, fields):
    def restart_and_run(hours):
        Delivery(events.state, url=receiver.url, remind_every_s=4 * HOUR_S).drain(now_s + hours * HOUR_S)
        return [reminder for kind, _, reminder in heard(receiver) if kind == "alarm"]

    now_s = time.time()
    restart_and_run(0)
    events.alarm()
    assert restart_and_run(0) == restart_and_run(3.9) == [0]
    assert restart_and_run(4.1) == [0, 1]
    assert restart_and_run(30) == restart_and_run(33) == [0, 1, 2]  # those that were missed are not made up
    events.add(answer, **fields)
    assert restart_and_run(99) == [0, 1, 2]
    assert len({body["key"] for body in receiver.taken()}) == len(receiver.taken())


def test_the_second_receiver_hears_only_of_what_went_unanswered(events, receiver):
    def restart_and_run(later_s):
        kinds = ("alarm", "recovery", "ack", "outage")
        Delivery(events.state, url=receiver.url, after_s=1800, events=kinds).drain(time.time() + later_s)
        return heard(receiver)

    restart_and_run(0)
    answered, brief, ignored = (events.alarm(tick)["id"] for tick in (100, 200, 300))
    blip, dead = events.outage("a"), events.outage("b")
    assert restart_and_run(1700) == []
    events.add("ack", alarm_id=answered)
    events.add("recovery", alarm_tick=200)
    events.outage("a", ends=blip)
    first = [("alarm", ignored, 0), ("outage", dead["id"], 0)]
    assert restart_and_run(1900) == restart_and_run(99 * HOUR_S) == first
    assert receiver.taken()[0]["title"] == "Unanswered alarm: pump/flow" and receiver.taken()[0]["escalated"]
    events.add("ack", alarm_id=brief)
    events.add("recovery", alarm_tick=100)
    ends = [events.add("ack", alarm_id=ignored), events.add("recovery", alarm_tick=300)]
    assert restart_and_run(99 * HOUR_S) == first + [(each["event"], each["id"], 0) for each in ends]


def test_a_reminder_waits_out_a_mute_a_failing_receiver_and_a_clock_set_back(events, receiver, plant):
    delivery, now_s = Delivery(events.state, plant, url=receiver.url, remind_every_s=HOUR_S), time.time()
    events.alarm()
    delivery.drain(now_s)
    show(events.state, mutes=[{"in_force": True, "streams": ["pump/flow"]}])
    delivery.drain(now_s + 2 * HOUR_S)
    assert len(receiver.requests) == 1
    show(events.state)
    receiver.answer = lambda body: 503
    delivery.drain(now_s + 2 * HOUR_S)
    receiver.answer = lambda body: 200
    delivery.drain(now_s + 2 * HOUR_S)
    assert receiver.requests[1].body["key"] == receiver.requests[2].body["key"]
    for hours in (-100, -99):
        delivery.drain(now_s + hours * HOUR_S)
    assert [reminder for *_, reminder in heard(receiver)] == [0, 1, 2]


def test_a_dead_network_is_one_reminder_and_pushes_out_no_incident(events, receiver, monkeypatch):
    monkeypatch.setattr(reminders, "MOST_FOLLOWED", 5)
    url = f"{receiver.url.replace('http', 'ntfy')}/crew?mode=private"
    delivery = Delivery(events.state, url=url, remind_every_s=HOUR_S)
    events.alarm()
    first, *_ = [events.outage(f"n{n}") for n in range(3)]
    events.outage("n0", ends=first)
    for n in range(3, 9):
        events.outage(f"n{n}")
    delivery.drain()
    delivery.drain(time.time() + HOUR_S)
    *news, alarm, nodes = (body["title"] for body in receiver.taken())
    assert news[1:] == ["Node n0 is down (and 2 more)", "Node n0 is back", "Node n3 is down (and 5 more)"]
    assert alarm == "Reminder: pump/flow"
    assert nodes.startswith("Node n4 is still down after") and nodes.endswith("(and 4 more)")


def night_alarm(events, **more):
    times = {"time": iso_time(NIGHT_S), "change_time": iso_time(NIGHT_S - 1200), "raised_s": NIGHT_S + 1}
    return events.alarm(**times | {"streams": [AIR], "group": "cold2", "severity": "critical"} | more)


def test_an_alarm_its_reminder_and_its_end_read_as_an_owner_would_say_them(events, plant):
    alarm = night_alarm(events, once_in_s=3.2e8, recurrence=2)
    message = Wording(plant, NIGHT_S).message(News(alarm))
    assert message.title == "Critical alarm: Cold room air (cold2) at -9.8 °C"
    assert message.lines == (
        "Cold room air (cold2/air) read -9.8 °C, where -18 °C was expected.",
        "It began on Sat 2 Jan at 02:41 CET, and was found 20 minutes later.",
        "In normal running this would happen about once in 10 years.",
        "It has happened 2 times before.",
        "This is incident 1, in cold2.",
    )
    assert message.link == "https://watch.example.test/plant/#incident=1"
    reminder = Wording(plant, NIGHT_S + 4 * HOUR_S).message(News(alarm, reminder=1))
    assert reminder.title == "Reminder: Cold room air (cold2) now at -2.5 °C"
    assert reminder.lines[0] == "Nobody has acknowledged this critical alarm in 4 hours."
    end = events.add("recovery", alarm_tick=100, group="cold2", time=iso_time(NIGHT_S + 5 * HOUR_S))
    with JournalReader(events.state) as reader:
        ended = Wording(plant, NIGHT_S + 5 * HOUR_S).message(News.of(end, reader))
    assert (ended.title, ended.link) == ("Back to normal: Cold room air (cold2)", message.link)
    assert ended.lines[0] == "On Sat 2 Jan at 08:01 CET, incident 1 ended after 5 hours."


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ({"kind": "limit"}, "read -9.8 °C, above its limit of -18 °C."),
        ({"kind": "drift"}, "drifted to -9.8 °C, where"),
        ({"streams": [AIR | {"spread": 3.14}]}, "swung 3.1 times as much as usual"),
        ({"streams": [AIR] * 5}, "at -9.8 °C and 4 more"),
        ({"streams": [], "group": "(all)"}, "alarm: the whole site."),
        (
            {"streams": [{"name": "cold2/door", "shift": 1, "value": 1, "expected": 0}]},
            'read "on", where "off"',
        ),
        ({"streams": [{"name": "pi/t\n1", "shift": -1}]}, "pi/t\\n1 (cold2). pi/t\\n1 fell by 1."),
        ({"raised_s": NIGHT_S + 3 * HOUR_S}, "3 hours late"),
        ({"late": True, "time": iso_time(NIGHT_S - 240)}, "at -9.8 °C, 4 minutes ago."),
        ({"origin": "node", "node": "cold2"}, "set on the node cold2"),
        ({"once_in_s": 1e300}, "less than once in 100 years"),
    ],
)
def test_each_kind_of_alarm_has_its_words_and_none_of_the_detector(events, plant, more, words):
    text = Wording(plant, NIGHT_S).message(News(night_alarm(events, **more))).text
    assert words in text and "srrs" not in text and "15.2" not in text


def test_the_end_of_a_long_tick_is_not_late(events, plant):
    show(events.state, tick_s=HOUR_S)
    assert (
        "late,"
        not in Wording(plant, NIGHT_S).message(News(night_alarm(events, raised_s=NIGHT_S + HOUR_S))).text
    )


def test_the_heartbeat_stops_when_nothing_is_watched(events, receiver, plant):
    beat = heartbeat.Heartbeat(f"{receiver.url}/ping", plant)
    beat.step(time.time())  # stopped
    with lock_folder(events.state, PROGRAM):
        assert beat.step(time.time()) == heartbeat.EVERY_S
        beat.step(time.time() + 60)  # stalled
        show(events.state, silent=True)
        beat.step(time.time())
    assert receiver.fetched == ["/ping"]


def test_metrics_give_each_group_a_state_and_streams_only_on_request(events):
    def samples(*patterns):
        lines = metrics.render(read_overview(events.state), patterns).decode().splitlines()
        return {k.removeprefix("steinwatch_"): float(v) for k, v in (x.split() for x in lines if x[0] != "#")}

    def states():
        return [name.split('"')[3] for name, value in samples().items() if "group_state" in name and value]

    show(events.state)
    assert states() == ["failed", "failed"] and "score" not in samples()
    with lock_folder(events.state, PROGRAM):
        assert states() == ["watching", "watching"]
        assert (samples()['group_score{group="pump"}'], samples()["score"]) == (1.5, 20.0)
        assert not any(name.startswith("stream_") for name in samples())
        values = {name.split('"')[3]: v for name, v in samples("cold2").items() if "stream_value" in name}
        assert values == {"cold2/air": -2.5, "cold2/door": 1.0}
        alarm = events.alarm(stream="cold2/air", group="cold2")
        show(events.state, dead="pump")
        assert states() == ["alarm", "silent"] and 'group_score{group="pump"}' not in samples()
        events.journal.rewrite_event(alarm | {"acknowledged": {"note": ""}})
        events.add("ack", alarm_id=alarm["id"])
        assert states()[0] == "acknowledged"
        events.add("recovery", alarm_tick=100, group="cold2")
        assert states()[0] == "watching"
