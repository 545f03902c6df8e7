"""What a policy holds in order to follow set points with integral action. :mod:`.tracker` runs it.

Shapes are for n states, m inputs, S stacked states, p set points and q states with integral action.
"""

from dataclasses import dataclass

from dust_ros.arrays import Array
from dust_ros.policy.schedule import Schedule


@dataclass(frozen=True, eq=False)
class SetPoints:
    """The set points that a law takes.

    Attributes:
        states: The index of the state that follows each, ``(p,)``.
        target: The task's target for each, where they begin, ``(p,)``.
        range: The lower ends above the upper, ``(2, p)``.
        max_step: The most that each moves in one period, ``(p,)``.
    """

    states: Array
    target: Array
    range: Array
    max_step: Array


@dataclass(frozen=True, eq=False)
class ReferenceModel:
    """A linear robot under a law of its own, which turns set points into a path that the real robot can follow.

    Its stacked state ``z`` and its command ``v`` count from rest at the target. With the set points ``r``::

        v = gain z + set_point_gain (r - target) + rate_gain (r - r_before)
        next state = dynamics [v; z]
        [reference command; reference state] = [v; z[:n]] + offsets(target + z[states])

    Attributes:
        dynamics: ``(n, m + S)``.
        gain: ``(m, S)``.
        set_point_gain: ``(m, p)``.
        rate_gain: ``(m, p)``.
        offsets: Rows of ``m + n``. They carry rest at the target, and gravity, friction and the like elsewhere.
        command_range: ``v`` is clipped so that the reference command stays within this, ``(2, m)``.
        max_step: The most that ``v`` changes in one period, ``(m,)``.
    """

    dynamics: Array
    gain: Array
    set_point_gain: Array
    rate_gain: Array
    offsets: Schedule
    command_range: Array
    max_step: Array


@dataclass(frozen=True, eq=False)
class IntegralFeedback:
    """The feedback on the deviation ``d`` of the stacked state from the reference::

        u = reference command + K d + integral
        integral += K_I d[states]

    Attributes:
        states: The indices of the states that are held without offset, ``(q,)``.
        gains: Rows that hold the matrix ``[K, K_I]``, ``(m, S + q)``.
        dead_zones: Rows of q. An error within its dead zone is not integrated, so that friction causes no hunting.
    """

    states: Array
    gains: Schedule
    dead_zones: Schedule


@dataclass(frozen=True, eq=False)
class Handover:
    """The plan's last law, ``u = reference command + offset + gain d``, which fades out over the first ``steps``."""

    gain: Array
    offset: Array
    steps: int


@dataclass(frozen=True, eq=False)
class Allowances:
    """How far each state may be from the reference before the guard counts a distance, ``(n,)`` each.

    Attributes:
        std: The unit of that distance.
        settled: At rest.
        moving: After the set points have jumped across their whole range. Less motion earns its square root.
        loaded: For a load, until ``patience`` runs out.
        planned: For a load during the plan, ``(N + 1, n)``.
        fading: The factor by which a move of the set points is forgotten in each step.
        patience: For how many steps the robot may need the allowance for a load.
        reference_range: The reference is taken to lie within this, ``(2, n)``, so that it cannot excuse a runaway.
        least_load: A smaller estimate of the load, ``(m,)``, may be only friction and the model's error.
    """

    std: Array
    settled: Array
    moving: Array
    loaded: Array
    planned: Array
    fading: float
    patience: int
    reference_range: Array
    least_load: Array


@dataclass(frozen=True, eq=False)
class Tracking:
    """The law for every step after the horizon, in place of the holding law."""

    set_points: SetPoints
    reference: ReferenceModel
    feedback: IntegralFeedback
    handover: Handover
    allowances: Allowances


@dataclass(frozen=True, eq=False)
class TrackingBounds:
    """What the certificate states of tracking.

    Attributes:
        settling_time: Seconds from any change of the set points until the target's tolerance and spread hold again.
        lag: The most that each mean trails a set point that moves at its ``max_rate``, ``(p,)``. For one without
            a ``max_rate``, this is its largest jump.
        load: Per input, the constant load of either sign that is rejected, in the units of that command, ``(m,)``.
        load_deviation: The most that such a load moves each mean, ``(n,)``.
        recovery_time: Seconds from its onset until the tolerance and the spread hold again.
    """

    settling_time: float
    lag: Array
    load: Array
    load_deviation: Array
    recovery_time: float
