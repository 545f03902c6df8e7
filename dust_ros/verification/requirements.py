"""What a task asks of a robot, and each robot's usage of it.

A usage is what a robot needs over what the task allows, so one of at most 1 meets the requirement. There are three
kinds: of a mean's tolerance, of a covariance bound, and of a chance constraint. No usage is ever NaN.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from dust_ros.arrays import TINY, Array, spread
from dust_ros.project import Project, Target
from dust_ros.system import Lags
from dust_ros.verification.moments import Margin, Moments

CHANCE_RANGE = (1e-300, 0.999)
"""The chance of a violation is kept in this range, so that its normal quantile is finite."""
SIGMAS_PER_USAGE = 3
"""A constraint's usage grows by 1 for so many standard deviations. This ranks laws, and changes no verdict."""


@dataclass(frozen=True, eq=False)
class Constraint:
    """``low <= commands . u_k + states . x_k <= high``, on the command before it is clipped, or on a rate.

    For a rate, the same weights on the step before are taken away.

    Attributes:
        name: What messages call it.
        key: The setting of the project that it comes from.
        commands: The weights on the command, ``(m,)``.
        states: The weights on the state, ``(n,)``.
        low: The lower end, which may be infinite.
        high: The upper end, which may be infinite.
        is_rate: Whether it bounds the change from one step to the next.
    """

    name: str
    key: str
    commands: Array
    states: Array
    low: float
    high: float
    is_rate: bool = False

    @property
    def on_commands(self) -> bool:
        """Whether it bounds commands, and so holds at steps 0 to N - 1. One on states holds at steps 1 to N."""
        return bool(self.commands.any())

    def widened(self, step: float, period: float) -> float | list[float]:
        """The value of its setting that moves each end outwards.

        Args:
            step: How far each end moves, in the units of the bounded value.
            period: The control period in seconds, since a rate is set per second.

        Returns:
            The two ends for a ``limits`` setting, and otherwise one number.
        """
        if self.key.endswith("limits"):
            return [self.low - step, self.high + step]
        return (self.high + step) / period if self.is_rate else self.high + step

    def direction(self, lags: Lags) -> Array:
        """The constraint's weights on ``[u; s]``.

        Args:
            lags: Those of ``s``. For a constraint on a rate they must hold the signal's previous value.

        Returns:
            The weights, ``(m + S,)``.
        """
        n = len(self.states)
        m = len(self.commands)
        direction = np.pad(np.r_[self.commands, self.states], (0, lags.size(n, m) - n))
        if self.is_rate:
            for signal in np.flatnonzero(direction).tolist():
                direction[lags.column(signal, 1, n, m)] = -direction[signal]
        return direction


def constraints_of(project: Project) -> list[Constraint]:
    """The constraints of a project.

    Args:
        project: The signals and the task.

    Returns:
        The limits and the rate of each input, then those of each state, then the half-planes. Those with no
        finite end are left out.
    """
    m = len(project.inputs)
    n = len(project.states)
    no_input = np.zeros(m)
    no_state = np.zeros(n)
    found = []
    for j, (signal, unit) in enumerate(zip(project.inputs, np.eye(m), strict=True)):
        found.append(Constraint(signal.name, f"inputs.{j}.limits", unit, no_state, *signal.limits))
        name = f"the rate of {signal.name}"
        max_step = signal.max_rate * project.period
        found.append(Constraint(name, f"inputs.{j}.max_rate", unit, no_state, -max_step, max_step, is_rate=True))
    for i, (state, unit) in enumerate(zip(project.states, np.eye(n), strict=True)):
        found.append(Constraint(state.name, f"states.{i}.limits", no_input, unit, *state.limits))
        name = f"the rate of {state.name}"
        max_step = state.max_rate * project.period
        found.append(Constraint(name, f"states.{i}.max_rate", no_input, unit, -max_step, max_step, is_rate=True))
    for index, plane in enumerate(project.task.half_planes):
        name = plane.name or f"half-plane {index + 1}"
        key = f"task.half_planes.{index}.bound"
        found.append(Constraint(name, key, no_input, plane.normal, -np.inf, plane.bound))
    return [constraint for constraint in found if np.isfinite([constraint.low, constraint.high]).any()]


def task_scale(project: Project) -> Array:
    """The smallest tolerance or standard deviation that any goal asks of each state, ``(n,)``; infinite if none."""
    goals = project.task.goals
    sizes = [goal.stds for goal in goals] + [goal.tolerances for goal in goals]
    return np.nan_to_num(sizes, nan=np.inf, posinf=np.inf).min(axis=0)


def mean_usage(moments: Moments, goal: Target, steps: slice, margin: Margin) -> Array:
    """Each robot's usage of each tolerance: ``(|mean - goal| + margin.mean std) / tolerance``.

    Args:
        moments: The robots' moments, with the margin on their spreads.
        goal: The mean and its tolerances.
        steps: The steps over which the worst is taken.
        margin: Gives what is added to each distance.

    Returns:
        The usages ``(R, n)``, with 0 for a state whose mean is free.
    """
    distance = np.abs(moments.mean[:, steps] - goal.mean) + margin.mean * spread(moments.covariance[:, steps])
    usage = nan_as_failure(distance.max(axis=1) / goal.tolerances)
    return np.where(np.isnan(goal.mean), 0.0, usage)


def spread_usage(moments: Moments, goal: Target, steps: slice) -> Array:
    """Each robot's usage of the allowed spread: the least c with ``covariance <= c^2 bound``.

    That is the root of the largest eigenvalue of the covariance, once it is whitened by the bound.

    Args:
        moments: The robots' moments, with the margin on their spreads.
        goal: The bound, on the states that it does not leave free.
        steps: The steps over which the worst is taken.

    Returns:
        The usages ``(R,)``, which are 0 if the goal bounds no spread.
    """
    if not len(goal.bounded):
        return np.zeros(len(moments.mean))
    whitener = np.linalg.inv(np.linalg.cholesky(goal.bound))
    covariance = moments.covariance[:, steps][..., goal.bounded[:, None], goal.bounded]
    largest = np.linalg.eigvalsh(whitener @ covariance @ whitener.T)[..., -1]
    return nan_as_failure(np.sqrt(largest.max(axis=1)))


def constraint_usage(
    moments: Moments, constraints: list[Constraint], steps: range, risk: float, margin: Margin
) -> Array:
    """Each robot's usage of each chance constraint, which is at most 1 only if no step violates it too often.

    With the normal distribution ``Phi`` and its quantile ``z``, both sides count together::

        chance = Phi((low - mean) / std + margin.mean) + Phi((mean - high) / std + margin.mean)
        usage = 1 + (z(chance) + log(1 + outside) - z(risk)) / SIGMAS_PER_USAGE

    ``outside`` is the larger of the two arguments of ``Phi`` if that is positive, and otherwise 0. Once the mean itself
    is outside, the chance saturates, and this term still tells a bad law from a worse one.

    Args:
        moments: The robots' moments, with the margin on their spreads.
        constraints: Those that the moments are of.
        steps: The steps of the commands, over which the worst is taken. Each leads to the state one step later.
        risk: The allowed chance of a violation in one step.
        margin: Gives how far each mean is moved towards each end.

    Returns:
        The usages ``(R, L)``, which are never negative.
    """
    usage = np.empty((len(moments.mean), len(constraints)))
    for index, constraint in enumerate(constraints):
        shift = 0 if constraint.on_commands else 1
        at = slice(steps.start + shift, steps.stop + shift)
        mean = moments.constraint_mean[:, at, index]
        std = np.maximum(moments.constraint_std[:, at, index], TINY)
        below = (constraint.low - mean) / std + margin.mean
        above = (mean - constraint.high) / std + margin.mean
        chance = np.clip((ndtr(below) + ndtr(above)).max(axis=1), *CHANCE_RANGE)
        sigmas_outside = np.maximum(np.maximum(below, above).max(axis=1), 0.0)
        usage[:, index] = 1 + (ndtri(chance) + np.log1p(sigmas_outside) - ndtri(risk)) / SIGMAS_PER_USAGE
    return nan_as_failure(np.maximum(usage, 0.0))


def nan_as_failure(usage: Array) -> Array:
    """Usages with infinity for NaN, which a run that overflows leaves. NaN would slip through a test like ``> 1``."""
    return np.where(np.isnan(usage), np.inf, usage)


def only_violations(limit_usage: Array) -> Array:
    """Usages of limits, with 0 for each that is met. A good law may well run along a limit, so that is no demerit."""
    return np.where(limit_usage > 1, limit_usage, 0.0)
