"""What the learned baseline costs in false alarms and in delay, by simulation."""

import numpy as np

from steinwatch_fusion.incidents.events import Alarm
from steinwatch_fusion.monitor.pipeline import Pipeline
from support.streams import autoregressive, common_factor, feed, monitor_for, only, white, with_losses

STREAMS = 20
TRAINING = 1000

# How to draw rows, and how many of them are for training.
HEALTHY = {
    "white noise": (lambda rng, n: white(rng, n, STREAMS), TRAINING),
    "200 training rows": (lambda rng, n: white(rng, n, STREAMS), 200),
    "AR(1) at 0.95": (lambda rng, n: autoregressive(rng, n, STREAMS, 0.95), TRAINING),
    "common factor at 0.9": (lambda rng, n: common_factor(rng, n, STREAMS, 0.9), TRAINING),
    "Student t, 4 degrees": (lambda rng, n: rng.standard_t(4, (n, STREAMS)), TRAINING),
    "rounded to 1 deviation": (
        lambda rng, n: np.round(white(rng, n, STREAMS) + rng.random(STREAMS)),
        TRAINING,
    ),
    "30% missing": (lambda rng, n: with_losses(rng, white(rng, n, STREAMS), 0.3), TRAINING),
}


def first_alarm(monitor, values, first=0):
    for start in range(0, len(values), 64):
        if alarms := only(Alarm, feed(monitor, values[start : start + 64], first + start)):
            return alarms[0]
    return None


def run_length(draw, training, arl, runs, rng):
    """Ticks watched for each false alarm, and the alarms. A run ends at its first, or at twice the budget."""
    watched = alarms = 0
    for _ in range(runs):
        values = draw(rng, training + 2 * arl)
        alarm = first_alarm(monitor_for(values, train_ticks=training, arl=arl), values)
        watched += (alarm.tick + 1 if alarm else len(values)) - training
        alarms += alarm is not None
    return watched / max(alarms, 1), alarms


def delays(rng, shift, trainings, changes, *, training=5000, spoil=lambda values: values, arl=2000):
    """Ticks from a change at the first watched tick to the alarm. No training means a known baseline."""
    found = []
    for _ in range(trainings):
        values = spoil(white(rng, training, len(shift)))
        trained = monitor_for(
            values, arl=arl, **({"train_ticks": training} if training else {"standardized": True})
        )
        feed(trained, values)
        state = trained.state()
        monitor = Pipeline(trained.settings, tick_s=1.0)
        for _ in range(changes):
            monitor.restore(state)
            alarm = first_alarm(monitor, spoil(white(rng, 1000, len(shift)) + shift), training)
            found.append(alarm.tick - training + 1 if alarm else 1000)
    return np.array(found)


def shift_of_norm_one(streams, affected):
    return (np.arange(streams) < affected) / np.sqrt(affected)


def half_dead(trainings, changes):
    """Delays on ten streams beside ten dead ones, and on the very same ten alone."""
    return [
        delays(np.random.default_rng(3), shift_of_norm_one(10, 10), trainings, changes, spoil=spoil)
        for spoil in (lambda values: np.hstack([values, values * np.nan]), lambda values: values)
    ]


def slow_step(rng, arl=1e6, training=1000):
    """Nine AR(1) streams at 0.999, a step of 30 in the fifth: the ticks to the alarm, and who is named."""
    values = autoregressive(rng, training + 250, 9, 0.999)
    values[training + 200 :, 4] += 30
    alarm = first_alarm(monitor_for(values, train_ticks=training, arl=arl), values)
    return (alarm.tick - training - 199, alarm.streams[0].name) if alarm else (None, None)


def glitch(rng, arl=1e6, training=1000):
    """The events when one of nine slow temperatures near 21 reads 85 once."""
    values = 21 + 0.02 * autoregressive(rng, training + 400, 9, 0.999)
    values[training + 200, 4] = 85
    return feed(monitor_for(values, train_ticks=training, arl=arl), values)
