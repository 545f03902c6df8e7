"""Robots with one ordinary trait each. An affine law can meet every task here.

A function of ``(x, u, h, rng)`` is a ``Move`` of ``plants.py``: it takes the true states ``h`` seconds on.
"""

import numpy as np

from benchmarks.plants import Experiment, Plant, Random, joint, lag, levels, noise, open_loop, sensor, servo
from dust_ros.arrays import Array


def damped(position: Array, speed: Array, torque: Array) -> Array:
    """The acceleration of a joint with viscous friction."""
    return 6 * torque - 1.5 * speed


def at_rest(measured: Array) -> Array:
    """A hidden speed of zero for each measured position."""
    return np.zeros_like(measured)


def breakaway(speed: Array) -> Array:
    """Friction that is larger at rest than in motion."""
    return 0.4 + 0.3 * np.exp(-((speed / 0.05) ** 2))


def knocked(x: Array, u: Array, h: float, rng: Random) -> Array:
    """A speed that is knocked about once in five seconds."""
    is_knocked = rng.random(len(x)) < h / 5
    knocks = np.where(is_knocked, rng.normal(0, 0.08, len(x)), 0.0)
    return x + h * 4 * (u - x) + (noise(x, 0.02, h, rng) + knocks)[:, None]


def noisier_with_speed(x: Array, u: Array, h: float, rng: Random) -> Array:
    """A speed whose noise grows with it."""
    density = 0.01 + 0.08 * np.abs(x)
    return x + h * 4 * (u - x) + density * noise(x, 1, h, rng)[:, None]


def glitching(states: Array, rng: Random) -> Array:
    """One reading in 300 is off by about 0.15."""
    readings = sensor(0.003)(states, rng)
    is_glitch = rng.random((len(states), 1)) < 1 / 300
    errors = rng.choice([-0.15, 0.15], (len(states), 1))
    return readings + np.where(is_glitch, errors, 0.0)


def filtered(x: Array, u: Array, h: float, rng: Random) -> Array:
    """A speed that is read through a low-pass filter."""
    reading, speed = x.T
    reading = reading + h * 12 * (speed - reading)
    speed = speed + h * 3 * (u[:, 0] - speed) + noise(x, 0.03, h, rng)
    return np.column_stack([reading, speed])


def oven(x: Array, u: Array, h: float, rng: Random) -> Array:
    """A probe behind a heating element that loses heat by radiation too. In degrees Celsius."""
    probe, element = x.T
    losses = 0.01 * (element - 20) + 2e-11 * ((element + 273) ** 4 - 293**4)
    element = element + h * (0.02 * np.maximum(u[:, 0], 0) - losses) + noise(x, 0.03, h, rng)
    return np.column_stack([probe + h * (element - probe) / 15, element])


def gusts(x: Array, u: Array, h: float, rng: Random) -> Array:
    """A drone's height, with a thrust that grows as the square of the throttle about hover, in a slow wind."""
    height, climb, wind = x.T
    climb = climb + h * (9.81 * (1 + u[:, 0]) ** 2 - 9.81 - 0.5 * climb + wind)
    return np.column_stack([height + h * climb, climb, wind * (1 - h) + noise(x, 0.15, h, rng)])


def geared(x: Array, u: Array, h: float, rng: Random) -> Array:
    """A link behind a gear with play."""
    link, motor, speed = x.T
    speed = speed + h * 10 * (u[:, 0] - speed) + noise(x, 0.02, h, rng)
    motor = motor + h * speed
    return np.column_stack([np.clip(link, motor - 0.006, motor + 0.006), motor, speed])


def belt(x: Array, u: Array, h: float, rng: Random) -> Array:
    """A carriage on an elastic belt."""
    carriage, speed, pulley, pulley_speed = x.T
    pull = 90 * (pulley - carriage) + 0.5 * (pulley_speed - speed)
    speed = speed + h * (pull - 0.5 * speed) + noise(x, 0.02, h, rng)
    pulley_speed = pulley_speed + h * (12 * u[:, 0] - pull - 3 * pulley_speed)
    return np.column_stack([carriage + h * speed, speed, pulley + h * pulley_speed, pulley_speed])


def arm_weight(angles: Array) -> Array:
    """The torques of gravity on the shoulder and the elbow."""
    elbow = 0.6 * np.sin(angles[..., 0] + angles[..., 1])
    return np.stack([1.5 * np.sin(angles[..., 0]) + elbow, elbow], axis=-1)


def two_links(x: Array, u: Array, h: float, rng: Random) -> Array:
    """A geared arm that hangs under gravity, with coupled inertia."""
    angles = x[:, :2]
    speeds = x[:, 2:]
    coupling = 0.05 + 0.04 * np.cos(angles[:, 1])
    inertia = np.array([[0.35 + 2 * coupling, coupling], [coupling, np.full(len(x), 0.2)]]).transpose(2, 0, 1)
    torques = u - arm_weight(angles) - 0.4 * speeds
    speeds = speeds + h * np.linalg.solve(inertia, torques[..., None])[..., 0]
    speeds = speeds + np.column_stack([noise(x, 0.03, h, rng), noise(x, 0.03, h, rng)])
    return np.hstack([angles + h * speeds, speeds])


def wheels(x: Array, u: Array, h: float, rng: Random) -> Array:
    """A differential drive, whose speed and rate of turn lag behind their commands."""
    east, north, heading, speed, turn = x.T
    return np.column_stack(
        [
            east + h * speed * np.cos(heading),
            north + h * speed * np.sin(heading),
            heading + h * turn,
            speed + h * 5 * (u[:, 0] - speed) + noise(x, 0.015, h, rng),
            turn + h * 7 * (u[:, 1] - turn) + noise(x, 0.04, h, rng),
        ]
    )


def roam(rng: Random) -> Experiment:
    """To and fro along a heading that swings, and is turned back towards the middle of the room."""
    command = levels([-0.35, -1.0], [0.35, 1.0], 10, rng)

    def experiment(k: int, pose: Array, speed: Array) -> Array:
        east, north, heading = pose
        inwards = -(east * np.cos(heading) + north * np.sin(heading))
        return command(k) + np.array([0.1 * inwards, -0.5 * heading])

    return experiment


POSITION_AND_SPEED = sensor(0.001, 0.01)
SWEEP = servo(stiffness=2, damping=0.4, low=-1, high=1, dither=0.6)
SWING = {"start": [0, 0], "target": [0.7, 0], "std": [0.03, 0.1]}
"""The task for a position and its speed."""
RISE = {"start": [0], "target": [0.6], "std": [0.03]}
"""The task for a single reading."""

PLANTS = [
    Plant(
        name="noisy position sensor",
        move=joint(damped),
        sense=sensor(0.008),
        experiment=servo(stiffness=1.5, damping=0.1, low=-1, high=1, dither=0.8, steps=80),
        period=0.025,
        limit=[3],
        **RISE,
        hidden=at_rest,
        horizon=80,
        samples=5000,
    ),
    Plant(
        name="coarse encoder",
        move=joint(damped),
        sense=sensor(0, resolution=0.006),
        experiment=servo(stiffness=2, damping=0.2, low=-1, high=1, dither=0.6, steps=80),
        period=0.02,
        limit=[3],
        **RISE,
        hidden=at_rest,
        horizon=80,
        samples=5000,
    ),
    Plant(
        name="dead time",
        move=lag(lambda x, u: 3 * (u - x)),
        sense=sensor(0.004),
        experiment=open_loop(low=-1, high=1, steps=12),
        period=0.05,
        limit=[1.5],
        **RISE,
        delay=6,
    ),
    Plant(
        name="filtered sensor",
        move=filtered,
        sense=sensor(0.003),
        experiment=open_loop(low=-1, high=1, steps=14),
        period=0.05,
        limit=[1.5],
        **RISE,
        hidden=np.copy,
    ),
    Plant(
        name="sensor glitches",
        move=lag(lambda x, u: 3 * (u - x)),
        sense=glitching,
        experiment=open_loop(low=-1, high=1, steps=12),
        period=0.05,
        limit=[1.5],
        **RISE,
    ),
    Plant(
        name="knocks",
        move=knocked,
        sense=sensor(0.002),
        experiment=open_loop(low=-1, high=1, steps=10),
        period=0.05,
        limit=[1.5],
        **RISE,
    ),
    Plant(
        name="noise that grows with speed",
        move=noisier_with_speed,
        sense=sensor(0.001),
        experiment=open_loop(low=-1, high=1, steps=10),
        period=0.05,
        limit=[1.5],
        **RISE,
    ),
    Plant(
        name="no noise, with friction",
        move=joint(damped, density=0, friction=lambda speed: 0.3),
        sense=sensor(0, 0),
        experiment=SWEEP,
        period=0.05,
        limit=[3],
        **SWING,
    ),
    Plant(
        name="stiction",
        move=joint(damped, friction=breakaway),
        sense=POSITION_AND_SPEED,
        experiment=SWEEP,
        period=0.05,
        limit=[3],
        **SWING,
    ),
    Plant(
        name="friction, position only",
        move=joint(damped, friction=lambda speed: 0.4),
        sense=sensor(0.001),
        experiment=SWEEP,
        period=0.04,
        limit=[3],
        **RISE,
        hidden=at_rest,
        horizon=50,
    ),
    Plant(
        name="cogging",
        move=joint(lambda q, v, u: damped(q, v, u) - 0.5 * np.sin(24 * q)),
        sense=POSITION_AND_SPEED,
        experiment=SWEEP,
        period=0.05,
        limit=[3],
        **SWING,
    ),
    Plant(
        name="stiffening spring",
        move=joint(lambda q, v, u: damped(q, v, u) - 2 * q - 8 * q**3),
        sense=POSITION_AND_SPEED,
        experiment=servo(stiffness=3, damping=0.4, low=-1.3, high=1.3, dither=0.6),
        period=0.05,
        limit=[4],
        **SWING,
    ),
    Plant(
        name="upright pendulum",
        move=joint(lambda q, v, u: 8 * u + 12 * np.sin(q) - 0.2 * v),
        sense=sensor(0.001),
        experiment=servo(stiffness=4, damping=0.6, low=-0.5, high=0.5, dither=0.5, steps=60),
        period=0.025,
        limit=[5],
        start=[0],
        target=[0.4],
        std=[0.02],
        hidden=at_rest,
        horizon=60,
        samples=4000,
    ),
    Plant(
        name="two links under gravity",
        move=two_links,
        sense=sensor(0.001, 0.001),
        experiment=servo(
            stiffness=3, damping=0.4, low=-0.4, high=1.3, dither=0.6, steps=60, weight=arm_weight, joints=2
        ),
        period=0.03,
        limit=[6, 4],
        start=[0, 0],
        target=[1, 0.8],
        std=[0.03, 0.03],
        hidden=at_rest,
        horizon=70,
        samples=5000,
    ),
    Plant(
        name="dead band",
        move=lag(lambda x, u: 5 * (u - np.clip(u, -0.2, 0.2) - x)),
        sense=sensor(0.004),
        experiment=open_loop(low=-1.2, high=1.2),
        period=0.05,
        limit=[1.4],
        **RISE,
    ),
    Plant(
        name="saturating amplifier",
        move=lag(lambda x, u: 3 * (np.clip(u, -0.8, 0.8) - x)),
        sense=sensor(0.004),
        experiment=open_loop(low=-1.3, high=1.3, steps=12),
        period=0.05,
        limit=[1.5],
        **RISE,
    ),
    Plant(
        name="weaker in reverse",
        move=lag(lambda x, u: 4 * (np.where(u > 0, u, u / 2) - x)),
        sense=sensor(0.004),
        experiment=open_loop(low=-1.2, high=1.2, steps=10),
        period=0.05,
        limit=[1.5],
        **RISE,
    ),
    Plant(
        name="rounded commands",
        move=lag(lambda x, u: 4 * (np.round(u * 16) / 16 - x)),
        sense=sensor(0.004),
        experiment=open_loop(low=-1, high=1, steps=10),
        period=0.05,
        limit=[1.5],
        **RISE,
    ),
    Plant(
        name="speed-limited servo",
        move=lag(lambda x, u: np.clip(15 * (u - x), -1.2, 1.2)),
        sense=sensor(0.002),
        experiment=open_loop(low=-0.9, high=0.9, steps=20),
        period=0.05,
        limit=[1.5],
        **RISE,
    ),
    Plant(
        name="drag",
        move=lag(lambda x, u: 2.5 * u - 0.3 * x - 2 * x * np.abs(x)),
        sense=sensor(0.006),
        experiment=open_loop(low=-0.5, high=1, steps=14),
        period=0.1,
        limit=[1.2],
        **RISE,
    ),
    Plant(
        name="backlash",
        move=geared,
        sense=sensor(0.001),
        experiment=servo(stiffness=2, damping=0, low=-0.8, high=0.8, dither=0.5),
        period=0.05,
        limit=[1.5],
        **RISE,
        hidden=lambda x: np.hstack([x, 0 * x]),
    ),
    Plant(
        name="elastic belt",
        move=belt,
        sense=sensor(0.001),
        experiment=servo(stiffness=0.8, damping=0.05, low=-0.8, high=0.8, dither=0.6),
        period=0.04,
        limit=[3],
        **RISE,
        hidden=lambda x: np.hstack([0 * x, x, 0 * x]),
        horizon=60,
    ),
    Plant(
        name="drone in a wind",
        move=gusts,
        sense=sensor(0.004, 0.02),
        experiment=servo(stiffness=0.3, damping=0.1, low=-1, high=1, dither=0.12, steps=50),
        period=0.05,
        limit=[0.6],
        **SWING,
        hidden=lambda x: 0 * x[:, :1],
        horizon=50,
    ),
    Plant(
        name="oven",
        move=oven,
        sense=sensor(0.05, resolution=0.1),
        experiment=open_loop(low=0, high=100, steps=20),
        period=5.0,
        limit=[100],
        start=[60],
        target=[100],
        std=[1.5],
        hidden=np.copy,
        horizon=60,
        samples=1200,
        settings={"inputs.0.limits": [0, 100], "task.initial.input": 25},
    ),
    Plant(
        name="wheeled base",
        move=wheels,
        sense=sensor(0.002, 0.002, 0.004),
        experiment=roam,
        period=0.1,
        limit=[0.5, 1.5],
        start=[0, 0, 0],
        target=[0.6, -0.35, 0.3],
        std=[0.04, 0.04, 0.08],
        hidden=lambda x: 0 * x[:, :2],
        horizon=60,
        samples=4000,
    ),
    Plant(
        name="rate-limited command",
        move=joint(damped),
        sense=POSITION_AND_SPEED,
        experiment=SWEEP,
        period=0.05,
        limit=[3],
        **SWING,
        settings={"inputs.0.max_rate": 4},
    ),
]


def plant_named(name: str) -> Plant:
    """One of ``PLANTS``."""
    (plant,) = (plant for plant in PLANTS if plant.name == name)
    return plant
