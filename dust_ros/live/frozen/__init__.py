"""Notices a sensor that keeps sending its last reading.

A healthy reading also stands still: a coarse encoder at rest, a joint held by friction, a slow heater, a simulator
without noise. So standing still is a fault only where noise, the model or this experiment show that it must have moved.
"""
