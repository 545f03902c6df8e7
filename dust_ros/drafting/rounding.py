"""Rounds the numbers of a draft, so that they show no more digits than are known."""

import math


def rounded(value: float, resolution: float) -> float:
    """The value rounded to the power of ten at or below a positive resolution."""
    decimals = -math.floor(math.log10(resolution))
    return round(float(value), decimals) + 0.0  # the sum turns -0.0 into 0.0
