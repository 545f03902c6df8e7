"""Runs a law on many robots that the data leave plausible. This alone decides a verdict, and it imports no solver."""
