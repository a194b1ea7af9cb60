"""The fusion daemon: a core with no socket or clock, and the loop around it."""
