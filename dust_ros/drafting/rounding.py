"""Numbers with no more digits than they deserve."""

import math


def rounded(value: float, resolution: float) -> float:
    """The value to the power of ten at or below a positive resolution."""
    return round(float(value), -math.floor(math.log10(resolution))) + 0.0  # the sum turns -0.0 into 0.0
