"""`per_tick`, and the notice that a tick's mean hides a stream's movement."""

import numpy as np
import pytest

from steinwatch_fusion import Monitor, detect
from steinwatch_fusion.daemon.past import past_ticks
from steinwatch_fusion.intake.align import Aligner
from steinwatch_fusion.intake.per_tick import PerTick
from steinwatch_fusion.settings.detection import DetectionSettings
from steinwatch_fusion.settings.streams import StreamTable, StreamTables
from support.bench import Bench, at, rows, status

RULES = {
    "mean": np.mean,
    "max": np.max,
    "min": np.min,
    "rms": lambda x: np.sqrt(np.mean(x**2)),
    "sum": np.sum,
    "last": lambda x: x[-1],
}
TABLES = tuple(StreamTable(match=name, per_tick=name) for name in RULES)


def test_each_rule_takes_the_finite_readings_in_order_of_time_also_after_a_restart(tmp_path):
    random = np.random.default_rng(0)
    values = random.normal(-1, 2, (4, 5, len(RULES)))
    values[0, -1], values[1, 2], values[2, :, 1] = np.nan, np.inf, np.nan
    sent = [
        [at(tick + n / 5), dict(zip(RULES, values[tick, n].tolist(), strict=True))]
        for tick in range(4)
        for n in random.permutation(5).tolist()
    ]
    bench = Bench(tmp_path / "journal", now_s=4.0, lateness_s=5, stream=TABLES)
    bench.send(status("n", unordered=True), rows("n", 0, *sent[:12]))
    bench.db.close()
    bench = Bench(tmp_path / "journal", now_s=4.0, lateness_s=5, stream=TABLES)
    bench.advance(4.5)
    bench.send(rows("n", 12, *sent[12:]))
    bench.advance(30)
    names = [f"n/{name}" for name in RULES]
    since = dict.fromkeys(names, 0)
    (again,) = past_ticks(bench.core.journal, since, 10**9, at(5), 0, 10, len(names), StreamTables(TABLES))
    for tick in range(4):
        read = {name: x[np.isfinite(x)] for name, x in zip(RULES, values[tick].T, strict=True)}
        expected = {f"n/{name}": RULES[name](x) for name, x in read.items() if len(x)}
        assert bench.closed[tick] == pytest.approx(expected, rel=1e-12)
        assert bench.closed[tick] == {s: v for s, v in zip(names, again.values[tick], strict=True) if v == v}


def _vibration(ticks=150, per_tick=10):
    """It grows fivefold at tick 120, and its mean in a tick stays as it was."""
    n = np.arange(ticks * per_tick)
    swing = np.sin(2 * np.pi * n / 5) * np.where(n < 120 * per_tick, 1, 5)
    return [at(k / per_tick) for k in n.tolist()], swing + np.random.default_rng(1).normal(0, 0.05, len(n))


def _told(events):
    return [
        (e["event"], e["tick"] - at(0) // 10**9, e.get("statistic"))
        for e in events
        if e["event"] == "alarm" or "hides" in e.get("message", "")
    ]


@pytest.mark.slow
@pytest.mark.parametrize("rule", [None, "rms"])
def test_the_daemon_a_restarted_one_and_detect_agree(tmp_path, rule):
    times_ns, x = _vibration()
    sent = [[time_ns, {"x": value}] for time_ns, value in zip(times_ns, x.tolist(), strict=True)]
    detection = {"train_ticks": 80, "arl": 1e6, "proved": True}
    tables = [{"match": "x", "per_tick": rule}] if rule else []
    settings = {
        "detection": DetectionSettings(**detection),
        "stream": tuple(StreamTable(**t) for t in tables),
    }
    found = []
    for name, restarts in (("once", ()), ("twice", (61, 118))):
        bench = Bench(tmp_path / name, **settings)
        for tick in range(150):
            if tick in restarts:
                bench.db.close()
                bench = Bench(tmp_path / name, now_s=bench.now_s, **settings)
            bench.now_s = tick + 1.0
            bench.send(rows("n", 10 * tick, *sent[10 * tick : 10 * tick + 10]))
        bench.advance(155)
        found.append(_told(bench.core.journal.events()))
    table = {"time": np.array(times_ns, "datetime64[ns]"), "n/x": x}
    offline = detect(table, tick="1s", stream=tables, **detection)
    assert found[0] == found[1] == _told(map(dict, offline.events))
    assert [kind for kind, *_ in found[0]] == ["alarm" if rule else "notice"]
    if rule:
        assert 120 <= found[0][0][1] <= 122
        assert _told(map(dict, Monitor(tick="1s", stream=tables, **detection).run(table))) == found[0]


def test_rms_of_one_reading_a_tick_is_its_size():
    stream = [{"match": "x", "per_tick": "rms", "above": 2}]
    (alarm,) = detect({"x": [1.0, -1.5, -3.0]}, stream=stream, standardized=True, proved=True).alarms
    assert alarm["streams"][0]["value"] == 3


def test_only_a_stream_that_moves_mostly_within_ticks_and_has_no_rule_is_told_of():
    names, random = ["swings", "stated", "ignored", "drifts", "flat", "few"], np.random.default_rng(2)
    tables = StreamTable(match="stated", per_tick="mean"), StreamTable(match="ignored", ignore=True)
    per_tick = PerTick(StreamTables(tables), names)
    aligner = Aligner(10, per_tick)
    for n in range(2000):
        swing = (-1.0) ** n
        values = [swing, swing, swing, n / 100 + random.normal(0, 0.1), 0.1, swing if n % 10 < 4 else np.nan]
        aligner.add(n, range(len(names)), values)
    ticks, _ = aligner.close_before(200, len(names))
    (notice,) = per_tick.hidden.take_notices(ticks, None)
    assert "movement of swings." in notice.message and notice.tick < 40
