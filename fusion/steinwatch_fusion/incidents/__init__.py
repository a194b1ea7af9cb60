"""From a crossed threshold to what the user is told: one alarm a change, and sensor health."""
