"""The SQLite file that holds readings, events and all that a restart needs."""
