"""What a task asks of a robot, and how much of each allowance the robots use up."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from dust_ros.arrays import Array, spread
from dust_ros.project import Project, Target
from dust_ros.system import Lags


@dataclass(frozen=True, eq=False)
class Constraint:
    """``low <= commands . u_k + states . x_k + previous . u_(k-1) <= high``, on the command before it is clipped.

    ``name`` is what messages call it, and ``key`` the setting that it comes from.
    """

    name: str
    key: str
    commands: Array
    states: Array
    previous: Array
    low: float
    high: float

    @property
    def on_commands(self) -> bool:
        """Whether it holds at steps 0 to N - 1. One on states holds at steps 1 to N."""
        return bool(self.commands.any())

    def widened(self, step: float, period: float) -> float | list[float]:
        """The value of its setting that moves each end outwards by ``step``."""
        if self.key.endswith("limits"):
            return [self.low - step, self.high + step]
        return (self.high + step) / (period if self.previous.any() else 1.0)

    def direction(self, lags: Lags) -> Array:
        """Its weights on ``[u; s]``. One on the previous command needs that in the lags."""
        n = len(self.states)
        m = len(self.commands)
        direction = np.pad(np.r_[self.commands, self.states], (0, lags.size(n, m) - n))
        if self.previous.any():
            direction[lags.column(0, 1, n, m) :][:m] = self.previous
        return direction


def constraints_of(project: Project) -> list[Constraint]:
    """The limits of the inputs and of their rates, those of the states, and the half-planes."""
    inputs = np.eye(len(project.inputs))
    states = np.eye(len(project.states))
    no_input = 0 * inputs[0]
    no_state = 0 * states[0]
    found = []
    for j, signal in enumerate(project.inputs):
        most = signal.max_rate * project.period
        found.append(Constraint(signal.name, f"inputs.{j}.limits", inputs[j], no_state, no_input, *signal.limits))
        found.append(
            Constraint(
                f"the rate of {signal.name}", f"inputs.{j}.max_rate", inputs[j], no_state, -inputs[j], -most, most
            )
        )
    for i, state in enumerate(project.states):
        found.append(Constraint(state.name, f"states.{i}.limits", no_input, states[i], no_input, *state.limits))
    for index, plane in enumerate(project.task.half_planes):
        name = plane.name or f"half-plane {index + 1}"
        key = f"task.half_planes.{index}.bound"
        found.append(Constraint(name, key, no_input, plane.normal, no_input, -np.inf, plane.bound))
    return [constraint for constraint in found if np.isfinite([constraint.low, constraint.high]).any()]


@dataclass(frozen=True, eq=False)
class Moments:
    """The moments of R robots over T steps, for n states and L constraints.

    Attributes:
        mean: Of the state, ``(R, T + 1, n)``.
        covariance: ``(R, T + 1, n, n)``.
        constraint_mean: Of what each constraint bounds, ``(R, T + 1, L)``.
        constraint_std: Likewise. Where the tails are heavy, it is that of a Gaussian which reaches as far.
    """

    mean: Array
    covariance: Array
    constraint_mean: Array
    constraint_std: Array

    def with_margin(self, margin: "Margin") -> "Moments":
        """The moments with the margin on each spread."""
        return Moments(
            self.mean, self.covariance * margin.spread**2, self.constraint_mean, self.constraint_std * margin.spread
        )


@dataclass(frozen=True)
class Margin:
    """What is added for the ways in which a robot differs from any model of it.

    Attributes:
        spread: The factor on each standard deviation.
        mean: The standard deviations that are added to the distance of each mean.
    """

    spread: float
    mean: float


def mean_shares(moments: Moments, goal: Target, steps: slice, margin: Margin) -> Array:
    """The share of each tolerance that each robot uses at the worst of some steps, ``(R, n)``; 0 for a free state."""
    distance = np.abs(moments.mean[:, steps] - goal.mean) + margin.mean * spread(moments.covariance[:, steps])
    return np.nan_to_num(distance.max(axis=1) / goal.tolerances, posinf=np.inf)


def spread_shares(moments: Moments, goal: Target, steps: slice) -> Array:
    """The share of the allowed spread that each robot uses, in its worst direction and step, ``(R,)``."""
    if not len(goal.bounded):
        return np.zeros(len(moments.mean))
    whitener = np.linalg.inv(np.linalg.cholesky(goal.bound))
    covariance = moments.covariance[:, steps][..., goal.bounded[:, None], goal.bounded]
    return np.sqrt(np.linalg.eigvalsh(whitener @ covariance @ whitener.T)[..., -1].max(axis=1))


def constraint_shares(
    moments: Moments, constraints: list[Constraint], steps: range, risk: float, margin: Margin
) -> Array:
    """For each robot and constraint, at most 1 if no step violates it with a chance above ``risk``, ``(R, L)``.

    It is ``1 + (z(risk) - z(chance)) / 3`` with the normal quantile z, so it ranks laws on both sides of 1.
    ``steps`` are those of the commands; each leads to the state one step later.
    """
    shares = np.empty((len(moments.mean), len(constraints)))
    for index, constraint in enumerate(constraints):
        shift = int(not constraint.on_commands)
        own = slice(steps.start + shift, steps.stop + shift)
        mean = moments.constraint_mean[:, own, index]
        std = np.maximum(moments.constraint_std[:, own, index], 1e-150)
        below = (constraint.low - mean) / std + margin.mean
        above = (mean - constraint.high) / std + margin.mean
        chance = np.clip((ndtr(below) + ndtr(above)).max(axis=1), 1e-300, 0.999)
        outside = np.maximum(np.maximum(below, above).max(axis=1), 0.0)  # goes on growing where the chance cannot
        shares[:, index] = 1 + (ndtri(chance) + np.log1p(outside) - ndtri(risk)) / 3
    return np.maximum(shares, 0.0)
