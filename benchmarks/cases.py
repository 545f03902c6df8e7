"""The plants, recordings and tasks that the benchmarks share."""

from dataclasses import dataclass
from importlib import resources
from pathlib import Path

import numpy as np
from scipy.linalg import expm, solve_discrete_are, solve_discrete_lyapunov

from dust_ros import Episode, LinearSystem, Project, simulate
from dust_ros.arrays import Array, excess, spread
from dust_ros.project import parse_project

PERIOD = 0.05


@dataclass(frozen=True)
class Case:
    """A known linear plant, and a project for it."""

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
    rng = np.random.default_rng(seed)
    plant = _chain_of_joints(joints, inputs, rng)
    held = _covariance_under_lqr(plant)
    # Correlated states need more than their own variances, if a diagonal bound is to hold the whole covariance.
    std = 1.25 * spread(held) * np.sqrt(excess(held, np.diag(np.diag(held))))
    goal = np.linalg.solve(np.eye(2 * joints) - plant.A, plant.B @ rng.uniform(-0.2, 0.2, inputs))
    goal[joints:] = 0  # the speeds, but for rounding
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


def _chain_of_joints(joints: int, inputs: int, rng: np.random.Generator) -> LinearSystem:
    """The states are the angles, and then the speeds. The torques are held over each period."""
    n = 2 * joints
    mixing = np.eye(joints) + 0.15 * rng.normal(size=(joints, joints))
    inverse_inertia = np.linalg.inv(0.1 * mixing @ mixing.T)
    springs = 3 * np.eye(joints) - np.eye(joints, k=1) - np.eye(joints, k=-1)
    driven = np.eye(joints)[:, np.linspace(0, joints - 1, inputs).round().astype(int)]
    # d/dt [angles; speeds; torques] = rates [angles; speeds; torques]
    rates = np.zeros((n + inputs, n + inputs))
    rates[:joints, joints:n] = np.eye(joints)
    rates[joints:n] = inverse_inertia @ np.hstack([-0.5 * springs, -0.15 * np.eye(joints), driven])
    step = expm(rates * PERIOD)[:n]
    noise = np.diag(np.repeat([0.002, 0.02], joints) ** 2)
    return LinearSystem(A=step[:, :n], B=step[:, n:], offset=np.zeros(n), noise=noise)


def _covariance_under_lqr(plant: LinearSystem) -> Array:
    """The stationary covariance of a chain of joints under a firm LQR."""
    A = plant.A
    B = plant.B
    n, m = B.shape
    Q = np.diag(np.repeat([1.0, 0.02], n // 2))
    R = 0.01 * np.eye(m)
    P = solve_discrete_are(A, B, Q, R)
    K = np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A)
    return solve_discrete_lyapunov(A - B @ K, plant.noise)


def write_table(case: Case, samples: int, file: Path) -> None:
    """Record so many samples, and write them as CSV."""
    write_episode(case.project, case.record(samples), file)


def write_episode(project: Project, episode: Episode, file: Path) -> None:
    """Write an episode as CSV, with a column for each of the project's signals."""
    header = ",".join(signal.name for signal in project.signals)
    file.parent.mkdir(parents=True, exist_ok=True)
    np.savetxt(file, np.hstack([episode.states, episode.inputs]), "%.9g", ",", header=header, comments="")


def stage_project(changes: dict[str, object]) -> Project:
    """The demo's project for the simulated stage, with changes."""
    return parse_project(resources.files("dust_ros.demo").joinpath("project.yaml").read_text()).updated(changes)
