"""Plays scenarios on a network of containers, faults included, and judges what happened.

A run goes scenario -> readings -> containers, feeder and faults (led by play) -> evidence -> verdict.
This is a tool of the repository: its command line and the scenario format are public, its modules not.
"""
