"""The simulated robot of the demo."""

import numpy as np

from dust_ros.arrays import Array


class Stage:
    """A planar stage on springs in a viscous fluid: ``dp = (A p + B u) dt + noise dW``, with coupled axes."""

    joints: tuple[str, ...] = ("x", "y")
    inputs = 2
    A = np.array([[-0.8, 0.5], [-0.4, -0.6]])
    B = np.array([[1.0, 0.2], [0.0, 0.9]])
    NOISE = 0.08
    _STEP = 0.002

    def __init__(self, rng: np.random.Generator) -> None:
        self._rng = rng
        self.reset()

    def reset(self) -> None:
        self.position, self.velocity = self._rng.normal(0, 0.06, 2), np.zeros(2)

    def advance(self, command: Array, seconds: float) -> None:
        """Euler-Maruyama steps. A pause of more than a second counts as one second."""
        seconds = min(seconds, 1.0)
        count = int(seconds / self._STEP) + 1
        dt = seconds / count
        for noise in self._rng.normal(0, self.NOISE * np.sqrt(dt), (count, 2)):
            self.velocity = self.A @ self.position + self.B @ command
            self.position = self.position + self.velocity * dt + noise
