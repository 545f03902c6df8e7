"""Simulated robots in continuous time, by name."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from dust_ros.arrays import Array
from dust_ros.errors import InputError
from dust_ros.recordings.episode import Episode
from dust_ros.simulation.physics import arm, cart_pole, gravity_arm, wheeled_base
from dust_ros.simulation.stage import Stage


class Robot(Protocol):
    """A simulated robot: named joints that commands and noise move.

    Attributes:
        joints: The name of each joint.
        inputs: The length of a command.
    """

    joints: tuple[str, ...]
    inputs: int

    @property
    def position(self) -> Array:
        """A reading of each joint's position, in m or rad."""

    @property
    def velocity(self) -> Array:
        """Each joint's velocity, in m/s or rad/s."""

    def reset(self) -> None:
        """Draw a new start."""

    def advance(self, command: Array, seconds: float) -> None:
        """Let time pass under a constant command."""


ROBOTS: dict[str, Callable[[np.random.Generator], Robot]] = {
    "stage": Stage,
    "cart_pole": cart_pole,
    "arm": arm,
    "gravity_arm": gravity_arm,
    "wheeled_base": wheeled_base,
}
"""What makes each robot from a random generator, by the name that the simulator node's ``plant`` takes."""


def make_robot(name: str, seed: int = 0) -> Robot:
    """Make a simulated robot by its name.

    Args:
        name: One of ``ROBOTS``.
        seed: Seeds its starts and its noise.

    Returns:
        The robot, at a random start.

    Raises:
        InputError: If there is no such robot, if the seed is negative, or if the robot needs MuJoCo and that is
            not installed.
    """
    if name not in ROBOTS:
        raise InputError(f"There is no simulated plant '{name}'. Choose one of {', '.join(ROBOTS)}.")
    if seed < 0:
        raise InputError(f"The seed must be 0 or more, not {seed}.")
    return ROBOTS[name](np.random.default_rng(seed))


def drive(robot: Robot, inputs: Array, period: float) -> Episode:
    """Record a robot under given commands, from wherever it is.

    Args:
        robot: The robot.
        inputs: The commands, ``(T, m)``.
        period: How long each command is held, in seconds.

    Returns:
        An episode of T rows, whose states are the positions read just before each command.
    """
    states = []
    for command in inputs:
        states.append(robot.position)
        robot.advance(command, period)
    return Episode(states, inputs)
