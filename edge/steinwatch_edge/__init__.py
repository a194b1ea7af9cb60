"""The edge agent. Only the names in `__all__` are public."""
