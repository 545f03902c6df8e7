"""Steer a robot's mean and spread from recorded data, with a certificate."""

__version__ = "0.1.0"
