"""MuJoCo models, Gymnasium's and our own, pushed by random forces. They need the ``mujoco`` extra."""

from importlib.util import find_spec
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from dust_ros.arrays import Array
from dust_ros.errors import InputError

TIMESTEP = 0.005


class Mechanism:
    """The first joints of a model, with white noise of density ``push`` (force times root second) on each.

    ``start_mean`` and ``start_std`` list the positions, then the velocities. Each reading of a position has the
    standard deviation ``sensor_noise``. ``file`` is one of ours, or else one of Gymnasium's.
    """

    def __init__(
        self,
        file: str,
        joints: tuple[str, ...],
        random: np.random.Generator,
        *,
        push: ArrayLike,
        start_mean: ArrayLike,
        start_std: ArrayLike,
        sensor_noise: ArrayLike = 0.0,
    ) -> None:
        gymnasium = find_spec("gymnasium")
        if gymnasium is None or find_spec("mujoco") is None:
            raise InputError("This plant needs MuJoCo and gymnasium. Run: pip install '.[mujoco]'")
        import mujoco

        self._mujoco = mujoco
        path = Path(__file__).parent / "models" / file
        if not path.exists():
            path = Path(str(gymnasium.origin)).parent / "envs" / "mujoco" / "assets" / file
        self._model = mujoco.MjModel.from_xml_path(str(path))
        self._model.opt.timestep = TIMESTEP
        self._data = mujoco.MjData(self._model)
        self.joints, self.inputs = joints, int(self._model.nu)
        self._random = random
        self._sensor_noise = np.asarray(sensor_noise, dtype=float)
        self._force = np.asarray(push, dtype=float) / np.sqrt(TIMESTEP)
        self._start = np.asarray(start_mean, dtype=float), np.asarray(start_std, dtype=float)
        self.reset()

    @property
    def position(self) -> Array:
        position = self._data.qpos[: len(self.joints)].copy()
        return self._random.normal(position, self._sensor_noise) if self._sensor_noise.any() else position

    @property
    def velocity(self) -> Array:
        return self._data.qvel[: len(self.joints)].copy()

    def reset(self) -> None:
        n = len(self.joints)
        self._mujoco.mj_resetData(self._model, self._data)
        self._data.qpos[:n], self._data.qvel[:n] = self._random.normal(*self._start).reshape(2, n)
        self._owed = 0.0  # time that has passed but is too short for a step

    def advance(self, command: Array, seconds: float) -> None:
        n = len(self.joints)
        steps = round((self._owed + seconds) / TIMESTEP)
        self._owed += seconds - steps * TIMESTEP
        self._data.ctrl[:] = command
        for force in self._force * self._random.standard_normal((max(steps, 0), n)):
            self._data.qfrc_applied[:n] = force
            self._mujoco.mj_step(self._model, self._data)


def cart_pole(random: np.random.Generator) -> Mechanism:
    """A pole upright on a cart, 0.3 m left of the rail's middle. A command of 1 is 100 N."""
    return Mechanism(
        "inverted_pendulum.xml",
        ("cart", "pole"),
        random,
        push=[0.3, 0.03],
        start_mean=[-0.3, 0, 0, 0],
        start_std=[0.02, 0.01, 0.02, 0.02],
    )


def arm(random: np.random.Generator) -> Mechanism:
    """A two-link arm in the horizontal plane. A command of 1 is 200 N m."""
    return Mechanism(
        "reacher.xml",
        ("shoulder", "elbow"),
        random,
        push=[0.08, 0.08],
        start_mean=[-0.5, 0.5, 0, 0],
        start_std=[0.05, 0.05, 0.02, 0.02],
    )


def gravity_arm(random: np.random.Generator) -> Mechanism:
    """Three joints with dry friction that hang under gravity, with noisy encoders. Commands are torques in N m."""
    return Mechanism(
        "gravity_arm.xml",
        ("shoulder", "elbow", "wrist"),
        random,
        push=[0.02, 0.01, 0.003],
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
        push=[0.15, 0.15, 0.008],
        start_mean=np.zeros(6),
        start_std=[0.018, 0.018, 0.027, 0, 0, 0],
        sensor_noise=[0.002, 0.002, 0.004],
    )
