"""What the user asks of the monitor, checked once."""
