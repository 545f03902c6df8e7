"""Robots with one ordinary trait each. An affine law can meet every task here."""

import numpy as np

from benchmarks.plants import Experiment, Plant, Random, joint, lag, levels, noise, open_loop, sensor, servo
from dust_ros.arrays import Array


def damped(position: Array, speed: Array, torque: Array) -> Array:
    return 6 * torque - 1.5 * speed


def at_rest(measured: Array) -> Array:
    return np.zeros_like(measured)


def breakaway(speed: Array) -> Array:
    """Friction that is larger at rest than in motion."""
    return 0.4 + 0.3 * np.exp(-((speed / 0.05) ** 2))


def knocked(x: Array, u: Array, h: float, rng: Random) -> Array:
    """A speed that is knocked about once in five seconds."""
    knocks = (rng.random(len(x)) < h / 5) * rng.normal(0, 0.08, len(x))
    return x + h * 4 * (u - x) + (noise(x, 0.02, h, rng) + knocks)[:, None]


def glitching(states: Array, rng: Random) -> Array:
    """One reading in 300 is off by about 0.15."""
    return sensor(0.003)(states, rng) + (rng.random((len(states), 1)) < 1 / 300) * rng.choice(
        [-0.15, 0.15], (len(states), 1)
    )


def filtered(x: Array, u: Array, h: float, rng: Random) -> Array:
    """A speed that is read through a low-pass filter."""
    reading, speed = x.T
    return np.column_stack(
        [reading + h * 12 * (speed - reading), speed + h * 3 * (u[:, 0] - speed) + noise(x, 0.03, h, rng)]
    )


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
    elbow = 0.6 * np.sin(angles[..., 0] + angles[..., 1])
    return np.stack([1.5 * np.sin(angles[..., 0]) + elbow, elbow], axis=-1)


def two_links(x: Array, u: Array, h: float, rng: Random) -> Array:
    """A geared arm that hangs under gravity, with coupled inertia."""
    angles, speeds = x[:, :2], x[:, 2:]
    coupling = 0.05 + 0.04 * np.cos(angles[:, 1])
    inertia = np.array([[0.35 + 2 * coupling, coupling], [coupling, np.full(len(x), 0.2)]]).transpose(2, 0, 1)
    speeds = speeds + h * np.linalg.solve(inertia, (u - arm_weight(angles) - 0.4 * speeds)[..., None])[..., 0]
    speeds = speeds + np.column_stack([noise(x, 0.03, h, rng), noise(x, 0.03, h, rng)])
    return np.hstack([angles + h * speeds, speeds])


def wheels(x: Array, u: Array, h: float, rng: Random) -> Array:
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
        inwards = -(pose[0] * np.cos(pose[2]) + pose[1] * np.sin(pose[2]))
        return command(k) + np.array([0.1 * inwards, -0.5 * pose[2]])

    return experiment


BOTH = sensor(0.001, 0.01)
SWEEP = servo(2, 0.4, -1, 1, 0.6)
SWING = {"start": [0, 0], "target": [0.7, 0], "std": [0.03, 0.1]}
RISE = {"start": [0], "target": [0.6], "std": [0.03]}

PLANTS = [
    Plant(
        "noisy position sensor",
        joint(damped),
        sensor(0.008),
        servo(1.5, 0.1, -1, 1, 0.8, 80),
        0.025,
        [3],
        **RISE,
        hidden=at_rest,
        horizon=80,
        samples=5000,
    ),
    Plant(
        "coarse encoder",
        joint(damped),
        sensor(0, resolution=0.006),
        servo(2, 0.2, -1, 1, 0.6, 80),
        0.02,
        [3],
        **RISE,
        hidden=at_rest,
        horizon=80,
        samples=5000,
    ),
    Plant(
        "dead time", lag(lambda x, u: 3 * (u - x)), sensor(0.004), open_loop(-1, 1, 12), 0.05, [1.5], **RISE, delay=6
    ),
    Plant("filtered sensor", filtered, sensor(0.003), open_loop(-1, 1, 14), 0.05, [1.5], **RISE, hidden=np.copy),
    Plant("sensor glitches", lag(lambda x, u: 3 * (u - x)), glitching, open_loop(-1, 1, 12), 0.05, [1.5], **RISE),
    Plant("knocks", knocked, sensor(0.002), open_loop(-1, 1, 10), 0.05, [1.5], **RISE),
    Plant(
        "noise that grows with speed",
        lambda x, u, h, rng: x + h * 4 * (u - x) + (0.01 + 0.08 * np.abs(x)) * noise(x, 1, h, rng)[:, None],
        sensor(0.001),
        open_loop(-1, 1, 10),
        0.05,
        [1.5],
        **RISE,
    ),
    Plant("no noise, with friction", joint(damped, 0, lambda speed: 0.3), sensor(0, 0), SWEEP, 0.05, [3], **SWING),
    Plant("stiction", joint(damped, friction=breakaway), BOTH, SWEEP, 0.05, [3], **SWING),
    Plant(
        "friction, position only",
        joint(damped, friction=lambda speed: 0.4),
        sensor(0.001),
        SWEEP,
        0.04,
        [3],
        **RISE,
        hidden=at_rest,
        horizon=50,
    ),
    Plant("cogging", joint(lambda q, v, u: damped(q, v, u) - 0.5 * np.sin(24 * q)), BOTH, SWEEP, 0.05, [3], **SWING),
    Plant(
        "stiffening spring",
        joint(lambda q, v, u: damped(q, v, u) - 2 * q - 8 * q**3),
        BOTH,
        servo(3, 0.4, -1.3, 1.3, 0.6),
        0.05,
        [4],
        **SWING,
    ),
    Plant(
        "upright pendulum",
        joint(lambda q, v, u: 8 * u + 12 * np.sin(q) - 0.2 * v),
        sensor(0.001),
        servo(4, 0.6, -0.5, 0.5, 0.5, 60),
        0.025,
        [5],
        [0],
        [0.4],
        [0.02],
        hidden=at_rest,
        horizon=60,
        samples=4000,
    ),
    Plant(
        "two links under gravity",
        two_links,
        sensor(0.001, 0.001),
        servo(3, 0.4, -0.4, 1.3, 0.6, 60, arm_weight, 2),
        0.03,
        [6, 4],
        [0, 0],
        [1, 0.8],
        [0.03, 0.03],
        hidden=at_rest,
        horizon=70,
        samples=5000,
    ),
    Plant(
        "dead band",
        lag(lambda x, u: 5 * (u - np.clip(u, -0.2, 0.2) - x)),
        sensor(0.004),
        open_loop(-1.2, 1.2),
        0.05,
        [1.4],
        **RISE,
    ),
    Plant(
        "saturating amplifier",
        lag(lambda x, u: 3 * (np.clip(u, -0.8, 0.8) - x)),
        sensor(0.004),
        open_loop(-1.3, 1.3, 12),
        0.05,
        [1.5],
        **RISE,
    ),
    Plant(
        "weaker in reverse",
        lag(lambda x, u: 4 * (np.where(u > 0, u, u / 2) - x)),
        sensor(0.004),
        open_loop(-1.2, 1.2, 10),
        0.05,
        [1.5],
        **RISE,
    ),
    Plant(
        "rounded commands",
        lag(lambda x, u: 4 * (np.round(u * 16) / 16 - x)),
        sensor(0.004),
        open_loop(-1, 1, 10),
        0.05,
        [1.5],
        **RISE,
    ),
    Plant(
        "speed-limited servo",
        lag(lambda x, u: np.clip(15 * (u - x), -1.2, 1.2)),
        sensor(0.002),
        open_loop(-0.9, 0.9, 20),
        0.05,
        [1.5],
        **RISE,
    ),
    Plant(
        "drag",
        lag(lambda x, u: 2.5 * u - 0.3 * x - 2 * x * np.abs(x)),
        sensor(0.006),
        open_loop(-0.5, 1, 14),
        0.1,
        [1.2],
        **RISE,
    ),
    Plant(
        "backlash",
        geared,
        sensor(0.001),
        servo(2, 0, -0.8, 0.8, 0.5),
        0.05,
        [1.5],
        **RISE,
        hidden=lambda x: np.hstack([x, 0 * x]),
    ),
    Plant(
        "elastic belt",
        belt,
        sensor(0.001),
        servo(0.8, 0.05, -0.8, 0.8, 0.6),
        0.04,
        [3],
        **RISE,
        hidden=lambda x: np.hstack([0 * x, x, 0 * x]),
        horizon=60,
    ),
    Plant(
        "drone in a wind",
        gusts,
        sensor(0.004, 0.02),
        servo(0.3, 0.1, -1, 1, 0.12, 50),
        0.05,
        [0.6],
        **SWING,
        hidden=lambda x: 0 * x[:, :1],
        horizon=50,
    ),
    Plant(
        "oven",
        oven,
        sensor(0.05, resolution=0.1),
        open_loop(0, 100, 20),
        5.0,
        [100],
        [60],
        [100],
        [1.5],
        hidden=np.copy,
        horizon=60,
        samples=1200,
        settings={"inputs.0.limits": [0, 100], "task.initial.input": 25},
    ),
    Plant(
        "wheeled base",
        wheels,
        sensor(0.002, 0.002, 0.004),
        roam,
        0.1,
        [0.5, 1.5],
        [0, 0, 0],
        [0.6, -0.35, 0.3],
        [0.04, 0.04, 0.08],
        hidden=lambda x: 0 * x[:, :2],
        horizon=60,
        samples=4000,
    ),
    Plant("rate-limited command", joint(damped), BOTH, SWEEP, 0.05, [3], **SWING, settings={"inputs.0.max_rate": 4}),
]


def plant_named(name: str) -> Plant:
    """One of ``PLANTS``."""
    (plant,) = (plant for plant in PLANTS if plant.name == name)
    return plant
