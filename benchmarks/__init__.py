"""Measures speed, memory and the alternatives. Run `make benchmark`."""
