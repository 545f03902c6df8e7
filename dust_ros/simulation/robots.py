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
    """Named joints that commands and noise move."""

    joints: tuple[str, ...]
    inputs: int

    @property
    def position(self) -> Array: ...

    @property
    def velocity(self) -> Array: ...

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


def make_robot(name: str, seed: int = 0) -> Robot:
    """One of ``ROBOTS``, at a random start."""
    if name not in ROBOTS:
        raise InputError(f"There is no simulated plant '{name}'. Choose one of {', '.join(ROBOTS)}.")
    if seed < 0:
        raise InputError(f"The seed must be 0 or more, not {seed}.")
    return ROBOTS[name](np.random.default_rng(seed))


def drive(robot: Robot, inputs: Array, period: float) -> Episode:
    """Record a robot under given commands, with its positions as the states."""
    states = []
    for command in inputs:
        states.append(robot.position)
        robot.advance(command, period)
    return Episode(states, inputs)
