"""Runs a tracking law on the plausible robots: through moves of its set points, and under loads."""
