"""Random policies of any shape, with readings and set points that reach every branch of the law. None is designed."""

import math
from dataclasses import dataclass

import numpy as np

from dust_ros import Lags, LinearSystem, Policy, Project
from dust_ros.policy import Certificate, HoldingLaw, policy_from_json, policy_to_json
from dust_ros.policy.schedule import Schedule
from dust_ros.policy.tracking import Allowances, Handover, IntegralFeedback, ReferenceModel, SetPoints, Tracking

STD = 0.02
"""About the planned standard deviation of every state."""
ANGLE_TARGET = 3.0
"""Near enough to pi that readings and set points wrap."""


@dataclass(frozen=True)
class Shape:
    """Which features a policy has. The angle is the first state, and the position command the first input."""

    states: int = 3
    inputs: int = 2
    lags: Lags = Lags(2, 2)
    horizon: int = 8
    then: str = "track"  # or "hold", "bare hold" without its bounds, or "finish"
    nodes: tuple[int, ...] = (3, 4)  # of the schedules, for each set point
    integrated: int = 2
    handover: int = 6
    dead_zone: float = STD
    has_limits: bool = True
    has_angle: bool = True
    has_position: bool = True
    has_drift: bool = True
    start_input: float | None = None
    friction: float = 1e3  # excuses any push, since the tests' readings never answer a command
    has_twist: bool = False


SHAPES = {
    "everything": Shape(),
    "smallest": Shape(1, 1, Lags(), 1, "finish", has_limits=False, has_angle=False, has_position=False),
    "smallest tracker": Shape(1, 1, Lags(), 1, nodes=(), integrated=0, handover=0, has_angle=False, has_drift=False),
    "finishes": Shape(then="finish", lags=Lags(0, 1)),
    "holds": Shape(then="hold", lags=Lags(3, 0), has_angle=False),
    "holds without bounds": Shape(then="bare hold", lags=Lags(), has_drift=False, start_input=0.3),
    "no set points": Shape(nodes=(), lags=Lags(1, 3), has_position=False),
    "one set point": Shape(2, 1, Lags(0, 1), nodes=(5,), integrated=1, has_angle=False, has_position=False),
    "three set points": Shape(4, 3, Lags(1, 0), nodes=(2, 1, 3), integrated=4, dead_zone=0.0),
    "a twist": Shape(4, 3, Lags(1, 1), nodes=(2, 2, 2), has_angle=False, has_position=False, has_twist=True),
    "no limits": Shape(nodes=(1,), has_limits=False),
}


def seeded(shape, seed=0):
    """A project and a policy for it, which has been through its file's validation."""
    rng = np.random.default_rng(seed)
    n = shape.states
    m = shape.inputs
    size = shape.lags.size(n, m)
    steps = shape.horizon
    target = rng.uniform(-0.5, 0.5, n)
    rest = rng.uniform(-0.2, 0.2, m)
    if shape.has_angle:
        target[0] = ANGLE_TARGET
    if shape.has_position:
        rest[0] = target[0]
    centre = shape.lags.at_rest(target, rest)

    project = _project(shape, target, rest)
    hold = None
    if shape.then != "finish":
        bounds = (np.diag(_about(rng, STD, size) ** 2), _about(rng, STD, n)) if shape.then != "bare hold" else ()
        hold = HoldingLaw(_gains(rng, shape), rest + rng.normal(0, 0.05, m), centre + rng.normal(0, STD, size), *bounds)
    policy = Policy(
        period=project.period,
        states=project.state_names,
        inputs=project.input_names,
        lags=shape.lags,
        gains=_gains(rng, shape, steps),
        feedforward=rest + rng.normal(0, 0.2, (steps, m)),
        mean=centre + rng.normal(0, 0.05, (steps + 1, size)),
        covariance=_about(rng, STD, steps + 1, size, 1) ** 2 * np.eye(size),
        hold=hold,
        model=LinearSystem(np.eye(size), np.ones((size, m)), np.zeros(size), (STD / 4) ** 2 * np.eye(size)),
        certificate=Certificate(True, 0.1, drift=_about(rng, STD, steps + 1, n) if shape.has_drift else None),
        settings=project.to_dict(),
        tracking=_tracking(rng, shape, project, rest) if shape.then == "track" else None,
    )
    return project, policy_from_json(policy_to_json(policy))


def reading_near(law, project, offset):
    """The state that a law expects plus an offset in its standard deviations, with angles wrapped as sensors do."""
    mean, std = law.expected()
    state = mean + offset * std
    is_angle = [signal.angle for signal in project.states]
    return np.where(is_angle, (state + np.pi) % (2 * np.pi) - np.pi, state)


def set_point_near(rng, policy):
    """Set points within and beyond their range, wrapped, at the target, not finite, or none at all."""
    if policy.tracking is None or rng.random() < 0.1:
        return None
    own = policy.tracking.set_points
    anywhere = own.target + rng.uniform(-0.7, 0.7, len(own.target))
    wrapped = (anywhere + np.pi) % (2 * np.pi) - np.pi
    choices = np.broadcast_arrays(anywhere, wrapped, wrapped, anywhere - 7, own.target, np.nan, -np.inf)
    return np.choose(rng.integers(len(choices), size=len(anywhere)), choices)


def _about(rng, size, *shape):
    return size * rng.uniform(0.5, 1.5, shape)


def _gains(rng, shape, *leading):
    """Small on past commands, or the law alone would be unstable and blow up the rounding errors."""
    on_commands = 0.4 / max(shape.inputs * shape.lags.inputs, 1)
    scale = shape.lags.at_rest(np.ones(shape.states), np.full(shape.inputs, on_commands))
    return scale * rng.uniform(-1, 1, (*leading, shape.inputs, len(scale)))


def _project(shape, target, rest):
    states = [{"name": f"x{i}", "angle": shape.has_angle and i == 0} for i in range(shape.states)]
    inputs = [{"name": f"u{j}", "safe": 0.01 * (j + 1)} for j in range(shape.inputs)]
    if shape.has_limits:
        for state in states:
            state["limits"] = [-4, 4]
        for signal, middle in zip(inputs, rest, strict=True):
            signal["limits"] = [middle - 0.5, middle + 0.4]
            signal["max_rate"] = 1.5
    if shape.has_position:
        inputs[0]["position_of"] = "x0"
    task = {
        "horizon": shape.horizon,
        "initial": {"mean": target, "std": STD, "input": shape.start_input},
        "target": {"mean": target, "std": STD},
    }
    settings = {"period": 0.1, "states": states, "inputs": inputs, "task": task, "control": {"max_deviation": 5}}
    if shape.then == "track":
        # The first target lies within its range, and the others just outside.
        ranges = [[target[i] - 0.4, target[i] + (-0.05 if i else 0.4)] for i in range(len(shape.nodes))]
        set_points = [{"state": f"x{i}", "range": ends, "max_rate": 1 + i} for i, ends in enumerate(ranges)]
        if shape.has_twist:  # of all but the first
            for entry in set_points[1:]:
                entry.update(topic="cmd_vel", type="geometry_msgs/msg/Twist")
        settings["tracking"] = {"set_points": set_points[::-1], "timeout": 0.5}
    return Project.from_dict(settings)


def _tracking(rng, shape, project, rest):
    n = shape.states
    m = shape.inputs
    size = shape.lags.size(n, m)
    p = len(shape.nodes)
    q = shape.integrated
    rows = math.prod(shape.nodes)
    target = project.task.target.mean
    following = np.array([project.state_names.index(entry.state) for entry in project.set_points], dtype=int)
    ranges = np.reshape([entry.range for entry in project.set_points], (p, 2)).T
    rates = np.array([entry.max_rate for entry in project.set_points])

    dynamics = rng.uniform(-0.3, 0.3, (n, m + size)) / size
    dynamics[:, :m] += 0.5 * np.eye(n, m)
    offsets = np.r_[rest, target] + rng.normal(0, STD, (rows, m + n))
    gains = np.concatenate([_gains(rng, shape, rows), rng.normal(0, 0.3, (rows, m, q))], axis=-1)
    return Tracking(
        set_points=SetPoints(following, target[following], ranges, rates * project.period),
        reference=ReferenceModel(
            dynamics=dynamics,
            gain=0.3 * _gains(rng, shape) / size,
            set_point_gain=2 * np.eye(m)[:, following] + rng.normal(0, 0.1, (m, p)),
            rate_gain=rng.normal(0, 0.5, (m, p)),
            offsets=Schedule(ranges, shape.nodes, offsets),
            command_range=np.array([rest - 0.6, rest + 0.5]),
            max_step=_about(rng, 0.15, m),
        ),
        feedback=IntegralFeedback(
            states=rng.permutation(n)[:q],
            gains=Schedule(ranges * 0.99, shape.nodes, gains.reshape(rows, -1)),
            dead_zones=Schedule(ranges, shape.nodes[::-1], shape.dead_zone * rng.uniform(0.8, 1, (rows, q))),
        ),
        handover=Handover(_gains(rng, shape), rng.normal(0, 0.05, m), shape.handover),
        allowances=Allowances(
            std=STD * rng.uniform(0.9, 1.1, n),
            settled=_about(rng, STD / 2, n),
            moving=_about(rng, STD, n),
            loaded=_about(rng, 5 * STD, n),
            planned=_about(rng, STD / 2, shape.horizon + 1, n),
            fading=0.7,
            patience=12,
            reference_range=np.array([target - 0.25, target + 0.25]),
            least_load=np.full(m, shape.friction),
        ),
    )
