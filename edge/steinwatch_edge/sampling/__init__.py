"""From the sources to rows of sensor values: polling, names, scaling and faults."""
