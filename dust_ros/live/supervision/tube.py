"""The guards on the error from the plan: a robot that has left its tube, and one that swings about it."""

from dataclasses import dataclass

from dust_ros.policy import Policy

STRAY_STEPS = 5
"""A robot has left the plan after this many steps far from it. Fewer would let an outlier stop a run."""
FORGIVING_STEPS = 4
"""It takes this many steps near the plan to cancel one far from it, since a robot that swings passes near it too."""
SWING_SHARE = 0.5
"""A swing counts if it reaches this share of ``control.max_deviation`` to either side."""
SWING_REVERSALS = 10
"""A loop swings once its error has turned round this many times. A push, or a few in a row, causes fewer."""
LEAST_SWING_STEPS = 25
"""Each turn must follow the last within a horizon, or this many steps if that is more. A loop swings faster."""


class StrayCount:
    """A leaky count of the steps for which the robot has been far from the plan."""

    def __init__(self) -> None:
        self._count = 0

    def has_strayed(self, is_far: bool) -> bool:
        """Take the next step, and tell whether the robot has now left the plan."""
        self._count = self._count + FORGIVING_STEPS if is_far else max(self._count - 1, 0)
        return self._count >= STRAY_STEPS * FORGIVING_STEPS


def longest_half_swing(policy: Policy) -> int:
    """The most steps between two turns of one swing."""
    return max(policy.horizon, LEAST_SWING_STEPS)


@dataclass
class Swing:
    """Counts how often one state's error turns round, from one extreme to the next.

    Attributes:
        most_steps: The count begins again after this many steps without a turn.
        size: How far the error had come back when it last counted as having turned.
    """

    most_steps: int
    size: float = 0.0
    _last_error: float = 0.0
    _error_before: float = 0.0
    _extreme: float = 0.0
    _direction: int = 1
    _reversals: int = 0
    _steps: int = 0

    def is_sustained(self, error: float, amplitude: float) -> bool:
        """Take the next error, and tell whether it keeps swinging by more than an amplitude to either side."""
        median = sorted([error, self._last_error, self._error_before])[1]  # so that an outlier is no swing
        self._error_before = self._last_error
        self._last_error = error

        retreat = self._direction * (self._extreme - median)
        if retreat < 0:
            self._extreme = median
        if retreat > 2 * amplitude:
            self.size = retreat
            self._extreme = median
            self._direction = -self._direction
            self._reversals += 1
            self._steps = 0
        elif self._steps < self.most_steps:
            self._steps += 1
        else:
            self._reversals = 0
        return self._reversals >= SWING_REVERSALS
