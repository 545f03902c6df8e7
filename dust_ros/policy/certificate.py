"""What a design states about its policy. :mod:`.verdict_text` puts it into words.

Shapes are for n states, m inputs and N steps. All values are in the signals' own units. A *plausible robot* is one of
the models that verification draws from those that the data leave possible.
"""

from dataclasses import dataclass

from dust_ros.arrays import Array
from dust_ros.policy.tracking import TrackingBounds


@dataclass(frozen=True, eq=False)
class Outcome:
    """The state at the horizon on the plausible robots. It is what to expect, and no guarantee.

    Attributes:
        mean: The mean of each state, averaged over the robots, ``(n,)``.
        mean_error: The standard deviation of that mean from robot to robot, ``(n,)``.
        std: The expected standard deviation from run to run, ``(n,)``.
    """

    mean: Array
    mean_error: Array
    std: Array


@dataclass(frozen=True, eq=False)
class Robustness:
    """How much the robot may change, in one of these ways at a time, with the task still met.

    Attributes:
        gain: The least and the greatest factor on the effect of all commands.
        delay: The most extra steps of delay.
        load: Per input, the largest constant load of either sign, as the command that would balance it, ``(m,)``.
    """

    gain: tuple[float, float]
    delay: int
    load: Array


@dataclass(frozen=True, eq=False)
class Certificate:
    """What is guaranteed of a policy, or why nothing is. Its sentences use the project's names and units.

    Attributes:
        certified: Whether the policy is certified. Every policy has this object, so ask this first.
        risk: The probability, over the noise in the recording, that the guarantees do not hold.
        reasons: Sentences that say why it is not certified.
        method: The ``design.method`` that found it.
        limit_risk: The probability with which a run may violate a limit, per step and signal, if that is stated.
        guarantees: Sentences that say what is guaranteed. There are none unless it is certified.
        assumptions: Sentences that say what the guarantees rest on.
        warnings: Sentences about what deserves a look, but does not withhold the certificate.
        drift: How far each state's true mean can be from the planned one at each step, ``(N + 1, n)``, if known.
        likely: What to expect at the horizon, if that was computed.
        robustness: How much the robot may change, if that was computed.
        proven: Whether the worst-case proof holds too, beside the verification on plausible robots.
        tracking: What is guaranteed of following set points and rejecting loads, for a policy with tracking.
    """

    certified: bool
    risk: float
    reasons: tuple[str, ...] = ()
    method: str = "certified"
    limit_risk: float | None = None
    guarantees: tuple[str, ...] = ()
    assumptions: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    drift: Array | None = None
    likely: Outcome | None = None
    robustness: Robustness | None = None
    proven: bool = False
    tracking: TrackingBounds | None = None
