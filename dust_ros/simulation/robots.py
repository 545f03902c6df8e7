"""Simulated robots in continuous time, by name."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from dust_ros.arrays import Array
from dust_ros.errors import InputError
from dust_ros.simulation.physics import arm, cart_pole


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


class Boat:
    """A boat on a slack mooring: ``dx = (-pull x + thrust u + current) dt + waves dW``, solved exactly."""

    joints: tuple[str, ...] = ("east", "north")
    inputs = 2
    PULL = 0.4
    THRUST = np.array([[0.9, -0.3], [0.25, 0.8]])
    CURRENT = np.array([0.05, -0.05])
    WAVES = 0.08
    START_MEAN, START_STD = (-0.5, -0.3), 0.12

    def __init__(self, random: np.random.Generator) -> None:
        self._random = random
        self.reset()

    def reset(self) -> None:
        self.position: Array = self._random.normal(self.START_MEAN, self.START_STD)
        self.velocity: Array = np.zeros(2)

    def advance(self, command: Array, seconds: float) -> None:
        rest = (self.THRUST @ command + self.CURRENT) / self.PULL
        decay = np.exp(-self.PULL * seconds)
        noise = self.WAVES * np.sqrt((1 - decay**2) / (2 * self.PULL))
        self.position = self._random.normal(rest + decay * (self.position - rest), noise)
        self.velocity = self.PULL * (rest - self.position)


ROBOTS: dict[str, Callable[[np.random.Generator], Robot]] = {"boat": Boat, "cart_pole": cart_pole, "arm": arm}


def make_robot(name: str, seed: int = 0) -> Robot:
    """One of ``ROBOTS``, at a random start."""
    if name not in ROBOTS:
        raise InputError(f"There is no simulated plant '{name}'. Choose one of {', '.join(ROBOTS)}.")
    if seed < 0:
        raise InputError(f"The seed must be 0 or more, not {seed}.")
    return ROBOTS[name](np.random.default_rng(seed))
