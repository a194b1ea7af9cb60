"""The status says how unusual each stream and each group is."""

import math

from steinwatch_fusion.daemon.commands import carry_out
from support.bench import Bench
from support.plant import names, noise, play, report, tables


def test_a_group_is_as_unusual_as_its_rarest_stream_that_is_watched():
    streams = names("ab")
    bench = Bench(**tables(detection={"train_ticks": 100}, group_by="node"))
    values = noise(330, streams)
    values[320:, 0] += 15
    play(bench, streams, values, end=50)
    assert {each["rarity"] for key in ("streams", "groups") for each in report(bench)[key]} == {None}

    play(bench, streams, values, 50)
    status = report(bench)
    moved, quiet = status["groups"]
    assert status["rarity"] == moved["rarity"] == status["streams"][0]["rarity"] > math.log(moved["arl"])
    assert 0 <= quiet["rarity"] < math.log(quiet["arl"])

    carry_out(bench.core, {"command": "mute", "pattern": "a", "for_s": 60})
    assert [group["rarity"] for group in report(bench)["groups"]] == [None, quiet["rarity"]]
