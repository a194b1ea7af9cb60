"""Ticks in, events out: the pipeline over baseline, detectors, thresholds and incidents."""
