"""The programs that an alarm runs."""
