"""MuJoCo models, Gymnasium's and our own, pushed by random forces. They need the ``mujoco`` extra."""

from importlib.util import find_spec
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from dust_ros.arrays import Array
from dust_ros.errors import InputError

TIMESTEP = 0.005
"""MuJoCo's step, in seconds. It replaces each model's own, since the size of the random forces depends on it."""


class Mechanism:
    """The first joints of a MuJoCo model, each pushed by white noise.

    It follows the protocol :class:`~dust_ros.simulation.robots.Robot`.

    Args:
        file: The name of a model in ``models/``, or else among Gymnasium's assets.
        joints: Names for the model's first n joints. Any others are simulated, but neither read nor pushed.
        random: Draws the starts, the forces and the sensors' noise.
        force_noise: The density of the noise on each joint, ``(n,)``, in N or N m times the root of a second.
        start_mean: The mean of the start, ``(2 n,)``: the positions, and then the velocities.
        start_std: Its standard deviations, likewise.
        sensor_noise: The standard deviation of each reading of a position, ``(n,)`` or one for all.

    Raises:
        InputError: If MuJoCo or Gymnasium is not installed.
    """

    def __init__(
        self,
        file: str,
        joints: tuple[str, ...],
        random: np.random.Generator,
        *,
        force_noise: ArrayLike,
        start_mean: ArrayLike,
        start_std: ArrayLike,
        sensor_noise: ArrayLike = 0.0,
    ) -> None:
        gymnasium = find_spec("gymnasium")
        if gymnasium is None or find_spec("mujoco") is None:
            raise InputError("This plant needs MuJoCo and gymnasium. Run: pip install '.[mujoco]'")
        import mujoco

        path = Path(__file__).parent / "models" / file
        if not path.exists():
            path = Path(str(gymnasium.origin)).parent / "envs" / "mujoco" / "assets" / file
        self._mujoco = mujoco
        self._model = mujoco.MjModel.from_xml_path(str(path))
        self._model.opt.timestep = TIMESTEP
        self._data = mujoco.MjData(self._model)

        self.joints = joints
        self.inputs = int(self._model.nu)
        self._random = random
        self._sensor_noise = np.asarray(sensor_noise, dtype=float)
        self._force_std = np.asarray(force_noise, dtype=float) / np.sqrt(TIMESTEP)
        self._start_mean = np.asarray(start_mean, dtype=float)
        self._start_std = np.asarray(start_std, dtype=float)
        self.reset()

    @property
    def position(self) -> Array:
        """A reading of each joint's position, with fresh sensor noise every time."""
        position = self._data.qpos[: len(self.joints)].copy()
        if self._sensor_noise.any():
            return self._random.normal(position, self._sensor_noise)
        return position

    @property
    def velocity(self) -> Array:
        """Each joint's true velocity."""
        return self._data.qvel[: len(self.joints)].copy()

    def reset(self) -> None:
        """Draw a new start."""
        n = len(self.joints)
        self._mujoco.mj_resetData(self._model, self._data)
        start = self._random.normal(self._start_mean, self._start_std)
        self._data.qpos[:n] = start[:n]
        self._data.qvel[:n] = start[n:]
        self._leftover_seconds = 0.0

    def advance(self, command: Array, seconds: float) -> None:
        """Let time pass under a constant command. What does not make a whole step is carried to the next call."""
        n = len(self.joints)
        steps = round((self._leftover_seconds + seconds) / TIMESTEP)
        self._leftover_seconds += seconds - steps * TIMESTEP
        self._data.ctrl[:] = command
        for force in self._force_std * self._random.standard_normal((max(steps, 0), n)):
            self._data.qfrc_applied[:n] = force
            self._mujoco.mj_step(self._model, self._data)


def cart_pole(random: np.random.Generator) -> Mechanism:
    """A pole upright on a cart, 0.3 m left of the rail's middle. A command of 1 is 100 N."""
    return Mechanism(
        "inverted_pendulum.xml",
        ("cart", "pole"),
        random,
        force_noise=[0.3, 0.03],
        start_mean=[-0.3, 0, 0, 0],
        start_std=[0.02, 0.01, 0.02, 0.02],
    )


def arm(random: np.random.Generator) -> Mechanism:
    """A two-link arm in the horizontal plane. A command of 1 is 200 N m."""
    return Mechanism(
        "reacher.xml",
        ("shoulder", "elbow"),
        random,
        force_noise=[0.08, 0.08],
        start_mean=[-0.5, 0.5, 0, 0],
        start_std=[0.05, 0.05, 0.02, 0.02],
    )


def gravity_arm(random: np.random.Generator) -> Mechanism:
    """Three joints with dry friction that hang under gravity, with noisy encoders. Commands are torques in N m."""
    return Mechanism(
        "gravity_arm.xml",
        ("shoulder", "elbow", "wrist"),
        random,
        force_noise=[0.02, 0.01, 0.003],
        start_mean=np.zeros(6),
        start_std=[0.008, 0.008, 0.008, 0, 0, 0],
        sensor_noise=0.001,
    )


def wheeled_base(random: np.random.Generator) -> Mechanism:
    """A base on two wheels, with a noisy pose. The commands are a speed in m/s and a turn rate in rad/s."""
    return Mechanism(
        "wheeled_base.xml",
        ("x", "y", "heading"),
        random,
        force_noise=[0.15, 0.15, 0.008],
        start_mean=np.zeros(6),
        start_std=[0.018, 0.018, 0.027, 0, 0, 0],
        sensor_noise=[0.002, 0.002, 0.004],
    )
