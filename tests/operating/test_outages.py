import pytest

from steinwatch_fusion.daemon.outages import Outages
from support.operating import Fusion, Receiver
from support.processes import wait_until


class Site:
    """One node with one sensor, whose status is reviewed once a second."""

    def __init__(self, events):
        self.events, self.now_s, self.told = events, 0, []
        self.restart()

    def restart(self):
        self.outages = Outages(self.events.journal, 60, self._record)

    def _record(self, event):
        self.told.append(self.events.journal.add_event(event, 0))
        return self.told[-1]

    def stay(self, seconds, presence="up", state="ok", problems=None, value=1.0):
        nodes = [{"name": "pump", "presence": presence, "problems": problems or {}}]
        streams = [{"name": "pump/flow", "state": state, "value": value}]
        for self.now_s in range(self.now_s + 1, self.now_s + seconds + 1):  # noqa: B020
            self.outages.review({"time_s": self.now_s, "nodes": nodes, "streams": streams}, self.now_s)
        return [(event["stream"] or event["node"], event["condition"]) for event in self.told]


@pytest.mark.parametrize(
    ("name", "fault"),
    [
        ("pump", {"presence": "silent", "state": "silent"}),
        ("pump", {"presence": "finished", "problems": {"flow": "no answer"}}),
        ("pump/flow", {"state": "stuck"}),
        ("pump/flow", {"state": "silent", "problems": {"flow": "no answer"}}),
    ],
)
def test_blips_tell_nobody_and_an_outage_tells_once_whatever_flaps_or_restarts(events, name, fault):
    site = Site(events)
    for _ in range(5):
        site.stay(55, **fault)
        assert site.stay(5) == []
    assert site.stay(65, **fault) == [(name, "down")]
    for _ in range(3):
        site.stay(55)
        site.restart()
        assert site.stay(120, **fault) == [(name, "down")]
    assert site.stay(65) == [(name, "down"), (name, "up")]
    began, ended = site.told
    assert ended["outage_id"] == began["id"] and ended["message"] == "is back after 9.83min"
    site.restart()
    assert len(site.stay(120)) == 2


@pytest.mark.parametrize("unknown", [{"presence": "silent"}, {"state": "learning", "value": None}])
def test_a_sensor_is_not_called_back_while_nothing_is_known_of_it(events, unknown):
    site = Site(events)
    site.stay(70, state="silent")
    assert ("pump/flow", "up") not in site.stay(200, **unknown)
    assert ("pump/flow", "up") in site.stay(70)


def test_a_live_fault_reaches_the_receivers_that_take_outages_and_no_older_webhook(tmp_path, receiver):
    with Receiver() as older:
        notify = f'[[notify]]\nurl = "{older.url}"\n'
        notify += f'[[notify]]\nurl = "{receiver.url.replace("http", "ntfy")}/topic?mode=private"\n'
        with Fusion(tmp_path, notify, http=False, top='outage_after = "200ms"') as fusion:
            fusion.feed({"pump": ["a", "b", "c"]}, ticks=1)
            fusion.plant.problems = {"pump": {"probe": "no answer"}}
            (told,) = wait_until(receiver.taken, what=fusion.process.log)
            assert told["title"] == "Sensor pump/probe is down" and "no answer" in told["message"]
            fusion.raise_alarm("pump/a")
            assert wait_until(older.taken)[0]["event"] == "alarm"
