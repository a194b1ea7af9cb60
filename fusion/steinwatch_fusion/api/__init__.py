"""The public Python interface. Import its names from `steinwatch_fusion`."""
