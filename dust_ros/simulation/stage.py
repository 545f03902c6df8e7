"""The simulated robot of the demo."""

import numpy as np

from dust_ros.arrays import Array

MAX_SUBSTEP = 0.002
"""The longest step of the integration, in seconds. It is far below the stage's time constants of about a second."""
MAX_ADVANCE = 1.0
"""A longer pause counts as this many seconds, so that a simulator that was suspended catches up at once."""


class Stage:
    """A planar stage on springs in a viscous fluid: ``dp = (A p + B u) dt + NOISE dW``, with coupled axes.

    It follows the protocol :class:`~dust_ros.simulation.robots.Robot`.

    Args:
        rng: Draws the starts and the noise.

    Attributes:
        position: ``p``, ``(2,)``, in m.
        velocity: Its rate of change without the noise, in m/s.
    """

    joints: tuple[str, ...] = ("x", "y")
    inputs = 2
    A = np.array([[-0.8, 0.5], [-0.4, -0.6]])
    B = np.array([[1.0, 0.2], [0.0, 0.9]])
    NOISE = 0.08
    START_STD = 0.06

    def __init__(self, rng: np.random.Generator) -> None:
        self._rng = rng
        self.reset()

    def reset(self) -> None:
        """Draw a new start near the origin."""
        self.position = self._rng.normal(0, self.START_STD, 2)
        self.velocity = np.zeros(2)

    def advance(self, command: Array, seconds: float) -> None:
        """Let time pass under a constant command ``(2,)``, by the Euler-Maruyama method."""
        seconds = min(seconds, MAX_ADVANCE)
        substeps = int(seconds / MAX_SUBSTEP) + 1
        dt = seconds / substeps
        for noise in self._rng.normal(0, self.NOISE * np.sqrt(dt), (substeps, 2)):
            self.velocity = self.A @ self.position + self.B @ command
            self.position = self.position + self.velocity * dt + noise
