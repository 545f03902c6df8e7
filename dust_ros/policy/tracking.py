"""What a policy holds in order to follow set points with integral action. :mod:`.tracker` runs it.

It is a model-following controller with two degrees of freedom. A reference model turns the set points into a
feed-forward command and a reference state. A gain-scheduled linear-quadratic regulator with integral action (LQI)
corrects the deviation from that state.

Shapes are for n states, m inputs, S stacked states, N steps, p set points and q states with integral action. The
names of the fields are the keys of the policy file.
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
        range: A row of lower ends and a row of upper ends, ``(2, p)``. Set points are clipped to them.
        max_step: The most that each moves in one period, ``(p,)``.
    """

    states: Array
    target: Array
    range: Array
    max_step: Array


@dataclass(frozen=True, eq=False)
class ReferenceModel:
    """A linear robot under a law of its own, which turns set points into a path that the real robot can follow.

    Its stacked state ``z`` and its command ``v`` are zero at rest at the target. With the set points ``r``::

        v = gain z + set_point_gain (r - target) + rate_gain (r - r_before)
        next state = dynamics [v; z]
        [reference command; reference state] = [v; z[:n]] + offsets(target + z[states])

    Attributes:
        dynamics: The coefficients of the linear robot, ``(n, m + S)``.
        gain: The state feedback of its own law, ``(m, S)``.
        set_point_gain: The feed-forward from the set points, ``(m, p)``.
        rate_gain: The feed-forward from their change in one period, which leads a ramp, ``(m, p)``.
        offsets: What turns ``[v; z[:n]]`` into the real robot's command and state, in rows of ``m + n``. That is the
            command and the state at rest at the target, and elsewhere also what gravity, friction and the like add.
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
    """The LQI feedback on the deviation ``d`` of the stacked state from the reference.

    Each step is::

        u = reference command + K d + integral
        integral += K_I d[states]

    Attributes:
        states: The indices of the states that are held without offset, ``(q,)``.
        gains: The matrix ``[K, K_I]``, ``(m, S + q)``, flattened by rows into each row of the schedule.
        dead_zones: The half-width of each integrated state's dead zone, in rows of q. An error within it is not
            integrated, so that friction causes no limit cycle (hunting).
    """

    states: Array
    gains: Schedule
    dead_zones: Schedule


@dataclass(frozen=True, eq=False)
class Handover:
    """The plan's last law, which fades out as tracking takes over, so that the command does not jump.

    This is a bumpless transfer. In the deviation ``d`` from the reference, that law is
    ``u = reference command + offset + gain d``.

    Attributes:
        gain: Its feedback gain, ``(m, S)``.
        offset: What it adds to the reference command when there is no deviation, ``(m,)``.
        steps: Over how many steps its share of the command falls from 1 to 0.
    """

    gain: Array
    offset: Array
    steps: int


@dataclass(frozen=True, eq=False)
class Allowances:
    """The tracking errors that are normal, and that the controller's guard therefore does not count.

    :meth:`Law.distance` subtracts the allowances that apply from each state's error, and divides the rest by ``std``.

    Attributes:
        std: The standard deviation of each state at rest, ``(n,)``.
        settled: The allowance that always applies, ``(n,)``.
        moving: The further allowance after the set points have jumped across their whole range, ``(n,)``. A share of
            that jump gets the square root of that share.
        loaded: The further allowance for a load, ``(n,)``.
        planned: The allowance for a load at each step before tracking begins, ``(N + 1, n)``.
        fading: The factor, below 1, by which a past move of the set points counts less with each step.
        patience: For how many steps a state with integral action may need ``loaded``, before that is withdrawn.
        reference_range: The guard clips the reference to these lower and upper ends, ``(2, n)``, so that a reference
            that runs away cannot excuse a robot that follows it.
        least_load: An estimate of the load that is no larger than this counts as none, ``(m,)``. It may be only
            friction and the model's error.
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
    """The law for every step after the horizon, in place of the holding law.

    Attributes:
        set_points: Which states follow set points, and within what range and rate.
        reference: Turns the set points into a reference command and a reference state.
        feedback: Corrects the deviation from that reference.
        handover: Takes over from the plan without a jump.
        allowances: How far from the reference the guard lets the robot be.
    """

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
        recovery_time: Seconds from the load's onset until the tolerance and the spread hold again.
    """

    settling_time: float
    lag: Array
    load: Array
    load_deviation: Array
    recovery_time: float
