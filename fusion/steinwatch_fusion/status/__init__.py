"""What the operator sees: the terminal reports, the dashboard and the metrics."""
