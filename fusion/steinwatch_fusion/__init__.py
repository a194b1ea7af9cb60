"""Quickest change detection in many streams. Only the names in `__all__` are public."""
