"""Views of the streams, and how rare each view's value is on this machine. It knows no budget."""
