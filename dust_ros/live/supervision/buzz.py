"""The guard against a command that reverses at every step.

That is a limit cycle at the Nyquist frequency, where a model is least to be trusted. The readings may hardly show it,
and it wears the motor out. With the command's changes ``d_k``, the guard keeps two running means::

    power = mean(d_k^2)        reversal = mean(-d_k d_(k-1))

Their ratio is 1 for a pure buzz, and 1/2 for white noise. A change that comes mostly from the set points counts as
none, since those may jitter as they like.
"""

from dataclasses import dataclass

import numpy as np

from dust_ros.arrays import Array
from dust_ros.policy import Policy
from dust_ros.project import Project

BUZZ_FILTER = 0.02
"""The weight of each step in those means. With more, noise would now and then pass for a buzz."""
BUZZ_RATIO = 0.9
"""The least ratio of a buzz. Noise that a law differentiates twice has 0.75."""
BUZZ_STEPS = 30
"""The means must show a buzz for this many steps on end, so that the ringing after one jolt is none."""
LEAST_BUZZ = 0.005
"""Changes below this share of the span of the limits do no harm."""


def least_buzz(project: Project, policy: Policy, noise: Array) -> Array:
    """The root-mean-square change of each command above which it can buzz, ``(m,)``.

    Args:
        project: The limits.
        policy: For a command without limits, the noise that its gains pass on counts in their place.
        noise: The standard deviation of each reading, ``(n,)``.
    """
    m, size = policy.gains.shape[1:]
    if policy.tracking:
        schedule = policy.tracking.feedback.gains.values
        gains = schedule.reshape(len(schedule), m, -1)[..., :size]
    else:
        gains = policy.hold.gain[None] if policy.hold else policy.gains
    stacked_noise = policy.lags.at_rest(noise, np.zeros(m))
    passed_on = np.linalg.norm(gains * stacked_noise, axis=-1).max(axis=0)
    low, high = project.input_limits
    return np.where(np.isfinite(high - low), LEAST_BUZZ * (high - low), passed_on)


@dataclass
class Buzz:
    """Follows one command.

    Attributes:
        least_power: The square of its :func:`least_buzz`.
        power: The mean square of its changes.
    """

    least_power: float
    power: float = 0.0
    _reversal: float = 0.0
    _last: tuple[float, float] | None = None  # the command and its feedforward
    _last_change: float = 0.0
    _steps: int = 0

    def is_sustained(self, command: float, feedforward: float) -> bool:
        """Take the next command and the part of it that the set points give, and tell whether it buzzes."""
        last_command, last_feedforward = self._last or (command, feedforward)
        self._last = command, feedforward
        change = command - last_command
        if 2 * abs(feedforward - last_feedforward) > abs(change):
            change = 0.0
        self.power += BUZZ_FILTER * (change * change - self.power)
        self._reversal += BUZZ_FILTER * (-change * self._last_change - self._reversal)
        is_reversing = self.power > self.least_power and self._reversal > BUZZ_RATIO * self.power
        is_dying_out = change * change + self._last_change * self._last_change < self.least_power
        self._last_change = change
        self._steps = self._steps + 1 if is_reversing and not is_dying_out else 0
        return self._steps >= BUZZ_STEPS
