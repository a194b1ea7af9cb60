"""The programs that alarms, limits and the link's changes run."""
