"""Holds the evidence of a run against its scenario."""

from collections import defaultdict, deque
from collections.abc import Iterator
from dataclasses import dataclass

from steinwatch_common.units import NS_PER_S, format_duration
from steinwatch_network.evidence import Check, Evidence, Reading, Sent
from steinwatch_network.scenario import Scenario

# A node stamps a reading when it gets to it, which on a busy machine can be seconds after it was sent.
MAX_TIME_ERROR_S = 10.0


@dataclass
class _Matching:
    pairs: list[tuple[Sent, Reading]]
    unstored: list[Sent]
    unsent: list[Reading]  # stored twice, or never sent


def judge(scenario: Scenario, evidence: Evidence) -> list[Check]:
    matching = _match(evidence.sent, evidence.stored)
    return [
        *evidence.faults,
        *_check_readings(scenario, evidence, matching),
        *_check_alarms(scenario, evidence, matching),
        *_check_hearing(scenario, evidence),
        _check_exits(evidence),
    ]


def expected_alarms(scenario: Scenario, offline_ticks: list[int] | None) -> int:
    if scenario.expect.alarms is not None:
        return scenario.expect.alarms
    return int(scenario.change is not None) if offline_ticks is None else len(offline_ticks)


def _match(sent: list[Sent], stored: list[Reading]) -> _Matching:
    """Pair readings by stream and value, since counts alone would let a double hide a loss."""
    waiting: dict[tuple[str, float], deque[Sent]] = defaultdict(deque)
    for one in sent:
        waiting[one.reading.stream, one.reading.value].append(one)
    matching = _Matching([], [], [])
    for reading in stored:
        candidates = waiting[reading.stream, reading.value]
        # A recording repeats its values, so step over one that a kill took.
        while (
            len(candidates) > 1
            and not candidates[0].owed
            and _is_nearer(candidates[1], candidates[0], reading)
        ):
            matching.unstored.append(candidates.popleft())
        if candidates:
            matching.pairs.append((candidates.popleft(), reading))
        else:
            matching.unsent.append(reading)
    matching.unstored += [one for left in waiting.values() for one in left]
    return matching


def _is_nearer(one: Sent, other: Sent, stored: Reading) -> bool:
    return abs(one.reading.time_s - stored.time_s) < abs(other.reading.time_s - stored.time_s)


def _node(reading: Reading) -> str:
    return reading.stream.partition("/")[0]


def _check_readings(scenario: Scenario, evidence: Evidence, matching: _Matching) -> Iterator[Check]:
    outsiders = scenario.outsiders
    unstored = [one for one in matching.unstored if _node(one.reading) not in outsiders]
    lost = [one.reading for one in unstored if one.owed]
    text = f"{len(evidence.sent):,} readings sent, {len(evidence.stored):,} stored: {len(lost):,} lost"
    text += f"{_first(lost)}, {len(matching.unsent):,} extra{_first(matching.unsent)}"
    if len(unstored) > len(lost):
        text += f", {len(unstored) - len(lost):,} not yet on disk at a kill"
    yield Check(bool(matching.pairs) and not lost and not matching.unsent, text)
    for node in sorted(outsiders):
        given = sum(_node(one.reading) == node for one in evidence.sent)
        stored = sum(_node(reading) == node for reading in evidence.stored)
        yield Check(given > 0 and stored == 0, f"{node} has no key: {stored:,} of its {given:,} stored")
    error_s = max((abs(stored.time_s - one.reading.time_s) for one, stored in matching.pairs), default=0)
    allowed_s = scenario.tick_s / 4 if scenario.recording else MAX_TIME_ERROR_S
    yield Check(error_s <= allowed_s, f"stored times are off by {format_duration(error_s)} at most")


def _first(readings: list[Reading]) -> str:
    return f" (first in {readings[0].stream})" if readings else ""


def _check_alarms(scenario: Scenario, evidence: Evidence, matching: _Matching) -> Iterator[Check]:
    ticks, expected = [alarm["tick"] for alarm in evidence.alarms], scenario.expect
    count = expected_alarms(scenario, evidence.offline_ticks)
    yield Check(len(ticks) == count, f"alarms raised: {len(ticks)}, expected: {count}")
    if evidence.offline_ticks is not None:
        same = ticks == evidence.offline_ticks
        detail = "" if same else f": {ticks} against {evidence.offline_ticks}"
        yield Check(same, f"the alarms {'are' if same else 'are not'} at the same ticks as offline{detail}")
    if ticks and (scenario.change or any(one.changed for one in evidence.sent)):
        yield _check_delay(scenario, ticks[0], matching)
    for node in expected.rings:
        told = any((alarm.get("origin"), alarm.get("node")) == ("node", node) for alarm in evidence.alarms)
        yield Check(told, f"fusion has {'an' if told else 'no'} alarm from the own limit of {node}")
    if ticks and expected.streams:
        named = [stream["name"] for stream in evidence.alarms[0]["streams"]][: len(expected.streams)]
        text = f"the alarm names {', '.join(named)} first"
        same = set(named) == set(expected.streams)
        yield Check(same, text if same else f"{text}, not {', '.join(expected.streams)}")


def _check_delay(scenario: Scenario, alarm_tick: int, matching: _Matching) -> Check:
    """Count the ticks that held a changed reading, so that a pause of the machine is no delay."""
    tick_ns = round(scenario.tick_s * NS_PER_S)
    changed = {round(stored.time_s * NS_PER_S) // tick_ns for one, stored in matching.pairs if one.changed}
    delay = sum(tick <= alarm_tick for tick in changed)
    if delay == 0:
        return Check(False, "the first alarm came before the change")
    text = f"the alarm came {delay} ticks after the change"
    if scenario.expect.within_s is None:
        return Check(True, text)
    allowed = round(scenario.expect.within_s / scenario.tick_s)
    return Check(delay <= allowed, f"{text}; {allowed} are allowed")


def _check_hearing(scenario: Scenario, evidence: Evidence) -> Iterator[Check]:
    raised, outsiders = [alarm["id"] for alarm in evidence.alarms], scenario.outsiders
    wrong = []
    for node in scenario.node_names:
        heard, due = [alarm["id"] for alarm in evidence.heard[node]], [] if node in outsiders else raised
        if heard != due:
            wrong.append(f"{node} heard the alarms {heard} in place of {due}")
    who = f"each of {scenario.nodes - len(outsiders)} nodes{', and no other,' if outsiders else ''}"
    fine = f"{who} heard every alarm once" if raised else "no node heard an alarm"
    yield Check(not wrong, "; ".join(wrong) or fine)
    for node in scenario.expect.late:
        late = any(alarm["late"] for alarm in evidence.heard[node])
        yield Check(late, f"{node} got {'an' if late else 'no'} alarm marked as late")


def _check_exits(evidence: Evidence) -> Check:
    failed = [f"{name} exited with {code}" for name, code in evidence.exit_codes.items() if code]
    return Check(not failed, "; ".join(failed) or "every program stopped cleanly")
