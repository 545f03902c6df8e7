"""The plants, recordings and tasks that the benchmarks share."""

from dataclasses import dataclass
from importlib import resources
from pathlib import Path

import numpy as np
from scipy.linalg import expm, solve_discrete_are, solve_discrete_lyapunov

from dust_ros import Episode, LinearSystem, Project, simulate
from dust_ros.arrays import excess, spread
from dust_ros.project import parse_project

PERIOD = 0.05


@dataclass(frozen=True)
class Case:
    plant: LinearSystem
    project: Project

    def record(self, samples: int, seed: int = 0) -> Episode:
        """Uniform random commands, each held for three steps."""
        rng = np.random.default_rng([seed, 1])
        levels = rng.uniform(-1, 1, (samples // 3 + 1, self.plant.B.shape[1]))
        return simulate(self.plant, np.repeat(levels, 3, axis=0)[:samples], rng)


def mechanism(joints: int, inputs: int, horizon: int = 30, *, limits: bool = False, seed: int = 0) -> Case:
    """A chain of joints with coupled inertia, springs and dampers, of which ``inputs`` are driven.

    The task is a move to another resting point. The start has twice, and the target at least 1.25 times, the spread
    that a firm LQR holds on the true plant.
    """
    rng, n = np.random.default_rng(seed), 2 * joints
    mixing = np.eye(joints) + 0.15 * rng.normal(size=(joints, joints))
    mobility = np.linalg.inv(0.1 * mixing @ mixing.T)
    springs = 3 * np.eye(joints) - np.eye(joints, k=1) - np.eye(joints, k=-1)
    driven = np.eye(joints)[:, np.linspace(0, joints - 1, inputs).round().astype(int)]
    flow = np.zeros((n + inputs, n + inputs))
    flow[:joints, joints:n] = np.eye(joints)
    flow[joints:n] = mobility @ np.hstack([-0.5 * springs, -0.15 * np.eye(joints), driven])
    step = expm(flow * PERIOD)[:n]
    noise = np.diag(np.repeat([0.002, 0.02], joints) ** 2)
    plant = LinearSystem(step[:, :n], step[:, n:], np.zeros(n), noise)

    A, B, R = plant.A, plant.B, 0.01 * np.eye(inputs)
    P = solve_discrete_are(A, B, np.diag(np.repeat([1.0, 0.02], joints)), R)
    held = solve_discrete_lyapunov(A - B @ np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A), noise)
    std = 1.25 * spread(held) * np.sqrt(excess(held, np.diag(np.diag(held))))
    goal = np.linalg.solve(np.eye(n) - A, B @ rng.uniform(-0.2, 0.2, inputs))
    goal[joints:] = 0
    settings = {
        "period": PERIOD,
        "states": [f"{kind}{joint + 1}" for kind in ("angle", "speed") for joint in range(joints)],
        "inputs": [{"name": f"torque{i + 1}", "limits": [-1, 1] if limits else None} for i in range(inputs)],
        "task": {
            "horizon": horizon,
            "initial": {"mean": 0, "std": 2 * spread(held)},
            "target": {"mean": goal, "std": std},
        },
    }
    return Case(plant, Project.from_dict(settings))


def write_table(case: Case, samples: int, file: Path) -> None:
    episode, names = case.record(samples), ",".join(signal.name for signal in case.project.signals)
    file.parent.mkdir(parents=True, exist_ok=True)
    np.savetxt(file, np.hstack([episode.states, episode.inputs]), "%.9g", ",", header=names, comments="")


def stage_project(changes: dict[str, object]) -> Project:
    """The demo's project for the simulated stage, with changes."""
    return parse_project(resources.files("dust_ros.demo").joinpath("project.yaml").read_text()).updated(changes)
