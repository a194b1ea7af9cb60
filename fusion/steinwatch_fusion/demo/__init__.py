"""What `steinwatch demo` runs."""
