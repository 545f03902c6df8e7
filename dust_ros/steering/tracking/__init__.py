"""Finds the law that follows set points with integral action, and has it verified."""
