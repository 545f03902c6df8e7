"""Simulated plants, exact moment propagation and replay."""
